# Publishing needs the repository's Pages source set to "GitHub Actions".
name: Test and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: settings.ini
      - uses: quarto-dev/quarto-actions/setup@v2
        with:
          version: "1.9.38"  # the README is compared with this version's output
      - run: make test
      - run: make docs
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _docs

  # Stored outputs hold for the newest libraries on Linux, so these jobs leave the notebooks out.
  elsewhere:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - {name: Lowest bounds, os: ubuntu-latest, python: "3.11", lowest: true}
          - {name: Newest Python, os: ubuntu-latest, python: "3.x"}
          - {name: Windows, os: windows-latest, python: "3.13"}
          - {name: macOS, os: macos-latest, python: "3.13"}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
      - if: matrix.lowest
        run: python tools/lowest_bounds.py | xargs pip install
      - run: pip install -e ".[dask]" pytest pytest-xdist hypothesis build "setuptools>=77"
      - run: python -m seqkernel
      - run: pytest -ra -n auto --dist loadfile --ignore tests/test_outputs.py --ignore tests/test_sync.py

  workflow:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - run: |
          "$CONDA/bin/conda" create -y -p "$RUNNER_TEMP/lint" --override-channels -c conda-forge actionlint
          "$RUNNER_TEMP/lint/bin/actionlint"

  publish:
    if: github.ref == 'refs/heads/main'
    needs: build
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5

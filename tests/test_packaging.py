"""The built package runs outside the checkout, and importing it stays light."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_wheel_runs_the_demo_and_opens_saved_fits_without_nbdev(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "seqkernel", source / "seqkernel")
    for name in "settings.ini", "setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(site)
    assert (site / "seqkernel" / "py.typed").exists()
    metadata = next(site.glob("*.dist-info/METADATA")).read_text("utf-8")
    assert "Main limits" in metadata and not re.search(r"\]\((?!https://)", metadata)
    script = (
        "import runpy, sys; sys.modules.update(nbdev=None, fastcore=None, dask=None)\n"
        "runpy.run_module('seqkernel', run_name='__main__')\n"
        "import seqkernel; print(seqkernel.__file__)\n"
        "print(len([seqkernel.load(path) for path in sys.argv[1:]]), 'opened')"
    )
    fits, env = list(ROOT.glob("tests/data/**/*.fit")), os.environ | {"PYTHONPATH": str(site)}
    printed = python("-c", script, *fits, cwd=tmp_path, env=env)
    assert "indirect" in printed and str(site) in printed
    assert fits and f"\n{len(fits)} opened" in printed


def test_heavy_libraries_load_on_first_use():
    loaded = python("-c", "import sys, seqkernel; print(*sys.modules)").split()
    heavy = {
        "matplotlib",
        "statsmodels",
        "sklearn",
        "dask",
        "tqdm",
        "scipy.stats",
        "scipy.optimize",
    }
    assert not heavy & set(loaded)

"""Make each folder of the appendix one page of the site, with a section for each notebook.

It rewrites the copies in `_proc/`, after nbdev has made them and before Quarto renders them.
"""

import re
from pathlib import Path

import nbformat
import yaml

PROC = Path(__file__).resolve().parents[1] / "_proc"
TITLES = {
    "9_basics": "Rows, threads and errors",
    "9_columns": "Columns and their roles",
    "9_reading": "Reading a table",
    "9_panels": "Panels and visits",
    "9_files": "Files",
    "9_datasets": "Datasets and rival estimators",
}
HEADING = re.compile(r"^(#{2,5}) (.+?)(?: \{#([\w-]+)\})?$", re.MULTILINE)
LINK = re.compile(r"(\]\((?:[\w./]*/)?)9\d\d_(\w+)\.ipynb(#[\w.-]+)?\)")


def section(path: Path) -> list[nbformat.NotebookNode]:
    """Return a notebook's cells under its title. Its name goes before each anchor."""
    name = path.stem.partition("_")[2]
    front, *cells = nbformat.read(path, 4).cells
    about = next(yaml.safe_load_all(front.source))

    def lowered(heading: re.Match[str]) -> str:
        anchor = heading[3] or "-".join(re.sub(r"[^\w\s.-]", "", heading[2]).lower().split())
        return f"#{heading[1]} {heading[2]} {{#{name}-{anchor}}}"

    for cell in (each for each in cells if each.cell_type == "markdown"):
        cell.source = HEADING.sub(lowered, cell.source).replace("](#", f"](#{name}-")
    title = f"## {about['title']} {{#{name}-top}}\n\n{about['description']}"
    return [nbformat.v4.new_markdown_cell(title), *cells]


def moved(link: re.Match[str]) -> str:
    """Point a link to a notebook of the appendix at its section."""
    return f"{link[1]}index.ipynb#{link[2]}-{(link[3] or '#top')[1:]})"


def main() -> None:
    """Join the notebooks, and mend the links to them."""
    for folder, title in TITLES.items():
        paths = sorted((PROC / "api" / folder).glob("9*.ipynb"))
        page = nbformat.read(paths[0], 4)
        front = nbformat.v4.new_raw_cell(f"---\ntitle: {title}\n---\n")
        page.cells = [front, *(cell for path in paths for cell in section(path))]
        nbformat.write(page, paths[0].with_name("index.ipynb"))
        for path in paths:
            path.unlink()
    for path in PROC.rglob("*.ipynb"):
        path.write_text(LINK.sub(moved, path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()

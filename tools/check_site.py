"""Fail if the built site or the README has a broken link, or a page needs the network."""

import re
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from join_appendix import TITLES

ROOT = Path(__file__).resolve().parents[1]
SITE = ROOT / "_docs"
# nbdev turns names in backticks into links to these, whatever the names mean here.
AUTOLINKS = re.compile(r"seqkernel\.github\.io|github\.com/seqkernel/|\.fast\.ai")
CSS_URL = re.compile(r"""(?:url\(|@import\s+(?=["']))\s*["']?([^"')]+)""")


class Page(HTMLParser):
    """The anchors of an HTML file, what it links to, and what it loads."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str] = set()
        self.links: list[str] = []
        self.loads: list[str] = []
        self.raw_maths = False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Note one element."""
        given = {name: value for name, value in attrs if value}
        self.anchors.add(given.get("id", ""))
        self.raw_maths |= "math" in given.get("class", "").split()  # TeX that pandoc left as it was
        if "href" in given:
            (self.links if tag == "a" else self.loads).append(given["href"])
        if "src" in given:
            self.loads.append(given["src"])


def fault(url: str, source: Path, root: Path, pages: dict[Path, Page], loaded: bool) -> str | None:
    """Say what is wrong with an address in `source`, if anything."""
    parts = urlsplit(url)
    if AUTOLINKS.search(url):
        return "a link that nbdev made up"
    if parts.netloc or parts.scheme:
        return "loaded from the network" if loaded and parts.netloc else None
    target = (source.parent / unquote(parts.path)).resolve() if parts.path else source
    if target.is_dir():
        target /= "index.html"
    if not (target.is_relative_to(root) and target.exists()):
        return "no such file"
    if root == SITE and target.suffix == ".ipynb":
        return "a notebook in place of its page"
    if target in pages and unquote(parts.fragment) not in pages[target].anchors:
        return "no such anchor"
    return None


def faults(pages: dict[Path, Page]) -> Iterator[str]:
    """Yield a line for everything that is wrong."""
    readme = ROOT / "README.md"
    addresses = [
        (url, readme, ROOT, False)
        for url in re.findall(r'(?:\]\(|src=")([^)"\s]+)', readme.read_text("utf-8"))
    ]
    for path, page in pages.items():
        addresses += [(url, path, SITE, False) for url in page.links]
        addresses += [(url, path, SITE, True) for url in page.loads]
        if page.raw_maths:
            yield f"{path.relative_to(ROOT)}: mathematics that did not become MathML"
    for path in SITE.rglob("*.css"):
        addresses += [(url, path, SITE, True) for url in CSS_URL.findall(path.read_text("utf-8"))]
    for url, source, root, loaded in dict.fromkeys(addresses):
        if problem := fault(url, source, root, pages, loaded):
            yield f"{source.relative_to(ROOT)}: {url}: {problem}"
    notebooks: dict[Path, Path] = {}
    for path in sorted((ROOT / "nbs").glob("**/[!_]*.ipynb")):
        if ".ipynb_checkpoints" in path.parts or path.parent.name in TITLES:
            continue
        name = re.sub(r"^\d+_", "", path.stem) + ".html"  # nbdev drops the number
        page = SITE / path.parent.relative_to(ROOT / "nbs") / name
        if page not in pages:
            yield f"{path.relative_to(ROOT)}: has no page"
        elif notebooks.setdefault(page, path) != path:
            yield f"{path.relative_to(ROOT)}: overwrites the page of {notebooks[page].name}"


def main() -> None:
    """Check `_docs/` and `README.md`."""
    pages = {path: Page(path) for path in SITE.rglob("*.html")}
    if found := list(faults(pages)):
        sys.exit("\n".join(found))
    print(f"Checked {len(pages)} pages and the README.")


if __name__ == "__main__":
    main()

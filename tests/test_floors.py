"""Imports point down only, and form no circle. Those for type checking count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "seqkernel"
# From the ground up. Neighbours on one floor do not import each other.
FLOORS = [
    "errors limits runtime",
    "kernels",
    "arrays",
    "chain",
    "smooth paper",
    "tuning",
    "auto",
    "data report dml",
    "reading policies",
    "panels support calls",
    "questions",
    "learning",
    "checks storage",
    "models datasets",
    "baselines demo",
]
HEIGHT = {name: height for height, floor in enumerate(FLOORS) for name in floor.split()}
MODULES = {
    ".".join(("seqkernel", *path.relative_to(PACKAGE).with_suffix("").parts)): path
    for path in PACKAGE.rglob("[!_]*.py")
}


def imports(module):
    """Return the modules and packages, ours or not, that a module imports anywhere in its text."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {name if (name := f"{base}.{a.name}") in MODULES else base for a in node.names}
    return found


def room(module):
    return module.split(".")[1]


def test_imports_point_down():
    pairs = [(a, b) for a in MODULES for b in imports(a) if b.split(".")[0] == "seqkernel"]
    assert ("seqkernel.models.fit", "seqkernel.storage.fits") in pairs
    assert not [
        (a, b) for a, b in pairs if room(a) != room(b) and HEIGHT[room(b)] >= HEIGHT[room(a)]
    ]


def test_there_is_no_circle():
    graph = {module: imports(module) & set(MODULES) for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_numerical_floors_see_arrays_only():
    rooms = ["arrays", "chain", "smooth", "tuning", "auto", "paper", "dml"]
    numerical = [module for module in MODULES if room(module) in rooms]
    libraries = {name.split(".")[0] for module in numerical for name in imports(module)}
    assert "numpy" in libraries and not libraries & {"pandas", "matplotlib"}

"""The results stored in the tutorials and the front page are those that their code gives.

Running each notebook also runs its hidden cells, which assert what its prose claims.
"""

import os
import re
from copy import deepcopy
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

NBS = Path(__file__).resolve().parents[1] / "nbs"
TUTORIALS = sorted(NBS.glob("tutorials/*.ipynb"))
PAGES = [
    *(NBS / f"{name}.ipynb" for name in ("index", "help", "comparison", "reporting")),
    *TUTORIALS,
]
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
INCIDENTAL = re.compile(r"\.py:\d+|site-packages|/(tmp|home|Users)/|\d%\||\bat 0x|Wall time")

# Another BLAS adds in another order. The search for lengthscales then stops at a slightly different
# point, so results differ by more than rounding error, and a last printed digit may tip over.
# A decimal may thus move by one in its last place, and any number by this share of its size.
RELATIVE = Decimal("0.002")


def close(stored, fresh):
    old, new = Decimal(stored), Decimal(fresh)
    place = min(old.as_tuple().exponent, new.as_tuple().exponent)
    last_digit = Decimal(10) ** place if place else 0
    return abs(old - new) <= last_digit + RELATIVE * abs(old)


def same_text(stored, fresh):
    """Compare numbers by `close` and words exactly, ignoring a table's padding and rules."""
    old, new = (NUMBER.split(re.sub(r"[-=]{3,}", "", text)) for text in (stored, fresh))
    same_words = [part.split() for part in old[::2]] == [part.split() for part in new[::2]]
    return same_words and all(map(close, old[1::2], new[1::2]))


def shown(cell):
    """Return a cell's printed text and its number of figures."""
    text, figures = "", 0
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if any(kind.startswith("image/") for kind in data):
            figures += 1
        else:
            text += output.get("text") or data.get("text/plain", "") + "\n"
    return text, figures


def execute(notebook, folder):
    """Run a copy in a new kernel, with figures drawn inline as they are for the site."""
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    env["TQDM_DISABLE"] = "1"  # whether a bar appears depends on the speed of the machine
    return NotebookClient(deepcopy(notebook)).execute(cwd=str(folder), env=env)


LONGEST = {"09"}  # the tutorials that are left to the slow tests


def page(path):
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem[:2] in LONGEST))


def stale(stored, fresh):
    """Describe each cell whose stored results differ from the fresh ones."""
    found = []
    for before, after in zip(stored.cells, fresh.cells, strict=True):
        (old, old_figures), (new, new_figures) = shown(before), shown(after)
        if old_figures != new_figures or not same_text(old, new):
            found.append(
                f"{before.source}\n\nStored, with {old_figures} figures:\n{old}\n"
                f"Now, with {new_figures} figures:\n{new}"
            )
    return found


@pytest.mark.parametrize("path", [*map(page, PAGES)])
def test_stored_outputs_are_current(path):
    stored = nbformat.read(path, as_version=4)
    code = "\n".join(cell.source for cell in stored.cells if cell.cell_type == "code")
    if "load_job_corps" in code and not os.environ.get("SEQKERNEL_DATA"):
        pytest.skip("needs the Job Corps files: set SEQKERNEL_DATA to their folder")
    found = stale(stored, execute(stored, path.parent))
    assert not found, "Run `make outputs`, then reread the prose.\n\n" + "\n\n".join(found)


def test_tutorials_have_described_figures_and_nothing_incidental():
    assert TUTORIALS
    for path in TUTORIALS:
        cells = nbformat.read(path, as_version=4).cells
        drawing = [cell.source for cell in cells if shown(cell)[1]]
        assert drawing, f"{path.name} has no stored figure"
        for source in drawing:
            assert "#| fig-cap:" in source and "#| fig-alt:" in source, f"{path.name}:\n{source}"
        for text, _ in map(shown, cells):
            assert not INCIDENTAL.search(text), f"{path.name}:\n{text}"


def test_a_stale_number_a_lost_figure_and_a_false_claim_are_caught(tmp_path):
    cells = ["print('effect', 0.25 + 0.5)", "import matplotlib.pyplot as plt\n_ = plt.plot([0, 1])"]
    stored = execute(new_notebook(cells=[new_code_cell(source) for source in cells]), tmp_path)
    assert [shown(cell) for cell in stored.cells] == [("effect 0.75\n", 0), ("", 1)]
    assert not stale(stored, stored)

    edited = deepcopy(stored)
    edited.cells[0].source, edited.cells[1].source = "print('effect', 0.28 + 0.5)", "pass"
    number, figure = stale(edited, execute(edited, tmp_path))
    assert "effect 0.75" in number and "effect 0.78" in number
    assert "Now, with 0 figures" in figure

    with pytest.raises(CellExecutionError):
        execute(new_notebook(cells=[new_code_cell("#| hide\nassert 0.78 < 0.76")]), tmp_path)


@pytest.mark.parametrize(
    ("stored", "fresh", "same"),
    [
        ("total  -0.127", "total -0.128", True),
        ("total  -0.127", "total -0.129", False),
        ("total  -0.127", "total 0.127", False),
        ("total  -0.127", "direct -0.127", False),
        ("-0.00\n-----", "0.00\n----", True),
        ("1.5", "1.58", False),
        ("3.30e-05", "3.31e-05", True),
        ("3.30e-05", "3.30e-04", False),
        ("3 units", "4 units", False),
        ("0.5", "NaN", False),
        ("0.5", "0.5 0.5", False),
        ("", "0.5", False),
    ],
)
def test_only_rounding_and_padding_are_forgiven(stored, fresh, same):
    assert same_text(stored, fresh) == same

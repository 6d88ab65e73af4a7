"""Ways of giving a dose, each with questions that its data can and cannot answer.

A question is sound if every unit might well have had its doses, and unsupported if a third of the
units or more had next to no chance of them.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.command import Found, Table, joined
from benchmarks.runs import Case, Record, markdown

SIZES, RUNS = (300, 2000), 10
COLUMNS = ["a", "b", "c", "f"]
WIDE = [f"z{j}" for j in range(40)]
_HEADINGS = {
    (False, "warned"): "Unsupported: warned",
    (False, "checked"): "Unsupported: `check()`",
    (True, "warned"): "Sound: warned",
    (True, "checked"): "Sound: `check()`",
}


@dataclass(frozen=True)
class Design:
    """The formula of each dose, and of any later covariate `x`, in standard normal columns.

    The noises `u`, `v`, `w` are normal, `p`, `q` uniform and `g` logistic. `s`, `t` and `r` are
    normal too, and the same for the ten units of a `site`.
    """

    group: str
    formulas: str
    sound: Sequence[Any] = ()
    unsupported: Sequence[Any] = ()
    covariates: Sequence[str] = tuple(COLUMNS)
    cluster: str | None = None

    def model(self, n: int, seed: int) -> sk.GFormula:
        """Draw a study."""
        rng, normal = np.random.default_rng(seed), [*COLUMNS, *WIDE, "u", "v", "w", "e"]
        data = pd.DataFrame(rng.normal(size=(n, len(normal))), columns=normal)
        data[["p", "q"]], data["g"] = rng.random((n, 2)), rng.logistic(size=n)
        data["site"] = np.arange(n) // 10
        data[["s", "t", "r"]] = rng.normal(size=(n // 10, 3)).repeat(10, axis=0)
        for name, formula in (line.split(" = ") for line in self.formulas.split("; ")):
            data[name] = np.asarray(data.eval(formula, engine="python"), float)
        doses = [name for name in ("d", "d2", "d3") if name in data]
        covariates = [list(self.covariates), ["x"] * ("x" in data), []][: len(doses)]
        data["y"] = data.eval("d + a + e")
        return sk.GFormula(
            data, outcome="y", treatments=doses, covariates=covariates, cluster=self.cluster
        )


def _above(cut: float) -> Callable[[pd.DataFrame], Any]:
    return lambda history: 1 * (history["a"] > cut)


FIXED, PATHS, LABELS, POLICIES = "Fixed doses", "Sequences", "Labels", "Policies"
SCORES = {
    "one column": "a",
    "a sum": "a + b + c + f",
    "a product": "a * b",
    "a window": "0.45 - a**2",
}
GROUPS = {
    "one column": "a > 0",
    "two columns": "(a > -0.4) & (b < 0.4)",
    "three columns": "(a > -0.7) & (b > -0.7) & (c < 0.7)",
    "any of three": "(a > 1) | (b > 1) | (c < -1)",
    "a sum": "a + b + c + f > 0",
    "a disc": "a**2 + b**2 < 1.2",
}
BY_SITE: dict[str, Any] = {"covariates": ["a", "s", "t"], "cluster": "site"}
DESIGNS = {
    "a loose line": Design(FIXED, "d = a + u", [-0.5, 0, 0.5]),
    "a tight line": Design(FIXED, "d = a + 0.2 * u", [], [0, 1]),
    "a loose bend": Design(FIXED, "d = a**2 + 1.5 * u", [0.5, 1.5]),
    "a tight bend": Design(FIXED, "d = a**2 + 0.15 * u", [], [1, 2]),
    **{
        f"a {kind} step in {name}": Design(FIXED, f"d = 2 * ({score} > 0) + {noise} * u", *asked)
        for name, score in SCORES.items()
        for kind, noise, asked in [("loose", 1, ([0.7, 1.3], [])), ("tight", 0.25, ([], [0, 2]))]
    },
    "uneven spread": Design(FIXED, "d = 0.3 * a + exp(b / 3) * u", [-0.7, 0, 0.7]),
    "skewed": Design(FIXED, "d = exp(0.3 * a + 0.7 * u)", [0.6, 1, 1.8]),
    "mostly zero": Design(FIXED, "d = (g + 0.5 * a > 0.8) * (0.2 + 2 * p)", [0, 1]),
    "a cap": Design(FIXED, "d = p * (10 - 8 * (c > 0.3))", [1], [4, 7]),
    "many columns": Design(FIXED, "d = 0.5 * z0 + u", [-0.5, 0.5], covariates=WIDE),
    "a dose for each site": Design(FIXED, "d = 0.3 * s + r", [0, sk.Shift(0.2)], **BY_SITE),
    "a dose that persists": Design(
        PATHS, "d = 0.3 * a + u; d2 = d + 0.3 * v", [(0, 0), (0.7, 0.7)], [(0.6, -0.6)]
    ),
    "a dose that returns": Design(
        PATHS, "d = u; d2 = v; d3 = d + 0.3 * w", [(0, 0, 0), (0.6, 0, 0.6)], [(0.6, 0, -0.6)]
    ),
    "feedback": Design(
        PATHS,
        "d = 0.5 * a + u; x = 0.5 * d + v; d2 = 0.6 * x + 0.3 * a + w",
        [(0, 0), (1, 0), (-1, 0.3)],
    ),
    "tight feedback": Design(PATHS, "d = u; x = 0.5 * d + v; d2 = x + 0.2 * w", [], [(0, 0)]),
    "bent feedback": Design(
        PATHS,
        "d = u; x = d + 0.2 * v; d2 = 2 * abs(x) + 0.4 * w",
        [(1, 2), (0, 0.3)],
        [(1, 0), (0, 2)],
    ),
    "never stopped": Design(
        PATHS, "d = p < 0.4; d2 = (d > 0) | (q < 0.4)", [(0, 0), (0, 1), (1, 1)], [(1, 0)]
    ),
    "a dose after a label": Design(
        PATHS, "d = p < 0.5; d2 = 2 * d + 0.3 * v", [(0, 0), (1, 2)], [(0, 2)]
    ),
    "a coin": Design(LABELS, "d = p < 0.3", [0, 1, _above(0)]),
    "a chance that varies": Design(LABELS, "d = g < 0.7 * a + 0.5 * b", [0, 1, _above(0.3)]),
    "a chance that bends": Design(LABELS, "d = g < 1.5 - 2.5 * (abs(a) > 0.7)", [0, 1]),
    "a label and many columns": Design(LABELS, "d = g < 0.5 * z0", [0, 1], covariates=WIDE),
    "a label for each site": Design(LABELS, "d = r + 0.3 * s > 0", [0, 1], **BY_SITE),
    **{
        f"never given, by {name}": Design(LABELS, f"d = (p < 0.5) & ~({never})", [0], [1])
        for name, never in GROUPS.items()
    },
    "a small shift": Design(POLICIES, "d = a + u", [sk.Shift(0.4), sk.Scale(1.1)]),
    "a large shift": Design(POLICIES, "d = a + 0.3 * u", [sk.Shift(0.1)], [sk.Shift(0.8)]),
    "a table of doses": Design(
        POLICIES, "d = 1 + 1 * (a > -0.7) + 1 * (a > 0.5)", [], [sk.Shift(0.1)]
    ),
    "a formula": Design(POLICIES, "d = (4 + a) * exp(b / 4)", [], [sk.Shift(0.05)]),
    "a protocol for half": Design(POLICIES, "d = a + u * (b > 0)", [], [sk.Shift(0.3)]),
    "a sharp threshold": Design(POLICIES, "d = a > 0", [], [_above(-0.3)]),
}
CASES = [Case(name, n, RUNS) for n in SIZES for name in DESIGNS]


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one study, and say of each question whether the call and `check()` flag it."""
    design, found = DESIGNS[name], []
    with warnings.catch_warnings(action="ignore", category=sk.SupportWarning):
        fit = design.model(n, seed).fit(rank=30, progress=False)
        for sound, questions in (True, design.sound), (False, design.unsupported):
            for asked in questions:
                doses = asked if isinstance(asked, tuple) else (asked,)
                warned = not fit.response(*doses).supported.all()
                status = fit.check(*doses).to_frame().set_index("check")["status"]
                found.append([sound, warned, bool(status["positivity"] == "warn")])
    return {"questions": found}


def _write(found: Found) -> list[str]:
    records = joined(found)
    flags = pd.DataFrame(
        [(DESIGNS[r["name"]].group, r["n"], *row) for r in records for row in r["questions"]],
        columns=["group", "n", "sound", "warned", "checked"],
    )
    rows = []
    for (group, n), own in flags.groupby(["group", "n"]):
        marks = {title: own[by][own["sound"] == sound] for (sound, by), title in _HEADINGS.items()}
        counts = {title: f"{each.sum()} of {len(each)}" for title, each in marks.items()}
        rows.append({"Questions": group, "n": f"{n:,}"} | counts)
    note = f"Questions flagged in {RUNS} studies of each of {len(DESIGNS)} designs."
    return [markdown(rows), note]


TABLE = Table("positivity", CASES, measure, _write)

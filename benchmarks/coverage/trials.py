"""Trials that each run passes or fails."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import starmap

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.command import Found, Table
from benchmarks.designs import modifiers
from benchmarks.runs import Case, Record, markdown


def _model(**columns: np.typing.ArrayLike) -> sk.GFormula:
    return sk.GFormula(pd.DataFrame(columns), outcome="y", treatments=["d"], covariates=["x"])


def _rare_null_is_rejected(n: int, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    x, (u, v) = rng.normal(size=n), rng.random((2, n))
    fit = _model(x=x, d=(u < 0.1) * 1, y=(v < 0.02) * 1).fit(progress=False)
    return bool(fit.contrast(1, 0).to_frame()["p_value"].item() < 0.05)


def _trend_is_found(z: float, n: int, seed: int) -> bool:
    """Ask `no_effect` about a slope that least squares would put `z` standard errors from 0."""
    x, u, e = np.random.default_rng(seed).normal(size=(3, n))
    d = 0.5 * x + u
    found = _model(x=x, d=d, y=z * d / np.sqrt(n) + x + e).fit(progress=False).check().to_frame()
    return "is evidence" in str(found.set_index("check").at["no_effect", "detail"])


def _effect_varies(column: str, n: int, seed: int) -> bool:
    design = modifiers.by_label if column == "region" else modifiers.by_number
    fit = design(n, seed, modified=0).build().fit(progress=False)
    return bool(fit.contrast([-0.7, 0.7], 0, by=column).test("equal", across="by").p_value < 0.05)


def _curve(bend: float, n: int, seed: int) -> sk.Estimates:
    """Estimate 0.25 d - bend d² at 13 doses."""
    x, u, e = np.random.default_rng(seed).normal(size=(3, n))
    d = 0.5 * np.tanh(x) + u
    fit = _model(x=x, d=d, y=0.25 * d - bend * d**2 + np.sin(x) + e).fit(progress=False)
    return fit.response(np.linspace(-1.5, 1.5, 13))


def _line_is_rejected(n: int, seed: int) -> bool:
    return _curve(0, n, seed).test("linear").p_value < 0.05


def _best_is_held(bend: float, n: int, seed: int) -> bool:
    doses = np.linspace(-1.5, 1.5, 13)
    best = np.argmax(0.25 * doses - bend * doses**2)
    return bool(_curve(bend, n, seed).best(maximize=True)["plausible"][best])


@dataclass(frozen=True)
class Trial:
    """Something that happens or not in a run, and how often it should."""

    case: Case
    happens: Callable[[int, int], bool]
    event: str
    aim: str


TRIALS = {
    trial.case.name: trial
    for trial in (
        Trial(
            Case("rare_null", 500, 1000),
            _rare_null_is_rejected,
            "p < 0.05 with no effect, a risk of 2% and a tenth treated",
            "at most 7%",
        ),
        Trial(
            Case("no_trend", 500, 300),
            partial(_trend_is_found, 0),
            "`no_effect` finds an effect where there is none",
            "5%",
        ),
        Trial(
            Case("trend", 500, 300),
            partial(_trend_is_found, 4),
            "`no_effect` finds a linear trend with z = 4",
            "at least 85%",
        ),
        Trial(
            Case("equal_labels", 2000, 200),
            partial(_effect_varies, "region"),
            '`test("equal")` rejects across three regions that do not differ',
            "at most 8%",
        ),
        Trial(
            Case("equal_ages", 2000, 200),
            partial(_effect_varies, "age"),
            '`test("equal")` rejects across ages that do not differ',
            "at most 8%",
        ),
        Trial(
            Case("line", 1000, 200),
            _line_is_rejected,
            '`test("linear")` rejects a line',
            "5%",
        ),
        Trial(
            Case("best", 1000, 200),
            partial(_best_is_held, 0.15),
            "`best` holds the best of 13 doses on a gentle hump",
            "at least 93%",
        ),
    )
}


def measure(name: str, n: int, seed: int) -> Record:
    """Run one trial. A run that warns counts like the rest."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return {"happened": TRIALS[name].happens(n, seed)}


def _row(case: Case, records: list[Record]) -> Record:
    trial, share = TRIALS[case.name], np.mean([record["happened"] for record in records])
    return {
        "How often": trial.event,
        "n": f"{case.n:,}",
        "Measured": f"{share:.1%}",
        "Aim": trial.aim,
        "Runs": f"{len(records):,}",
    }


def _write(found: Found) -> list[str]:
    return [markdown([*starmap(_row, found.items())])]


TABLE = Table("trials", [trial.case for trial in TRIALS.values()], measure, _write)

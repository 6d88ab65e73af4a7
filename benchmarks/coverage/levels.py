"""Studies in which the effects asked about are zero, and the p-values that each gives.

The aim is that at most 7% are under 0.05, in every cell.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import seqkernel as sk
from benchmarks.command import Found, Table
from benchmarks.runs import Case, Record, markdown

ALPHA, N, RUNS = 0.05, 300, 500
DOSES, HORIZON = np.linspace(-1, 1, 4), 2
SCALES, EFFECTS = ("difference", "ratio", "odds_ratio"), ("total", "direct", "indirect")
Rejections = Iterator[tuple[str, str, bool]]  # what was asked, on which scale, and the verdict


@dataclass(frozen=True)
class Design:
    """A confounded dose that moves a mediator, and does nothing else.

    `risk` is that of an average unit. With `arms` the dose is 0/1, and a quarter are treated. If
    the outcome has a `slope` in the mediator, only the direct effect is zero. A ratio is refused
    where the reference has no event, so rare outcomes have fewer `scales`.
    """

    title: str
    scales: tuple[str, ...]
    risk: float | None = None
    timed: bool = False
    arms: bool = False
    slope: float = 0

    def _outcome(self, score: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        if self.risk is None:
            return {"y": 5 + score + rng.normal(size=len(score))}
        if not self.timed:
            return {"y": 1 * (rng.random(len(score)) < expit(logit(self.risk) + score))}
        time = rng.exponential(-HORIZON / np.log1p(-self.risk) * np.exp(-score))
        end = np.where(rng.random(len(score)) < 0.15, HORIZON / 2, 2 * HORIZON)
        return {"y": np.minimum(time, end), "status": 1 * (time <= end)}

    def fit(self, n: int, seed: int) -> Any:
        """Draw a study, and fit it."""
        rng = np.random.default_rng(seed)
        x, u, v = rng.normal(size=(3, n))
        d = 1 * (0.4 * x + u > 0.75) if self.arms else 0.4 * x + u
        m = 0.5 * d + 0.3 * x + v
        data = pd.DataFrame({"x": x, "d": d, "m": m} | self._outcome(0.5 * x + self.slope * m, rng))
        outcome = sk.EventTime("y", "status", times=HORIZON) if self.timed else "y"
        roles: dict[str, Any] = {"treatment": "d", "mediators": ["m"], "covariates": ["x"]}
        return sk.Mediation(data, outcome=outcome, **roles).fit(progress=False)


DESIGNS = {
    "continuous": Design("Continuous", SCALES[:2]),
    "binary": Design("0/1", SCALES, 0.3),
    "event": Design("Event", SCALES, 0.3, timed=True),
    "rare": Design("Rare 0/1, two arms", SCALES[:1], 0.04, arms=True),
    "rare_event": Design("Rare event, two arms", SCALES[:1], 0.04, timed=True, arms=True),
    "mediated": Design("0/1, all mediated", SCALES, 0.6, arms=True, slope=-0.8),
}
CASES = [Case(name, N, RUNS) for name in DESIGNS]


def _rejected(result: sk.Estimates) -> list[bool]:
    return list((result.to_frame()["p_value"] < ALPHA).tolist())


def _p_values(design: Design, fit: Any) -> Rejections:
    start, doses = (0, np.ones(1, int)) if design.arms else (-0.5, DOSES)
    for scale in design.scales:
        effects = fit.effects(start, doses, scale=scale)
        for name, rejected in zip(EFFECTS, _rejected(effects)[-3:], strict=True):
            if name == "direct" or not design.slope:
                yield f"The {name} effect", scale, rejected
        if design.slope:
            continue
        curve = fit.contrast((doses, doses), (start, start), scale=scale)
        yield "A contrast", scale, _rejected(curve)[0]
        yield '`test("zero")` of all effects', scale, effects.test("zero").p_value < ALPHA
        if not design.arms:
            yield "`project` of contrasts", scale, _rejected(curve.project("dose"))[1]
            for null in "equal", "linear":
                yield f'`test("{null}")` of contrasts', scale, curve.test(null).p_value < ALPHA
    for scale in SCALES[:2] if design.timed else ():
        effects = fit.effects(start, doses[-1], scale=scale, measure="restricted_mean")
        for name, rejected in zip(EFFECTS, _rejected(effects), strict=True):
            yield f"The {name} effect on a restricted mean", scale, rejected
    if design.slope:
        return
    means = fit.response(both := [0, 1] if design.arms else DOSES, both)
    yield "`project` of means", "difference", _rejected(means.project("d_new"))[1]
    if not design.arms:
        yield "A slope", "difference", _rejected(fit.response(0, 0, derivative=True))[0]
        found = fit.check().to_frame().set_index("check")
        yield "`no_effect`", "difference", "is evidence" in found.at["no_effect", "detail"]


def measure(name: str, n: int, seed: int) -> Record:
    """Ask every question of one study. A run that warns counts like the rest."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return {"rejected": list(_p_values(DESIGNS[name], DESIGNS[name].fit(n, seed)))}


def _shares(found: Found) -> dict[tuple[str, str], dict[str, float]]:
    """Return the share of runs that reject, by question and scale, and then by design."""
    cells = defaultdict[tuple[str, str], defaultdict[str, list[bool]]](lambda: defaultdict(list))
    for case, records in found.items():
        for record in records:
            for asked, scale, rejected in record["rejected"]:
                cells[asked, scale][case.name].append(rejected)
    order = list(dict.fromkeys(asked for asked, _ in cells))
    return {
        key: {name: float(np.mean(each)) for name, each in cells[key].items()}
        for key in sorted(cells, key=lambda key: order.index(key[0]))
    }


def _write(found: Found) -> list[str]:
    rows = [
        {"Asked": asked, "Scale": scale.replace("_", " ")}
        | {d.title: f"{row[name]:.1%}" if name in row else "" for name, d in DESIGNS.items()}
        for (asked, scale), row in _shares(found).items()
    ]
    return [
        markdown(rows),
        f"The share of {RUNS} studies, of {N} units and no effect, in which p < {ALPHA}. A "
        f"true {ALPHA:.0%} is measured to {np.sqrt(ALPHA * (1 - ALPHA) / RUNS):.1%}.",
    ]


TABLE = Table("levels", CASES, measure, _write)

"""Several treatments in a period, and strategies with grace periods.

Each truth runs the design's own process on many units, with the doses imposed.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.over_time import LONG, UNITS, Periods, draw_long, risk_of
from benchmarks.designs.study import Array, Question, Study, square

COVARIATES = ["x1", "x2", "x3", "x4"]


def _surface(a: Any, b: Any, x: Array) -> Array:
    confounding = x[0] + np.sin(1.5 * x[1]) + 0.4 * x[2] ** 2
    return np.asarray(
        np.tanh(a) * (1 + 0.3 * x[0]) + 0.5 * b - 0.2 * b**2 + 0.4 * a * b + confounding
    )


def two_doses(n: int, seed: int) -> Study:
    """Draw two doses that are correlated at about a half, and whose effects bend and interact."""
    rng = np.random.default_rng(seed)
    x, (u, v, e) = rng.normal(size=(4, n)), rng.normal(size=(3, n))
    a = 0.4 * x[0] + 0.4 * np.sin(1.5 * x[1]) + 0.85 * u
    b = 0.3 * x[0] + 0.15 * (x[2] ** 2 - 1) + 0.4 * u + 0.8 * v
    data = pd.DataFrame(x.T, columns=COVARIATES).assign(a=a, b=b, y=_surface(a, b, x) + e)
    grid = dict(zip("ab", square(np.array([-0.8, 0, 0.8])), strict=True))
    truth = _surface(grid["a"], grid["b"], np.zeros((4, 1))) + 0.4
    others = {name: np.delete(doses, 4) for name, doses in grid.items()}
    questions = [
        Question("means", lambda fit: fit.response(grid), truth),
        Question("effects", lambda fit: fit.contrast(others, 0), np.delete(truth - truth[4], 4)),
    ]
    roles = {"outcome": "y", "treatment": ["a", "b"], "covariates": COVARIATES}
    return Study("DoseResponse", data, roles, questions)


MIXTURE = [f"d{k}" for k in range(1, 7)]


def _exposed(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw covariates, and six doses with unit variances and correlations of 0.8."""
    x = rng.normal(size=(4, n))
    shared = 0.4 * x[0] + 0.2 * (x[1] ** 2 - 1) + np.sqrt(0.56) * rng.normal(size=n)
    return x, shared + np.sqrt(0.2) * rng.normal(size=(6, n))


def _harm(d: Array, x: Array) -> Array:
    """Return the mean outcome. The sixth dose is inert."""
    doses = (
        0.4 * d[0]
        + 0.5 * np.tanh(d[1])
        + 0.4 * np.maximum(d[2], 0)
        - 0.3 * d[3]
        + 0.15 * d[0] * d[4]
    )
    return np.asarray(doses + x[0] + 0.4 * x[1] ** 2 + 0.5 * x[2] * x[3])


@cache
def _shifted(moved: tuple[int, ...]) -> float:
    x, d = _exposed(UNITS, np.random.default_rng([0, 1]))
    return float(np.mean(_harm(d + 0.3 * np.isin(range(6), moved)[:, None], x) - _harm(d, x)))


def mixture(n: int, seed: int) -> Study:
    """Draw six doses, and shift all of them, each of the five that act, and the inert one."""
    x, d = _exposed(n, rng := np.random.default_rng(seed))
    data = pd.DataFrame(np.vstack([x, d]).T, columns=COVARIATES + MIXTURE)

    def shifts(name: str, *each: tuple[int, ...]) -> Question:
        arms = sk.Strategies({str(own): {MIXTURE[k]: sk.Shift(0.3) for k in own} for own in each})
        return Question(
            name, lambda fit: fit.contrast(arms, sk.Natural()), np.array([*map(_shifted, each)])
        )

    alone = shifts("one shifted", *((k,) for k in range(5)))
    questions = [shifts("all shifted", tuple(range(6))), alone, shifts("the inert one", (5,))]
    roles = {"outcome": "y", "treatment": MIXTURE, "covariates": COVARIATES}
    return Study("DoseResponse", data.assign(y=_harm(d, x) + rng.normal(size=n)), roles, questions)


def _against_last(arms: dict[str, Any], risks: Array) -> list[Question]:
    """Ask for some strategies' curves, and for their differences from the last one's."""
    named, last = sk.Strategies(arms), list(arms)[-1]
    return [
        Question("means", lambda fit: fit.response(named), risks),
        Question("effects", lambda fit: fit.contrast(named, last), risks[:-1] - risks[-1]),
    ]


def _two_therapies(
    n: int, rng: np.random.Generator, shift: float = 0, drug: int | None = None
) -> Periods:
    """Let the ill get more of a dose and of a drug, which help more together."""
    age, x = rng.normal(size=(2, n))
    d, a = np.zeros((2, n))
    for t in range(4):
        d = rng.normal(0.5 * x + 0.3 * d) + shift
        a = 1.0 * (rng.logistic(size=n) < 0.6 * x + 0.2 * age + (t > 0) * (4 * a - 2))
        a = a if drug is None else np.full(n, drug)
        hazard = expit(-2.5 + 0.7 * x + 0.3 * age - 0.4 * np.tanh(d) - 0.3 * a - 0.2 * a * d)
        yield {"age": age, "x": x, "d": d, "a": a, "c": expit(-3.5 + 0.4 * x), "y": hazard}
        x = rng.normal(0.6 * x - 0.2 * d - 0.3 * a + 0.2 * age, 0.75)


@cache
def _therapies_risk(shift: float, drug: int | None) -> Array:
    return risk_of(_two_therapies(UNITS, np.random.default_rng([0, 1]), shift, drug))


def dose_and_drug(n: int, seed: int) -> Study:
    """Draw a dose beside a 0/1 drug over four periods, with an event and loss."""
    long = draw_long(_two_therapies(n, rng := np.random.default_rng(seed)), rng, "c", "y")
    each = {"both": (0.3, 1), "the dose": (0.3, None), "no drug": (0, 0)}
    arms = {
        name: sk.Always({"d": sk.Shift(shift), "a": sk.Natural() if drug is None else drug})
        for name, (shift, drug) in each.items()
    }
    risks = np.array([_therapies_risk(*own) for own in each.values()])
    roles = LONG | {"treatment": ["d", "a"], "outcome": sk.Event("y"), "baseline": ["age"]}
    return Study("GFormula.from_long", long, roles, _against_last(arms, risks), {"censoring": "c"})


def starting(
    n: int, rng: np.random.Generator, below: float | None = None, grace: int = 0
) -> Periods:
    """Let a falling marker start a therapy. A strategy counts from when it is first `below`."""
    age = rng.normal(size=n)
    x, d, since = rng.normal(-0.3 * age, 0.9), np.zeros(n), np.full(n, -1)
    for _ in range(6):
        natural = np.maximum(d, rng.random(n) < expit(-1.1 - 0.7 * x))
        if below is not None:
            since += (since >= 0) | (x < below)
            natural = np.where(since < 0, 0, np.where(since < grace, natural, 1))
        d = natural
        chances = {"c": expit(-3.8 - 0.3 * x), "y": expit(-3 - 0.8 * x - 0.5 * d + 0.3 * age)}
        yield {"age": age, "x": x, "d": d} | chances
        x = rng.normal(0.8 * x - 0.15 + 0.35 * d, 0.5)


@cache
def started_risk(below: float, grace: int) -> Array:
    """Return the risks of starting within `grace` periods of the marker's being `below`."""
    return risk_of(starting(UNITS, np.random.default_rng([0, 1]), below, grace))


def grace_periods(n: int, seed: int) -> Study:
    """Draw six periods, and compare three strategies that each have a grace period."""
    long = draw_long(starting(n, rng := np.random.default_rng(seed)), rng, "c", "y")
    arms = {
        "at once": sk.Start(grace=1),
        "under 0": sk.Start(lambda now: now["x"] < 0, grace=2),
        "under -1": sk.Start(lambda now: now["x"] < -1, grace=1),
    }
    risks = np.array([started_risk(np.inf, 1), started_risk(0, 2), started_risk(-1, 1)])
    roles = LONG | {"outcome": sk.Event("y"), "baseline": ["age"]}
    return Study("GFormula.from_long", long, roles, _against_last(arms, risks), {"censoring": "c"})

"""Panels whose visits are missed depending on the history.

The naive estimate is the package's own, after dropping every unit that missed a visit.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.over_time import LONG, UNITS, Periods, draw_long, pair, risk_of
from benchmarks.designs.study import Array, Question, Study
from seqkernel.errors import holding

PERIODS, LOW, HIGH = 3, -0.5, 0.5


def _with_gaps(
    long: pd.DataFrame, rng: np.random.Generator, roles: dict[str, Any], questions: list[Question]
) -> Study:
    """Remove each later visit with the chance `misses` of the row before it."""
    missed = long.groupby("id")["misses"].shift().fillna(0) > rng.random(len(long))
    whole = long[~missed.groupby(long["id"]).transform("any")]
    with holding(UserWarning):
        fit = sk.GFormula.from_long(whole, **roles).fit(progress=False)
        naive = fit.predict(sk.Always([LOW, HIGH]), at=PERIODS)
    options = {"gaps": "censor"}
    return Study(
        "GFormula.from_long", long[~missed], roles, questions, options, naive=np.diff(naive).item()
    )


def _illness(n: int, rng: np.random.Generator, dose: float | None = None) -> Periods:
    """Let the ill get more, and let those who got little stay away."""
    x = rng.normal(size=n)
    for _ in range(PERIODS):
        d = rng.normal(0.5 * x) if dose is None else np.full(n, dose)
        misses = expit(-1.2 + 0.5 * x - 0.8 * d)
        yield {"x": x, "d": d, "misses": misses, "y": expit(-2.2 + 0.7 * x - 0.5 * d)}
        x = rng.normal(0.7 * x - 0.2 * d, 0.7)


@cache
def _risk(dose: float) -> Array:
    return risk_of(_illness(UNITS, np.random.default_rng([0, 1]), dose))


def missed_visits(n: int, seed: int) -> Study:
    """Draw an event over three periods, with about a quarter of later visits missed."""
    long = draw_long(_illness(n, rng := np.random.default_rng(seed)), rng, "y")
    return _with_gaps(long, rng, LONG | {"outcome": sk.Event("y")}, pair(_risk, LOW, HIGH))


def _income(n: int, rng: np.random.Generator, dose: float | None = None) -> Periods:
    """Let a bad year keep away from the next wave those who had a low dose."""
    x, y = rng.normal(size=n), np.zeros(n)
    for _ in range(PERIODS):
        d = rng.normal(-0.4 * x - 0.3 * np.tanh(y)) if dose is None else np.full(n, dose)
        y = rng.normal(0.7 * y + 0.5 * d - 0.15 * d**2 + 0.6 * x)
        yield {"x": x, "d": d, "y": y, "misses": expit(-1.5 - y * expit(-3 * d) - 0.5 * d)}
        x = rng.normal(0.6 * x + 0.25 * d, 0.8)


@cache
def _mean_income(dose: float) -> Array:
    periods = _income(10 * UNITS, np.random.default_rng([0, 1]), dose)
    return np.array([now["y"].mean() for now in periods])


def missed_waves(n: int, seed: int) -> Study:
    """Draw an outcome in each of three waves, whose last value decides who comes to the next."""
    long = draw_long(_income(n, rng := np.random.default_rng(seed)), rng)
    roles = LONG | {"outcome": sk.Repeated("y")}
    return _with_gaps(long, rng, roles, pair(_mean_income, LOW, HIGH))

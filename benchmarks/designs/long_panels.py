"""Chains so long that their steps share their tuning, with traps for doing so."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.over_time import UNITS, never_always
from benchmarks.designs.study import Array, Question, Study

PERIODS, DELAY = 14, 5


def lasting(
    n: int, rng: np.random.Generator, shift: float = 0.0, periods: int = PERIODS
) -> pd.DataFrame:
    """Let every period count for the outcome, and bend what follows five periods later.

    A dose rises with the distance of its covariate from zero. That distance does nothing at first,
    and then raises a later covariate, so a step that sees only the last periods is confounded.
    """
    columns: dict[str, Array] = {}
    x, y = rng.normal(size=n), rng.normal(size=n)
    for t in range(periods):
        d = rng.normal(0.3 * x + 0.5 * np.minimum(x**2, 3) - 0.4) + shift
        columns |= {f"x{t}": x, f"d{t}": d}
        y = y + 0.3 * x + 0.2 * np.tanh(d)
        old = columns[f"x{t + 1 - DELAY}"] if t + 1 >= DELAY else np.ones(n)
        x = rng.normal(0.3 * x - 0.1 * d + 0.4 * (np.minimum(old**2, 3) - 1), 0.8)
    return pd.DataFrame(columns).assign(y=y)


@cache
def _shifted_mean(shift: float) -> float:
    return float(lasting(5 * UNITS, np.random.default_rng([0, 1]), shift)["y"].mean())


def delayed(n: int, seed: int) -> Study:
    """Draw 14 periods whose confounding acts after a delay, and ask for shifts of every dose."""
    periods, down, up = range(PERIODS), sk.Shift(-0.2), sk.Shift(0.2)
    roles = {"outcome": "y", "treatments": [f"d{t}" for t in periods]}
    truth = np.array([_shifted_mean(-0.2), _shifted_mean(0.2)])
    questions = [
        Question("means", lambda fit: fit.response(sk.Shift([-0.2, 0.2])), truth),
        Question("effects", lambda fit: fit.contrast(up, down), np.diff(truth)),
    ]
    data = lasting(n, np.random.default_rng(seed))
    return Study("GFormula", data, roles | {"covariates": [[f"x{t}"] for t in periods]}, questions)


def few_events(n: int, seed: int) -> Study:
    """Draw the 24 periods of `never_always`, and keep a history of one."""
    study = never_always(n, seed)
    return replace(study, options=study.options | {"history": 1}, naive=None)


def late_hazard(n: int, seed: int) -> Study:
    """Draw eight doses that do nothing, each prompted by a marker that kills two periods later.

    The marker's effect is U-shaped, and events are too few for one period's regression to see that.
    """
    rng, periods = np.random.default_rng(seed), range(8)
    x = rng.normal(size=(len(periods), n))
    bend = np.minimum(x**2, 4) - 1
    doses = rng.normal(bend / 2)
    events = rng.random(x.shape) < expit(-4 + 0.8 * bend[np.maximum(np.arange(8) - 2, 0)])
    names = {role: [f"{role}{t}" for t in periods] for role in "xde"}
    data = pd.DataFrame(np.vstack([x, doses, events]).T, columns=np.ravel([*names.values()]))
    roles = {"outcome": sk.Event(names["e"]), "treatments": names["d"]}
    shift = Question(
        "effects", lambda fit: fit.contrast(sk.Shift(0.25), sk.Natural(), at=8), np.zeros(1)
    )
    return Study("GFormula", data, roles | {"covariates": [[x] for x in names["x"]]}, [shift])

"""One dose, with curves, noise and confounders that are each hard in one way.

Wherever a confounder is added to the outcome it has mean zero, so the truth is the curve itself.
Doses keep unit noise of their own, which lets every kind of unit reach the doses asked about.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from benchmarks.designs.study import Array, Curve, Study, path_questions
from seqkernel.datasets import load_job_corps

AXIS = np.linspace(-1, 1, 9)


def _bend(d: Array) -> Array:
    return np.asarray(0.6 * d + 0.2 * d**2)


def _study(x: Array, d: Array, y: Array, curve: Curve, axis: Array = AXIS) -> Study:
    names = [f"x{j + 1}" for j in range(x.shape[1])]
    roles = {"outcome": "y", "treatments": ["d"], "covariates": [names]}
    data = pd.DataFrame(x, columns=names).assign(d=d, y=y)
    return Study("GFormula", data, roles, path_questions(curve, [axis]))


def _confounded(rng: np.random.Generator, x: Array, score: Array, curve: Curve = _bend) -> Study:
    """Let `score`, a function of `x` with mean zero, raise both the dose and the outcome."""
    d = 0.5 * score + rng.standard_normal(len(x))
    return _study(x, d, curve(d) + score + rng.standard_normal(len(x)), curve)


def _uniform(rng: np.random.Generator, n: int, p: int = 3) -> Array:
    """Draw uniform columns with mean 0 and variance 1."""
    return rng.uniform(-np.sqrt(3), np.sqrt(3), (n, p))


def wiggly(n: int, seed: int) -> Study:
    """Draw a curve that goes through a whole wave on the grid."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    return _confounded(rng, x, x[:, 0], lambda d: np.sin(3 * d))


def kink(n: int, seed: int) -> Study:
    """Draw a curve with a corner at the middle dose."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    return _confounded(rng, x, x[:, 0], np.abs)


def skewed_noise(n: int, seed: int) -> Study:
    """Draw exponential noise whose spread grows with the dose and with a covariate."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    d = 0.5 * x[:, 0] + rng.standard_normal(n)
    noise = (0.4 + 1.2 * expit(1.5 * d + x[:, 1])) * (rng.exponential(size=n) - 1)
    return _study(x, d, _bend(d) + x[:, 0] + noise, _bend)


def step_confounders(n: int, seed: int) -> Study:
    """Draw two confounders that act through thresholds."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    return _confounded(rng, x, np.sign(x[:, 0]) + (x[:, 1] > np.sqrt(3) / 2) - 0.25)


def u_shaped_confounder(n: int, seed: int) -> Study:
    """Draw a confounder that is correlated with neither the dose nor the outcome."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    return _confounded(rng, x, x[:, 0] ** 2 - 1)


def many_weak_confounders(n: int, seed: int) -> Study:
    """Draw 50 confounders, each too weak to notice alone."""
    x = (rng := np.random.default_rng(seed)).standard_normal((n, 50))
    return _confounded(rng, x, 0.1 * x.sum(axis=1))


def interacting_confounders(n: int, seed: int) -> Study:
    """Draw two confounders that act only through their product."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    return _confounded(rng, x, x[:, 0] * x[:, 1])


def product_of_three(n: int, seed: int) -> Study:
    """Draw five covariates, of which three confound only through the sign of their product."""
    x = (rng := np.random.default_rng(seed)).standard_normal((n, 5))
    return _confounded(rng, x, np.sign(x[:, :3].prod(axis=1)))


def poor_overlap(n: int, seed: int) -> Study:
    """Draw a 0/1 treatment that does most for the units that are least likely to get it."""
    x = (rng := np.random.default_rng(seed)).standard_normal((n, 4))
    d = rng.binomial(1, expit(2 * (score := x.sum(axis=1) / 2) - 1))
    y = rng.normal(d * (1 + 2 * np.maximum(-score, 0)) + score)
    return _study(x, d, y, lambda d: d * (1 + np.sqrt(2 / np.pi)), np.arange(2))


def seldom_treated(n: int, seed: int) -> Study:
    """Draw a 0/1 treatment that is twice as good for the oldest fifth, of whom 2% get it."""
    x = (rng := np.random.default_rng(seed)).standard_normal((n, 2))
    old = x[:, 0] > ndtri(0.8)
    d = rng.binomial(1, np.where(old, 0.02, expit(x[:, 1] / 2)))
    return _study(x, d, rng.normal(d * (1 + old) + x[:, 1]), lambda d: 1.2 * d, np.arange(2))


def miscoded_column(n: int, seed: int) -> Study:
    """Draw a confounder that is recorded as 99999 in one row."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    score = x[:, 0].copy()
    x[rng.integers(n), 0] = 99999
    return _confounded(rng, x, score)


def heavy_tailed_column(n: int, seed: int) -> Study:
    """Draw a log-normal confounder that acts through its logarithm."""
    z = (rng := np.random.default_rng(seed)).standard_normal((n, 3))
    return _confounded(rng, np.exp(2 * z), z[:, 0])


def mostly_zero_doses(n: int, seed: int) -> Study:
    """Draw doses that are zero for 70% of units, and between 0 and 3 for the rest."""
    x = _uniform(rng := np.random.default_rng(seed), n)
    d = rng.binomial(1, 0.1 + 0.4 * expit(1.5 * x[:, 0])) * rng.uniform(0, 3, n)
    y = _bend(d) + x[:, 0] + rng.standard_normal(n)
    return _study(x, d, y, _bend, np.linspace(0, 2.5, 6))


def rare_outcome(n: int, seed: int) -> Study:
    """Draw a 0/1 outcome with about 4% events, from a probit model."""
    x = (rng := np.random.default_rng(seed)).standard_normal((n, 3))
    d = 0.5 * x[:, 0] + rng.standard_normal(n)
    y = 0.25 * d + 0.3 * x[:, 0] + rng.standard_normal(n) > 2
    # With the dose set, the last two terms add up to a normal of variance 1.09.
    return _study(x, d, y.astype(int), lambda d: ndtr((0.25 * d - 2) / np.sqrt(1.09)))


@cache
def _job_corps() -> tuple[Array, Array, Array, Array]:
    """Return covariates, doses in thousands of hours, and a centred confounder and modifier."""
    study = load_job_corps("mediation", "robustness")
    x = study.data[study.roles["covariates"]].to_numpy(float)
    d, age, female = (study.data[name].to_numpy(float) for name in ("hours", "age", "female"))
    centred = x - x.mean(axis=0)
    expected = centred @ np.linalg.lstsq(centred, d - d.mean())[0]
    score = 0.7 * expected / expected.std() + 0.5 * np.tanh((age - 19) / 2)
    return x, d / 1000, score - score.mean(), female - female.mean()


def job_corps(n: int, seed: int) -> Study:
    """Resample Job Corps' 65 covariates and class hours, and simulate an outcome."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(_job_corps()[0]), size=n)
    x, d, score, modifier = (values[rows] for values in _job_corps())
    y = np.tanh(d) + score + 0.3 * d * modifier + rng.standard_normal(n)
    return _study(x, d, y, np.tanh, np.linspace(0.2, 2.2, 9))

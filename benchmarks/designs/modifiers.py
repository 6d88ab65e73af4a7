"""Effects that differ by a pre-treatment column, with which the confounders move."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.study import Array, Question, Study

REGIONS = np.array(["east", "north", "west"])
AGES = np.array([32.0, 41, 50, 59, 68])
DOSES = np.array([-0.7, 0, 0.7])


def _questions(by: dict[str, Array], doses: tuple[Array, ...], truth: Array) -> list[Question]:
    """Ask for the means, and their contrasts with the first doses. `truth` is by group and dose."""
    first, rest = tuple(d[0].item() for d in doses), tuple(d[1:] for d in doses)
    return [
        Question("means", lambda fit: fit.response(*doses, by=by), truth),
        Question("effects", lambda f: f.contrast(rest, first, by=by), truth[:, 1:] - truth[:, :1]),
    ]


def by_label(n: int, seed: int, modified: float = 1.0) -> Study:
    """Let three regions of unequal size differ in a confounder, and in the dose's curve."""
    rng = np.random.default_rng(seed)
    region, (u, z, v, e) = rng.choice(3, n, p=[0.5, 0.3, 0.2]), rng.standard_normal((4, n))
    centre, slope, bend = np.array([[-0.4, 0, 0.6], [0, 0.15, -0.4], [0, 0, 0.3]])
    x = centre[region] + u
    d = 0.4 * np.tanh(x) + 0.2 * z + v

    def mean(k: Array, x: Array, d: Array) -> Array:
        varying = slope[k] * d + bend[k] * d**2 + 0.3 * x * d
        return np.asarray(np.sin(d) + x + 0.3 * k + modified * varying)

    y = mean(region, x, d) + 0.5 * (z**2 - 1) + (0.8 + 0.2 * region) * e
    data = pd.DataFrame({"region": REGIONS[region], "x": x, "z": z, "d": d, "y": y})
    roles = {"outcome": "y", "treatments": ["d"], "covariates": ["region", "x", "z"]}
    truth = mean(np.arange(3)[:, None], centre[:, None], DOSES)
    return Study("GFormula", data, roles, _questions({"region": REGIONS}, (DOSES,), truth))


def by_number(n: int, seed: int, modified: float = 1.0) -> Study:
    """Let age modify the effect both itself and through a confounder that rises with it."""
    rng = np.random.default_rng(seed)
    a, u, z, v, e = rng.standard_normal((5, n))
    x = 0.7 * a + 0.7 * u
    d = 0.35 * x + 0.2 * np.tanh(z) + v

    def mean(a: Array, x: Array, square: Array, d: Array) -> Array:
        varying = 0.5 * np.sin(1.5 * a) * d + 0.4 * x * d
        return np.asarray(0.5 * d - 0.2 * d**2 + x + 0.3 * square + modified * varying)

    y = mean(a, x, x**2, d) + np.sin(z) + e
    data = pd.DataFrame({"age": 50 + 15 * a, "x": x, "z": z, "d": d, "y": y})
    roles = {"outcome": "y", "treatments": ["d"], "covariates": ["age", "x", "z"]}
    at = (AGES[:, None] - 50) / 15
    truth = mean(at, 0.7 * at, 0.49 * (at**2 + 1), DOSES)
    return Study("GFormula", data, roles, _questions({"age": AGES}, (DOSES,), truth))


def by_step(n: int, seed: int) -> Study:
    """Let a 0/1 treatment's effect rise by the noise's size at an age that differs by seed."""
    rng = np.random.default_rng(seed)
    age, (u, e), start = rng.uniform(25, 75, n), rng.standard_normal((2, n)), rng.uniform(38, 62)
    x = (age - 50) / 30 + u
    d = rng.binomial(1, expit(0.6 * x))
    data = pd.DataFrame({"age": age, "x": x, "d": d, "y": x + d * (0.3 + (age > start)) + e})
    ages, doses = start + np.array([-10.0, -5, -2, 2, 5, 10]), np.arange(2)
    truth = (ages[:, None] - 50) / 30 + doses * (0.3 + (ages[:, None] > start))
    roles = {"outcome": "y", "treatments": ["d"], "covariates": ["age", "x"]}
    return Study("GFormula", data, roles, _questions({"age": ages}, (doses,), truth))


def by_two_periods(n: int, seed: int) -> Study:
    """Let age modify the first dose's effect on the next confounder, and the second's on y."""
    rng = np.random.default_rng(seed)
    a, (u, v1, u2, v2, e) = rng.uniform(-1.7, 1.7, n), rng.standard_normal((5, n))

    def later(a: Array, x1: Array, d1: Array) -> Array:
        return np.asarray(0.5 * x1 + (0.2 + 0.6 * expit(2 * a)) * d1)

    def mean(a: Array, d1: Array, x2: Array, d2: Array) -> Array:
        return np.asarray(0.3 * d1 + x2 + 0.5 * np.cos(a) * d2 + 0.2 * x2 * d2 + 0.3 * a)

    x1 = 0.5 * a + u
    d1 = 0.4 * np.tanh(x1) + v1
    x2 = later(a, x1, d1) + 0.75 * u2
    d2 = 0.4 * np.tanh(x2) + v2
    columns = {"age": 50 + 15 * a, "x1": x1, "d1": d1, "x2": x2, "d2": d2}
    data = pd.DataFrame(columns).assign(y=mean(a, d1, x2, d2) + e)
    roles = {"outcome": "y", "treatments": ["d1", "d2"], "covariates": [["age", "x1"], ["x2"]]}
    at, doses = (AGES[:, None] - 50) / 15, (np.array([-0.5, 0.5, 0.5]), np.array([-0.5, -0.5, 0.5]))
    truth = mean(at, doses[0], later(at, 0.5 * at, doses[0]), doses[1])
    return Study("GFormula", data, roles, _questions({"age": AGES}, doses, truth))

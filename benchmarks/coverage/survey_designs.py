"""Studies with empty cells, a survey design or several outcomes, and their true answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.study import Array

DOSES, MANY = np.linspace(-1.5, 1.5, 7), 1_000_000
EMPTY = 0.3


def _emptied(rng: Generator, values: Array, *causes: Array) -> Array:
    """Empty 30% of the cells, with log odds that rise by 0.7 for each deviation of each cause."""
    score = sum(0.7 * (each - each.mean()) / each.std() for each in causes)
    shifts = np.linspace(-4, 2, 121)
    shift = shifts[abs(expit(shifts[:, None] + score).mean(axis=1) - EMPTY).argmin()]
    return np.where(rng.random(len(values)) < expit(shift + score), np.nan, values)


def _curve(rng: Generator, n: int, dose: float | None = None) -> pd.DataFrame:
    """Let a confounder act on the dose and the outcome through its line and its square."""
    z, w, u, v, e = rng.standard_normal((5, n))
    x = 0.4 * z + 0.9 * u
    d = 0.5 * x + 0.3 * (x**2 - 1) + 0.3 * w + v if dose is None else np.full(n, dose)
    y = np.sin(d) + 0.5 * d + x + 0.7 * x**2 + 0.5 * w + e
    return pd.DataFrame({"x": x, "z": z, "w": w, "d": d, "y": y})


def _mediation(rng: Generator, n: int, doses: tuple[float, float] | None = None) -> pd.DataFrame:
    x, z, u, v, e = rng.standard_normal((5, n))
    d, d_new = doses or [1.0 * (np.tanh(x) + 0.3 * z + u > 0)] * 2
    m = 0.8 * d + 0.5 * x + v
    y = 0.5 * d_new + 0.7 * m + 0.2 * d_new * m + 1.5 * np.sin(x) + 0.5 * z + e
    return pd.DataFrame({"x": x, "z": z, "d": d, "m": m, "y": y})


def _cohort(rng: Generator, n: int, dose: float | None = None) -> pd.DataFrame:
    """Let each dose move the next state. A frailty `x`, from the start, confounds every dose."""
    x, state = rng.standard_normal((2, n))
    columns, dead = {"x": x}, np.zeros(n, bool)
    for t in (1, 2, 3):
        natural = 0.5 * x + 0.3 * state + rng.standard_normal(n)
        d = natural if dose is None else np.full(n, dose)
        dead = dead | (rng.random(n) < expit(-2 + 0.8 * x + 0.4 * state - 0.4 * d))
        columns |= {f"s{t}": state, f"d{t}": d, f"y{t}": dead}
        state = 0.5 * state - 0.2 * d + 0.8 * rng.standard_normal(n)
    return pd.DataFrame(columns)


def _recorded(rng: Generator, n: int, dose: float | None = None) -> pd.DataFrame:
    """Let high values go unrecorded, and the dose follow the record alone."""
    x, z, u, e = rng.standard_normal((4, n))
    seen = np.where(rng.random(n) < expit(-1 + x), np.nan, x)
    d = np.nan_to_num(0.7 * seen, nan=-0.5) + 0.3 * z + u if dose is None else np.full(n, dose)
    return pd.DataFrame({"x": seen, "z": z, "d": d, "y": np.sin(d) + x + 0.5 * x**2 + z + e})


def _true(process: Callable[..., pd.DataFrame], dose: Any, *names: str) -> Array:
    units = process(np.random.default_rng(2**32), MANY, dose)
    return np.asarray(units[list(names or "y")].mean())


@dataclass(frozen=True)
class Incomplete:
    """A study with empty cells in `x`: its table, its model, its question and the true answer."""

    title: str
    draw: Callable[[Generator, int], pd.DataFrame]
    model: Callable[..., Any]
    ask: Callable[[Any], sk.Estimates]
    truth: Callable[[], Array]
    remedy: str | sk.Impute


def _at_random(process: Callable[..., pd.DataFrame], *causes: str) -> Callable[..., pd.DataFrame]:
    def draw(rng: Generator, n: int) -> pd.DataFrame:
        data = process(rng, n)
        return data.assign(
            x=_emptied(rng, data["x"].to_numpy(), *data[[*causes]].to_numpy(float).T)
        )

    return draw


def _one_dose(data: pd.DataFrame, **keywords: Any) -> sk.DoseResponse:
    covariates = list(data.columns.drop(["d", "y"]))
    return sk.DoseResponse(data, outcome="y", treatment="d", covariates=covariates, **keywords)


def _mediated(data: pd.DataFrame, **keywords: Any) -> sk.Mediation:
    keywords |= {"treatment": "d", "mediators": ["m"], "covariates": ["x", "z"]}
    return sk.Mediation(data, outcome="y", **keywords)


def _followed(data: pd.DataFrame, **keywords: Any) -> sk.GFormula:
    keywords |= {"treatments": ["d1", "d2", "d3"], "covariates": [["s1"], ["s2"], ["s3"]]}
    return sk.GFormula(data, outcome=sk.Event(["y1", "y2", "y3"]), baseline=["x"], **keywords)


def _true_effects() -> Array:
    start, middle, end = (_true(_mediation, pair)[0] for pair in ((0, 0), (0, 1), (1, 1)))
    return np.array([end - start, middle - start, end - middle])


INCOMPLETE = {
    "curve": Incomplete(
        "A curve, with a curved confounder",
        _at_random(_curve, "d", "y"),
        _one_dose,
        lambda fit: fit.response(DOSES),
        cache(lambda: np.hstack([_true(_curve, dose) for dose in DOSES])),
        sk.Impute(),
    ),
    "mediation": Incomplete(
        "Mediation's three effects, of a 0/1 treatment",
        _at_random(_mediation, "d", "y", "y"),
        _mediated,
        lambda fit: fit.effects(0, 1),
        cache(_true_effects),
        sk.Impute(),
    ),
    "cohort": Incomplete(
        "Risks over three periods",
        _at_random(_cohort, "d1", "y3"),
        _followed,
        lambda fit: fit.response(sk.Always([-0.5, 0.5])),
        cache(lambda: np.hstack([_true(_cohort, dose, "y1", "y2", "y3") for dose in (-0.5, 0.5)])),
        sk.Impute(),
    ),
    "recorded": Incomplete(
        "A curve, with doses that follow the record",
        _recorded,
        _one_dose,
        lambda fit: fit.response(DOSES),
        cache(lambda: np.hstack([_true(_recorded, dose) for dose in DOSES])),
        "indicator",
    ),
}

STRATA, CLUSTERS, TAKEN, SIZE = 30, 200, 2, 60


@cache
def population() -> pd.DataFrame:
    """Return a finite population, whose strata and clusters differ in level and in effect."""
    rng = np.random.default_rng(2**32)
    cluster = np.arange(STRATA * CLUSTERS).repeat(SIZE)
    stratum, psu = np.divmod(cluster, CLUSTERS)
    level, gain = rng.standard_normal((2, STRATA))[:, stratum]
    own, own_gain = rng.standard_normal((2, STRATA * CLUSTERS))[:, cluster]
    x, u, e = rng.standard_normal((3, len(cluster)))
    x += 0.7 * level
    d, slope = 0.5 * x + u, 1 + 0.5 * gain + 0.3 * own_gain + 0.3 * x
    y = slope * d + np.sin(x) + 1.5 * level + 0.5 * own + e
    arm = 1 * (rng.random(len(x)) < expit(x / 2))
    columns = {"stratum": stratum, "psu": psu, "x": x, "slope": slope, "d": d, "y": y, "arm": arm}
    return pd.DataFrame(columns).assign(y_arm=y + slope * (arm - d))


def surveyed(rng: Generator, n: int) -> pd.DataFrame:
    """Draw two clusters from each stratum, and units from them at rates that differ by stratum."""
    rows, weights = [], []
    for h, share in enumerate(np.linspace(0.5, 1.5, STRATA)):
        count = round(share * n / (STRATA * TAKEN))
        for c in rng.choice(CLUSTERS, TAKEN, replace=False):
            rows += list((h * CLUSTERS + c) * SIZE + rng.choice(SIZE, count, replace=False))
            weights += [CLUSTERS / TAKEN * SIZE / count] * count
    return population().iloc[rows].assign(w=weights)


def with_replicates(data: pd.DataFrame) -> tuple[pd.DataFrame, sk.Replicates]:
    """Add a paired jackknife: each doubles one cluster of a stratum and drops the other."""
    first = data["psu"] == data.groupby("stratum")["psu"].transform("first")
    factors = np.where(
        data[["stratum"]].to_numpy() == np.arange(STRATA), 2.0 * first.to_numpy()[:, None], 1
    )
    columns = pd.DataFrame(factors, data.index).mul(data["w"], axis=0).add_prefix("r")
    return data.join(columns), sk.Replicates(list(columns), scale=1)


LABELS = ["poor", "fair", "good", "very good"]


def outcomes(rng: Generator, n: int, dose: float | None = None) -> pd.DataFrame:
    """Draw four labels, of which one has 8% of the units, and three outcomes that share noise."""
    x, z, u, e, f, g = rng.standard_normal((6, n))
    d = 0.6 * x + u if dose is None else np.full(n, dose)
    y = np.sin(d) + 0.8 * x + 0.3 * z**2 + e
    columns = {"y": y, "cost": np.exp(0.2 * d + 0.3 * x + 0.3 * (e + f))}
    columns["ill"] = 1 * (0.3 * d**2 - 0.5 * x - 0.6 * e + 0.8 * g > 1)
    health = pd.cut(y, [-np.inf, -2.2, 0, 1.5, np.inf], labels=LABELS)
    return pd.DataFrame(columns).assign(x=x, z=z, d=d, health=health)


@cache
def true_outcomes(labels: bool) -> Array:
    """Return the chances of the labels, or the means of the outcomes, by dose."""
    tables = (outcomes(np.random.default_rng(2**32), MANY, dose) for dose in DOSES)
    columns = (pd.get_dummies(t["health"]) if labels else t[["y", "cost", "ill"]] for t in tables)
    return np.hstack([each.mean() for each in columns])

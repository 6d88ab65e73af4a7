"""Events and trajectories. Each truth runs the design's own process with the doses imposed.

Each design also has a naive estimate of its total effect at the last time, which ignores
confounding and loss.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.study import Array, Question, Study

UNITS = 400_000  # behind a truth, which adds up chances and so is good to about 0.0003
LONG = {"id": "id", "time": "t", "treatment": "d", "covariates": ["x"]}
Periods = Iterator[dict[str, Array]]


def draw_long(periods: Periods, rng: np.random.Generator, *ends: str) -> pd.DataFrame:
    """Draw the `ends` from their chances, and keep each unit's rows up to its first."""
    frames: list[pd.DataFrame] = []
    for t, now in enumerate(periods, 1):
        n = len(now["d"])
        frames.append(pd.DataFrame(now | {name: rng.random(n) < now[name] for name in ends}))
        frames[-1] = frames[-1].assign(id=np.arange(n), t=t)
    long = pd.concat(frames, ignore_index=True)
    long[list(ends)] &= long[list(ends)].cumsum(axis=1) == 1  # the first in a period ends it
    over = long[list(ends)].any(axis=1)
    return long[over.groupby(long["id"]).cumsum() == over]


def risk_of(periods: Periods, event: str = "y") -> Array:
    """Add up the chances of an event, and of any competing event `z` before it, into risks."""
    free, risks = np.ones(UNITS), []
    for now in periods:
        free = free * (1 - now.get("z", 0))
        risks.append(np.mean(free * now[event]))
        free = free * (1 - now[event])
    return np.cumsum(risks)


def pair(
    curve: Callable[[Any], Array], low: float, high: float, dose: Any = sk.Always
) -> list[Question]:
    """Ask for the curves of two doses, and their difference."""
    return [
        Question(
            "means",
            lambda fit: fit.response(dose([low, high])),
            np.array([curve(low), curve(high)]),
        ),
        Question(
            "effects", lambda fit: fit.contrast(dose(high), dose(low)), curve(high) - curve(low)
        ),
    ]


def _crude(long: pd.DataFrame, low: float, high: float, event: str = "y") -> float:
    """Compare two risks from a pooled logistic regression of the event on the current dose."""
    from statsmodels.api import Logit, add_constant

    fit = Logit(1.0 * long[event], add_constant(long["d"])).fit(disp=0)
    hazards = fit.predict([[1, low], [1, high]])
    return float(np.diff(1 - (1 - hazards) ** long["t"].max()).item())


@cache
def _cohort_truth(policy: str, amount: float) -> Array:
    return sk.datasets.simulate_cohort(10).truth(getattr(sk, policy)(amount))


def cohort(n: int, seed: int) -> Study:
    """Draw the package's cohort of six periods, and ask for sustained doses and for shifts."""
    study = sk.datasets.simulate_cohort(n, seed=seed)
    shifts = pair(partial(_cohort_truth, "Shift"), -0.3, 0.3, sk.Shift)
    questions = pair(partial(_cohort_truth, "Always"), -0.5, 0.5)
    questions += [replace(each, name=f"{each.name} of a shift") for each in shifts]
    long = study.data.query("lost == 0").rename(columns={"dose": "d", "period": "t"})
    naive = _crude(long, -0.5, 0.5, "event")
    return Study("GFormula.from_long", study.data, study.roles, questions, naive=naive)


def _therapy(n: int, rng: np.random.Generator, dose: float | None = None) -> Periods:
    """Let a falling marker start a therapy that restores it, and that is never stopped."""
    age, d = rng.normal(size=n), np.zeros(n)
    x = rng.normal(-0.3 * age, 0.9)
    for t in range(24):
        starts = rng.random(n) < expit(-0.8 * x - (3.6 if t else 0.9))
        d = np.maximum(d, starts) if dose is None else np.full(n, dose)
        chances = {"c": expit(-5 - 0.3 * x), "y": expit(-5.2 - 0.7 * x - 0.3 * d + 0.3 * age)}
        yield {"age": age, "x": x, "d": d} | chances
        x = rng.normal(0.9 * x - 0.03 + 0.07 * d, 0.4)


@cache
def _therapy_risk(dose: float) -> Array:
    return risk_of(_therapy(UNITS, np.random.default_rng([0, 1]), dose))


def never_always(n: int, seed: int) -> Study:
    """Draw 24 periods with a hazard of about 0.7% in each."""
    long = draw_long(_therapy(n, rng := np.random.default_rng(seed)), rng, "c", "y")
    roles = LONG | {"outcome": sk.Event("y"), "baseline": ["age"]}
    options = {"censoring": "c"}
    naive = _crude(long[~long["c"]], 0, 1)
    return Study("GFormula.from_long", long, roles, pair(_therapy_risk, 0, 1), options, naive=naive)


TIMES = np.array([1, 2, 4, 6])


def _hazards(n: int, rng: np.random.Generator, dose: float | None = None) -> dict[str, Array]:
    """Let the frail get more and die sooner. The dose's benefit levels off."""
    x, v = rng.normal(size=n), rng.random(n) < 0.4
    d = rng.normal(0.5 * x + 0.3 * v) if dose is None else np.full(n, dose)
    event = np.exp(-2.2 + 0.7 * x + 0.15 * x**2 + 0.4 * v - 0.6 * np.tanh(d))
    return {"x": x, "v": v, "d": d, "event": event, "other": np.exp(-3.2 + 0.4 * x)}


@cache
def _time_risk(dose: float) -> Array:
    units = _hazards(UNITS, np.random.default_rng([0, 1]), dose)
    total = units["event"] + units["other"]
    return np.asarray(np.mean(units["event"] / total * -np.expm1(-np.outer(TIMES, total)), axis=1))


def event_time(n: int, seed: int) -> Study:
    """Draw continuous times, of which about 40% are censored before the last that is asked."""
    units = _hazards(n, rng := np.random.default_rng(seed))
    lost = np.exp(-2.2 + 0.6 * units["x"] - 0.3 * units["d"])
    times = rng.exponential(1 / np.array([lost, units.pop("event"), units.pop("other")]))
    data = pd.DataFrame(units).assign(time=times.min(axis=0), status=times.argmin(axis=0))
    outcome = sk.EventTime("time", "status", times=TIMES, competing=2)
    roles = {"outcome": outcome, "treatments": ["d"], "covariates": ["x", "v"]}
    died = (data["status"] == 1) & (data["time"] <= TIMES[-1])
    naive = 1.5 * np.polyfit(data["d"], died, 1)[0]
    return Study("GFormula", data, roles, pair(_time_risk, -0.5, 1), naive=naive)


def _earnings(n: int, rng: np.random.Generator, dose: float | None = None) -> Periods:
    """Let a bad year raise the next dose, whose effect bends and lasts."""
    x, y = rng.normal(size=n), np.zeros(n)
    for _ in range(4):
        d = rng.normal(-0.4 * x - 0.3 * np.tanh(y)) if dose is None else np.full(n, dose)
        lost = expit(-2.8 - 0.4 * y - 0.3 * x)
        y = rng.normal(0.5 * y + 0.5 * d - 0.15 * d**2 + x + 0.4 * np.sin(2 * x))
        yield {"x": x, "d": d, "c": lost, "y": y}
        x = rng.normal(0.6 * x + 0.25 * d, 0.8)


@cache
def _mean_earnings(dose: float) -> Array:
    periods = _earnings(10 * UNITS, np.random.default_rng([0, 1]), dose)
    return np.array([now["y"].mean() for now in periods])


def trajectory(n: int, seed: int) -> Study:
    """Draw an outcome in each of four periods, with loss."""
    long = draw_long(_earnings(n, rng := np.random.default_rng(seed)), rng, "c")
    last = long[(long["t"] == 4) & ~long["c"]]
    naive = np.polyfit(long.groupby("id")["d"].mean()[last["id"]], last["y"], 1)[0]
    roles, questions = LONG | {"outcome": sk.Repeated("y")}, pair(_mean_earnings, -0.5, 0.5)
    return Study("GFormula.from_long", long, roles, questions, {"censoring": "c"}, naive=naive)


def _pathway(n: int, rng: np.random.Generator, doses: tuple[float, float] | None = None) -> Periods:
    """Let the dose lower a harmful mediator, which raises the next dose."""
    x, m = rng.normal(size=n), np.zeros(n)
    for _ in range(3):
        d, d_new = doses or [rng.normal(0.5 * x + 0.2 * m)] * 2
        m = rng.normal(-0.5 * d + 0.3 * x + 0.3 * m)
        chances = {"c": expit(-3.2 + 0.5 * x), "z": expit(-3.5 + 0.3 * x)}
        chances["y"] = expit(-2.4 + 0.6 * x + 0.5 * m - 0.2 * d_new)
        yield {"x": x, "d": d + np.zeros(n), "m": m} | chances
        x = rng.normal(0.6 * x - 0.2 * d_new + 0.2 * m, 0.7)


@cache
def _mediated_risk(d: float, d_new: float) -> Array:
    return risk_of(_pathway(UNITS, np.random.default_rng([0, 1]), (d, d_new)))


def survival_mediation(n: int, seed: int) -> Study:
    """Draw three periods, each with a mediator, a competing event and loss."""
    long = draw_long(_pathway(n, rng := np.random.default_rng(seed)), rng, "c", "z", "y")
    pairs = (-0.4, -0.4), (-0.4, 0.4), (0.4, 0.4)
    start, middle, end = risks = np.array([_mediated_risk(*pair) for pair in pairs])
    d, d_new = map(sk.Always, np.transpose(pairs))
    effects = np.array([end - start, middle - start, end - middle])
    questions = [
        Question("means", lambda fit: fit.response(d, d_new), risks),
        Question("effects", lambda fit: fit.effects(sk.Always(-0.4), sk.Always(0.4)), effects),
    ]
    roles = LONG | {"outcome": sk.Event("y", competing="z"), "mediators": ["m"]}
    naive = _crude(long[~long["c"]], -0.4, 0.4)
    return Study(
        "SequentialMediation.from_long", long, roles, questions, {"censoring": "c"}, naive=naive
    )

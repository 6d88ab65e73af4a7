"""The jobs that are timed, each in new processes that may use every core."""

import warnings
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs import DESIGNS, Feedback
from benchmarks.designs.study import square
from benchmarks.runs import Case, Record
from benchmarks.upgrade.release import Job, python, run_jobs

GRID = square(np.linspace(-1.5, 1.5, 9))


def _panel(n: int, seed: int, periods: int, **options: Any) -> Job:
    process = Feedback(periods)
    with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
        data = process.sample(n, seed).copy()  # it is drawn column by column
    job = {"model": "GFormula", "data": data, "roles": process.roles | options}
    return job | {"calls": [("response", process.paths, {})]}


def _mediation(n: int, seed: int) -> Job:
    study = DESIGNS["mediation"](n, seed)
    job = {"model": "Mediation", "data": study.data, "roles": study.roles}
    return job | {"calls": [("response", GRID, {})]}


def _wide(n: int, seed: int) -> Job:
    """Draw 30 numbers, a third of them skewed, 20 flags and 10 factors. Eleven of them matter."""
    rng = np.random.default_rng(seed)
    x: dict[str, Any] = {
        f"n{j}": rng.normal(size=n) if j % 3 else rng.lognormal(0, 0.8, n) for j in range(30)
    }
    x |= {f"b{j}": rng.random(n) < 0.3 for j in range(20)}
    x |= {f"f{j}": rng.choice(list("abcde")[: 3 + j % 3], n) for j in range(10)}
    score = 0.5 * (x["n1"] + x["b0"]) + 0.4 * (np.tanh(x["n2"]) + (x["f0"] == "a"))
    d = rng.random(n) < expit((score := score + 0.2 * np.log(x["n0"])) - 0.3)
    rest = 0.3 * x["n4"] ** 2 + 0.1 * sum(x[f"n{j}"] for j in (5, 7, 8, 10, 11))
    data = pd.DataFrame(x).assign(d=d, y=rng.normal(score + rest + d * (1 + 0.3 * x["n1"])))
    roles = {"outcome": "y", "treatments": ["d"], "covariates": list(x)}
    calls: list[Any] = [("contrast", (True, False), {})]
    return {"model": "GFormula", "data": data, "roles": roles, "calls": calls}


def _repeated(n: int, seed: int, about: str) -> Job:
    """Ask about everyone, then twice the same of some units, then about other doses."""
    job, other = _panel(n, seed, 3), Feedback(3, start=0.3).sample(n, [seed, 1])
    keywords = {
        "subgroup": {"subgroup": methodcaller("eval", "x1 > 0")},
        "population": {"population": other},
        "transitions": {"population": sk.Population(other, transitions=True)},
    }[about]
    ((_, doses, _),) = job["calls"]
    asked = doses, doses, [dose + 0.1 for dose in doses]
    return job | {"calls": job["calls"] + [("response", each, keywords) for each in asked]}


ABOUT = ("subgroup", "population", "transitions")
JOBS: dict[str, Callable[[int, int], Job]] = {
    "whole_history": partial(_panel, periods=40),
    "mediation": _mediation,
    "wide": _wide,
    **{f"history_{t}": partial(_panel, periods=t, history=2) for t in (12, 120)},
    **{about: partial(_repeated, about=about) for about in ABOUT},
}
COMPARED = [Case("whole_history", 1000, 3), Case("mediation", 1_000_000, 3), Case("wide", 5000, 5)]
GROWING = [Case(f"history_{t}", 2000, 5) for t in (12, 120)]
REPEATED = [Case(about, 20_000, 3) for about in ABOUT]
CASES = [*COMPARED, *GROWING, *REPEATED]
_RATE = "from benchmarks.speed.measures import multiply_rate; print(multiply_rate())"


def measure(name: str, n: int, seed: int) -> Record:
    """Time a job and, for a comparison, straight afterwards under the release and on one thread."""
    jobs = [_panel(300, 0, 2), JOBS[name](n, seed)]
    record = {"now": run_jobs(jobs)}
    if any(case.name == name for case in COMPARED):
        record |= {"before": run_jobs(jobs, released=True), "alone": run_jobs(jobs, threads=1)}
    return record | ({"rate": python("-c", _RATE)} if name == "mediation" else {})

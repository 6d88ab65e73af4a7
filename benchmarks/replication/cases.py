"""What the replication runs, and what it keeps of each run."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import seqkernel as sk
from benchmarks.designs import DESIGNS, Study
from benchmarks.designs.study import square
from benchmarks.runs import Case, Record, unfinished
from benchmarks.speed import peers
from benchmarks.speed.cases import DESIGN_NAMES
from seqkernel import baselines
from seqkernel.runtime import Array

OURS = ("paper", "auto")
LABELS = {
    "auto": '"auto"',
    "paper": '"paper"',
    "ipw": "IPW",
    "ate": "RKHS(ATE)",
    "cate": "RKHS(CATE)",
    "linear_econml": "SNMM",
    "econml": "SNMM, squared dose",
    "parametric": "Linear g-computation",
}
METHODS = {design: [method for method in LABELS if method != "ipw"] for design in DESIGN_NAMES}
METHODS["mediation"] = ["auto", "paper", "ipw", "parametric"]
PUBLISHED_RUNS = 100
# By sample size, in the two-period designs, where nine exact kernel fits each cost n³. The
# mediation design has one, and as many runs as the paper at every size.
RUNS = {500: PUBLISHED_RUNS, 1000: PUBLISHED_RUNS, 2000: 20, 5000: 20}
SAMPLES = {
    "mediation": {"main": 2913, "robustness": 3906},
    "time_varying": {"main": 3141, "robustness": 3710},
}
HOURS = np.arange(80.0, 2001, 80)  # the axis of the effects on arrests
YEARLY_HOURS = np.arange(0.0, 2001, 80)  # the axis of employment
BINS = np.arange(0, 4001, 100)  # the last one takes all higher doses too
CUT = 1000


def simulation(design: str, method: str, n: int, full: bool = True) -> Case:
    """Return a simulation's case, with as many runs as the paper or the default number."""
    runs = PUBLISHED_RUNS if full or design == "mediation" else RUNS[n]
    return Case(f"{design}.{method}", n, runs)


def application(study: str, sample: str, method: str) -> Case:
    """Return a Job Corps case. The study "binary" is the time-varying one with its doses cut."""
    n = SAMPLES["time_varying" if study == "binary" else study][sample]
    return Case(f"job_corps.{study}.{sample}.{method}", n, 1)


def parts(full: bool) -> dict[str, list[Case]]:
    """Return the cases of each part."""
    return {
        "job_corps": [
            application(study, sample, method)
            for study, samples in SAMPLES.items()
            for sample in samples
            for method in OURS
        ],
        "binary": [application("binary", "main", method) for method in OURS],
        "simulations": [
            simulation(design, method, n, full)
            for n in RUNS
            for design, methods in METHODS.items()
            for method in methods
        ],
    }


def lacking(part: str) -> list[str]:
    """Return the labels of a part's cases that have fewer than the default number of runs."""
    return unfinished("replication", parts(False)[part])


def _ours(method: str, study: Study, doses: tuple[Array, ...]) -> Any:
    return study.build().fit(method, progress=False).predict(*doses)


def _rival(rival: Any, study: Study, doses: tuple[Array, ...], **options: Any) -> Any:
    return rival(study.data, **study.roles).fit(**options).predict(*doses)


ESTIMATORS: dict[str, Callable[..., Any]] = {
    **{method: partial(_ours, method) for method in OURS},
    "ipw": partial(_rival, baselines.PropensityWeighting, density="normal"),
    "ate": partial(_rival, baselines.KernelATE),
    "cate": partial(_rival, baselines.KernelCATE),
    "linear_econml": partial(peers.econml, degree=1),
    "econml": peers.econml,
    "parametric": partial(_rival, baselines.GComputation),
}


def _table(estimates: Any) -> Record:
    """Keep the columns that a figure or a table needs. Errors are NaN under "paper"."""
    frame = estimates.to_frame().assign(supported=estimates.supported)
    unused = ["conf_low", "conf_high", "band_low", "band_high", "ess", "p_value"]
    return dict(frame.drop(columns=unused, errors="ignore").round(6).to_dict("list"))


def _job_corps(study: Any, sample: Any, method: str, n: int) -> Record:
    real = sk.datasets.load_job_corps(
        "mediation" if study == "mediation" else "time_varying", sample
    )
    real = replace(real, data=real.data.head(n))
    doses = real.roles.get("treatments", ["hours"])
    if study == "binary":
        cut = real.data.assign(**{dose: (real.data[dose] > CUT).astype(int) for dose in doses})
        crossed = sk.GFormula(cut, **real.roles).dml(method, trim=0.05, progress=False)
        counts = cut.groupby(doses).size().tolist()
        return {"cells": _table(crossed.response(*square(np.arange(2)))), "counts": counts}
    hours = real.data[doses].sum(axis=1).clip(upper=BINS[-1])
    record = {"rows": len(hours), "histogram": np.histogram(hours, BINS)[0].tolist()}
    if study == "mediation":
        fit = sk.Mediation(real.data, **real.roles).fit(method, progress=False)
        return record | {"effects": _table(fit.effects(*square(HOURS)))}
    y = real.data[real.roles["outcome"]]
    fit, centred = (
        sk.GFormula(data, **real.roles).fit(method, progress=False)
        for data in (real.data, real.data.assign(**{real.roles["outcome"]: y - y.mean()}))
    )
    return record | {
        "employment": _table(fit.response(*square(YEARLY_HOURS))),
        "increment": _table(fit.response(*square(YEARLY_HOURS), derivative=True)),
        "points": _table(fit.response([40, 880], 40)),
        "gain": _table(fit.contrast((880, 40), reference=(40, 40))),
        "centred_gain": _table(centred.contrast((880, 40), reference=(40, 40))),
    }


def measure(name: str, n: int, seed: int) -> Record:
    """Return a simulation's errors over the grid, or a Job Corps study's surfaces."""
    warnings.simplefilter("ignore", sk.SupportWarning)  # the figures hatch such doses
    design, *rest = name.split(".")
    if design == "job_corps":
        return _job_corps(rest[0], rest[1], rest[2], n)
    study = DESIGNS[design](n, seed)
    error = ESTIMATORS[rest[0]](study, peers.grid(study)) - study.questions[0].truth
    return {"mse": float(np.mean(error**2)), "sup": float(np.abs(error).max())}

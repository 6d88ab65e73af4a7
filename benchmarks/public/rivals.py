"""Two cohorts, for speed and agreement; and a design on which main-effects models are wrong.

The case framingham needs SEQKERNEL_FRAMINGHAM to name the teaching set as a long table, with the
columns id, t0, age, female, bmi, chol, cigs, diab, meds, A, C, D and Y. The case hiv needs
SEQKERNEL_HIV to name the simulated cohort of gfoRmula-benchmark as a CSV. The case u_shaped needs
Rscript with lmtp, which conda-forge has as r-lmtp. pygformula needs pandas below version 3.
"""

import os
import subprocess
import time
import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.over_time import UNITS, Periods, draw_long, risk_of
from benchmarks.public import parametric
from benchmarks.runs import Record
from benchmarks.speed.measures import peak_memory

FILES = {"framingham": "SEQKERNEL_FRAMINGHAM", "hiv": "SEQKERNEL_HIV"}  # variables that name them
SAMPLES = 20
POLICIES = [sk.Shift(-10, lower=120), sk.Clip(upper=140), sk.Always(120), sk.Always(160)]
_KINDS = {"bmi": "normal", "chol": "normal", "cigs": "normal", "diab": "binary", "meds": "binary"}
_HIV_BASELINE = ("SEX", "age_0", "cd4_0", "rna_0")
_LONG: dict[str, Any] = {"id": "id", "time": "t0", "treatment": "A"}


def _framingham() -> Record:
    long, baseline = pd.read_csv(os.environ[FILES["framingham"]]), ["age", "female"]
    roles: dict[str, Any] = {"outcome": sk.Event("Y", competing="D"), "covariates": list(_KINDS)}
    start = time.perf_counter()
    model = sk.GFormula.from_long(long, **_LONG, **roles, baseline=baseline, censoring="C")
    fit = model.fit(progress=False)
    last = pd.concat([fit.response(p).to_frame().tail(1) for p in (sk.Natural(), *POLICIES)])
    middle = time.perf_counter()
    theirs = parametric.risks(long, _KINDS | {"A": "normal"}, baseline, POLICIES, SAMPLES)
    return {
        "seqkernel": [last["estimate"].tolist(), last["std_error"].tolist(), middle - start],
        "pygformula": [*(each.tolist() for each in theirs), time.perf_counter() - middle],
    }


def _hiv() -> Record:
    """Return each tool's last risks when never and always treated, its time and its peak memory."""
    names = {"month2": "t0", "everhaart": "A", "event": "Y", "censor": "C"}
    long = pd.read_csv(os.environ[FILES["hiv"]]).rename(columns=names)
    kinds, baseline = {"cd4_v": "normal", "rna_v": "normal", "aids": "binary"}, list(_HIV_BASELINE)
    roles: dict[str, Any] = {
        "outcome": sk.Event("Y"),
        "covariates": list(kinds),
        "baseline": baseline,
    }
    start = time.perf_counter()
    model = sk.GFormula.from_long(long, **_LONG, **roles, censoring="C", history=1)
    table = model.fit(progress=False).response(sk.Always([0, 1])).to_frame()
    last = table[table["time"] == table["time"].max()]
    ours = [last["estimate"].tolist(), last["std_error"].tolist(), time.perf_counter() - start]
    found = {"seqkernel": [*ours, peak_memory()]}
    start, policies = time.perf_counter(), [sk.Always(0), sk.Always(1)]
    risks, _ = parametric.risks(long, kinds | {"A": "binary"}, baseline, policies)
    theirs = [risks[1:].tolist(), None, time.perf_counter() - start, peak_memory()]
    return found | {"pygformula": theirs}


def _u_shaped(n: int, rng: np.random.Generator, dose: float | None = None) -> Periods:
    """Let a marker that is too high or too low raise both treatment and the hazard."""
    x = rng.normal(size=n)
    for _ in range(3):
        off = np.minimum(x**2, 4)
        d = 1.0 * (rng.random(n) < expit(0.7 * off - 0.6)) if dose is None else np.full(n, dose)
        yield {"x": x, "d": d, "Y": expit(0.8 * off - 0.7 * d - 2.8)}
        x = rng.normal((0.6 - 0.3 * d) * x, 0.85)


@cache
def true_effect() -> float:
    """Return the last risk when always treated, less that when never."""
    rngs = (np.random.default_rng([0, 1]) for _ in range(2))
    never, always = (risk_of(_u_shaped(UNITS, rng, d), "Y")[-1] for d, rng in enumerate(rngs))
    return float(always - never)


def _lmtp(long: pd.DataFrame) -> float:
    wide: Any = long.pivot(index="id", columns="t0", values=["x", "A", "Y"])
    wide["Y"] = wide["Y"].ffill(axis=1)
    wide.columns = pd.Index([f"{name}{t + 1}" for name, t in wide.columns.tolist()])
    with TemporaryDirectory() as folder:
        wide.to_csv(path := Path(folder, "wide.csv"), index=False)
        script = Path(__file__).with_name("lmtp.R")
        printed = subprocess.run(
            ["Rscript", script, path], stdout=subprocess.PIPE, check=True
        ).stdout
    never, _, always, _ = map(float, printed.split())
    return always - never


def _misspecified(n: int, seed: int) -> Record:
    long = draw_long(_u_shaped(n, rng := np.random.default_rng(seed)), rng, "Y")
    long = long.assign(t0=long.pop("t") - 1, A=long.pop("d"), Y=1 * long["Y"])
    long = long.sort_values(["id", "t0"], ignore_index=True)
    model = sk.GFormula.from_long(long, **_LONG, outcome=sk.Event("Y"), covariates=["x"])
    ours = model.fit(progress=False).contrast(sk.Always(1), sk.Always(0), at=2).estimate.item()
    kinds, policies = {"x": "normal", "A": "binary"}, [sk.Always(0), sk.Always(1)]
    _, never, always = parametric.risks(long, kinds, [], policies)[0]
    return {"seqkernel": ours, "pygformula": always - never, "lmtp": _lmtp(long)}


def measure(name: str, n: int, seed: int) -> Record:
    """Give each tool the same table, one after the other."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # pygformula's
        cohorts = {"framingham": _framingham, "hiv": _hiv}
        return {"tools": cohorts[name]() if name in cohorts else _misspecified(n, seed)}

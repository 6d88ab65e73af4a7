"""Fit a study again without 1% of its units, with other landmarks, and in single precision."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.designs import Study
from benchmarks.runs import Case, Record
from benchmarks.studies.cases import FAMILIES
from seqkernel.smooth.features import with_landmarks

CASES = [Case("random", 1000, 60), Case("real", 1000, 40), Case("job_corps", 2913, 20)]
CHANGES = {
    "dropped": "Without 1% of the rows",
    "landmarks": "Other landmarks",
    "single": "Single precision",
}
HOURS = 480, 1600


@contextmanager
def landmarks(seed: int) -> Iterator[None]:
    """Draw every regression's landmarks from another seed. No option of `fit` does that."""
    usual, with_landmarks.__defaults__ = with_landmarks.__defaults__, (seed,)
    try:
        yield
    finally:
        with_landmarks.__defaults__ = usual


def _effects(study: Study, data: pd.DataFrame) -> list[list[float]]:
    table = study.questions[1].answer(replace(study, data=data).build().fit(progress=False))
    return [table["estimate"].tolist(), table["std_error"].tolist()]


def _job_corps(seed: int) -> Record:
    study = sk.datasets.load_job_corps()
    with landmarks(seed):
        fit = sk.Mediation(study.data, **study.roles).fit(progress=False)
        total = fit.effects(*HOURS).to_frame().iloc[0]
    return {"estimate": total["estimate"], "std_error": total["std_error"]}


def measure(name: str, n: int, seed: int) -> Record:
    """Return a study's effects and their errors: as it is, and after each change."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if name == "job_corps":
            return _job_corps(seed)
        data = (study := FAMILIES[name](n, seed)).data
        fewer = data[np.random.default_rng(seed).permutation(n) >= n // 100]
        single = data.astype(dict.fromkeys(data.select_dtypes("float"), "float32"))
        tables = {"usual": data, "dropped": fewer, "single": single}
        found = {change: _effects(study, table) for change, table in tables.items()}
        with landmarks(1):
            return found | {"landmarks": _effects(study, data)}

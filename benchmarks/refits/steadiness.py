"""Fit a study again without 1% of its units, with other landmarks, and in single precision."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.command import Found, Table, joined
from benchmarks.designs import Study
from benchmarks.runs import Case, Record, markdown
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


def _moved(records: list[Record], change: str) -> Record:
    """Return a change's row. Each study counts once, however many effects it has."""
    moves, errors = [], []
    for record in records:
        (estimate, error), (after, later) = np.array(record["usual"]), np.array(record[change])
        moves.append(abs(after - estimate) / error)
        errors.append(np.mean((later / error - 1) ** 2))
    return {
        "Change": CHANGES[change],
        "Effects move by": f"{np.sqrt(np.mean([np.mean(m**2) for m in moves])):.2f}",
        "At most": f"{max(map(np.max, moves)):.2f}",
        "Errors move by": f"{np.sqrt(np.mean(errors)):.1%}",
    }


def _range(records: list[Record]) -> str:
    estimates, errors = np.array([(r["estimate"], r["std_error"]) for r in records]).T
    return (
        f"Over {len(records)} draws of the landmarks, the Job Corps effect of {HOURS[1]:,} against "
        f"{HOURS[0]} hours lies between {estimates.min():.3f} and {estimates.max():.3f}, a range "
        f"of {np.ptp(estimates) / np.median(errors):.2f} standard errors."
    ).replace(" -", " −")


def _write(found: Found) -> Iterator[str]:
    if studies := [record for record in joined(found) if record["name"] != "job_corps"]:
        yield markdown([_moved(studies, change) for change in CHANGES])
        yield (
            f"Root mean squares over {len(studies)} random studies of {CASES[0].n:,} units. "
            "Effects move in units of their standard errors."
        )
    if draws := [record for record in joined(found) if record["name"] == "job_corps"]:
        yield _range(draws)


TABLE = Table("steadiness", CASES, measure, _write)

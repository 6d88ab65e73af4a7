"""How many random studies are run, and what is kept of each."""

import warnings

import pandas as pd

from benchmarks.designs import Study
from benchmarks.generator import random_study
from benchmarks.runs import Case, Record
from benchmarks.studies.events import event_study
from benchmarks.studies.real import real_study
from benchmarks.studies.several import several_study

FAMILIES = {
    "random": random_study,
    "real": real_study,
    "events": event_study,
    "several": several_study,
}
RANDOM = [Case("random", 1000, 300), Case("random", 10_000, 150), Case("random", 100_000, 10)]
CASES = [*RANDOM, Case("real", 1000, 200), Case("real", 10_000, 50), Case("events", 1000, 150)]
CASES += [Case("several", 2000, 150)]
UNTAGGED = "current"


def folder(tag: str) -> str:
    """Return where the runs with a tag are kept, under `benchmarks/.runs`."""
    return f"studies/{tag}"


def scored(tables: dict[str, pd.DataFrame]) -> Record:
    """Return what is stored of each question's table."""
    return {
        question: {
            "error": (table["estimate"] - table["truth"]).tolist(),
            "std_error": table["std_error"].tolist(),
            "covered": table["truth"].between(table["conf_low"], table["conf_high"]).tolist(),
            "supported": table["supported"].tolist(),
        }
        for question, table in tables.items()
    }


def kept(study: Study, tables: dict[str, pd.DataFrame]) -> Record:
    """Return what is stored of a study and of its questions' tables."""
    spread = float(study.data["y"].std())
    return {"kinds": study.kinds, "spread": spread, "answers": scored(tables), "warnings": []}


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one random study, and compare every row of every answer with its truth."""
    study = FAMILIES[name](n, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = study.build().fit(progress=False)
        tables = {question.name: question.answer(fit) for question in study.questions}
    said = dict.fromkeys((w.category.__name__, str(w.message)) for w in caught)
    return kept(study, tables) | {"warnings": [{"category": c, "message": m} for c, m in said]}

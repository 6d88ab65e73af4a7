"""How many random studies are run, and what is kept of each."""

import warnings

import pandas as pd

from benchmarks.designs import Study
from benchmarks.generator import random_study
from benchmarks.runs import Case, Record

CASES = [Case("random", 1000, 300), Case("random", 10_000, 150), Case("random", 100_000, 40)]
UNTAGGED = "current"


def folder(tag: str) -> str:
    """Return where the runs with a tag are kept, under `benchmarks/.runs`."""
    return f"studies/{tag}"


def kept(study: Study, tables: dict[str, pd.DataFrame]) -> Record:
    """Return what is stored of a study and of its questions' tables."""
    answers = {
        question: {
            "error": (table["estimate"] - table["truth"]).tolist(),
            "std_error": table["std_error"].tolist(),
            "covered": table["truth"].between(table["conf_low"], table["conf_high"]).tolist(),
            "supported": table["supported"].tolist(),
        }
        for question, table in tables.items()
    }
    spread = float(study.data["y"].std())
    return {"kinds": study.kinds, "spread": spread, "answers": answers, "warnings": []}


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one random study, and compare every row of every answer with its truth."""
    study = random_study(n, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = study.build().fit(progress=False)
        tables = {question.name: question.answer(fit) for question in study.questions}
    said = dict.fromkeys((w.category.__name__, str(w.message)) for w in caught)
    return kept(study, tables) | {"warnings": [{"category": c, "message": m} for c, m in said]}

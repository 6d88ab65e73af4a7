"""How many random studies are run, and what is kept of each."""

import warnings

from benchmarks.generator import random_study
from benchmarks.runs import Case, Record

CASES = [Case("random", 1000, 300), Case("random", 10_000, 150), Case("random", 100_000, 40)]


def folder(tag: str) -> str:
    """Return where the runs with a tag are kept, under `benchmarks/.runs`."""
    return f"studies/{tag}"


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one random study, and compare every row of every answer with its truth."""
    study = random_study(n, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = study.build().fit(progress=False)
        tables = {question.name: question.answer(fit) for question in study.questions}
    answers = {
        question: {
            "error": (table["estimate"] - table["truth"]).tolist(),
            "std_error": table["std_error"].tolist(),
            "covered": table["truth"].between(table["conf_low"], table["conf_high"]).tolist(),
            "supported": table["supported"].tolist(),
        }
        for question, table in tables.items()
    }
    said = dict.fromkeys((w.category.__name__, str(w.message)) for w in caught)
    return {
        "kinds": study.kinds,
        "spread": float(study.data["y"].std()),
        "answers": answers,
        "warnings": [{"category": category, "message": message} for category, message in said],
    }

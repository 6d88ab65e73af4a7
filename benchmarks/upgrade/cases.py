"""Put a random study's questions to release 0.1.0."""

import pandas as pd

from benchmarks.generator import random_study
from benchmarks.runs import Case, Record
from benchmarks.studies.cases import kept
from benchmarks.upgrade.release import run_job

CASES = [Case("random", 1000, 300), Case("random", 10_000, 50)]  # the first of the random studies


def measure(name: str, n: int, seed: int, released: bool = True) -> Record:
    """Fit one random study under the release, and keep its rows as `benchmarks.studies` does."""
    study = random_study(n, seed)
    job = {"model": study.model, "data": study.data, "roles": study.roles | study.options}
    calls = [question.call() for question in study.questions]
    tables = run_job(job | {"calls": calls}, released)["tables"]
    pairs = zip(study.questions, tables, strict=True)
    return kept(study, {q.name: q.beside_truth(pd.DataFrame(table)) for q, table in pairs})

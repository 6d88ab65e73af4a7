"""Coverage with empty cells, under a survey design, and over labels and outcomes."""

import time
import warnings
from typing import Any

import numpy as np

import seqkernel as sk
from benchmarks.command import Found, Table
from benchmarks.coverage import survey_designs as designs
from benchmarks.coverage.survey_designs import DOSES, INCOMPLETE
from benchmarks.designs.study import Array
from benchmarks.runs import Case, Record, markdown

CASES = [
    *(Case(name, 1000, 200) for name in INCOMPLETE),
    Case("survey", 1000, 300),
    *(Case(name, 1000, 200) for name in ("labels", "outcomes")),
]
TITLES = {name: design.title for name, design in INCOMPLETE.items()}
TITLES |= {"survey": "Stratified clusters", "labels": "Four labels", "outcomes": "Three outcomes"}


def _judged(result: sk.Estimates, truth: Array) -> Record:
    table = result.to_frame()
    inside = {
        k: (table[f"{k}_low"] <= truth) & (truth <= table[f"{k}_high"]) for k in ("conf", "band")
    }
    return {
        "covered": inside["conf"].mean(),
        "band": bool(inside["band"].all()),
        "error": table["std_error"].mean(),
        "square": ((table["estimate"] - truth) ** 2).mean(),
    }


def _incomplete(name: str, n: int, rng: np.random.Generator) -> Record:
    design, found = INCOMPLETE[name], {}
    data, truth = design.draw(rng, n), design.truth()
    remedy = "sk.Impute()" if isinstance(design.remedy, sk.Impute) else '"indicator"'
    for key, missing in {'"drop"': "drop", remedy: design.remedy}.items():
        result = design.ask(design.model(data, missing=missing).fit())
        found[f"`missing={key}`"] = _judged(result, truth)
    return found


def _cost(name: str, n: int, rng: np.random.Generator) -> float:
    """Return the time from the table to the answer, over that for a table with no empty cell."""
    design, times = INCOMPLETE[name], []
    data = design.draw(rng, n)
    for table in data.ffill().bfill(), data:
        start = time.process_time()
        design.ask(design.model(table, missing=design.remedy).fit()).to_frame()
        times.append(time.process_time() - start)
    return times[1] / times[0]


def _survey(n: int, rng: np.random.Generator) -> Record:
    data, replicates = designs.with_replicates(designs.surveyed(rng, n))
    data["id"] = data["stratum"] * designs.CLUSTERS + data["psu"]
    slope, found = np.array([designs.population()["slope"].mean()]), {}
    ways: dict[str, dict[str, Any]] = {
        "`cluster=` alone": {"cluster": "id"},
        "`strata=`": {"strata": "stratum", "cluster": "psu"},
        "`replicates=`": {"replicates": replicates},
    }
    for way, design in ways.items():
        design |= {"covariates": ["x"], "weights": "w"}
        arms = sk.DoseResponse(data, outcome="y_arm", treatment="arm", **design).fit()
        found[f"{way}, a 0/1 treatment"] = _judged(arms.contrast(1, 0), slope)
        if way == "`strata=`":
            fit = sk.DoseResponse(data, outcome="y", treatment="d", **design).fit()
            found[f"{way}, a shift"] = _judged(fit.contrast(sk.Shift(0.5), sk.Natural()), slope / 2)
            found[f"{way}, two doses"] = _judged(fit.contrast(1, -1), 2 * slope)
    return found


def measure(name: str, n: int, seed: int) -> Record:
    """Judge each way of analysing one study."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if name in INCOMPLETE:
            record = {"ways": _incomplete(name, n, rng)}
            return record | ({"cost": _cost(name, n, rng)} if seed % 100 < 5 else {})
        if name == "survey":
            return {"ways": _survey(n, rng)}
        outcome = "health" if name == "labels" else ["y", "cost", "ill"]
        model = sk.DoseResponse(
            designs.outcomes(rng, n), outcome=outcome, treatment="d", covariates=["x", "z"]
        )
        found = _judged(model.fit().response(DOSES), designs.true_outcomes(name == "labels"))
        return {"ways": {"": found}}


def _row(case: Case, way: str, records: list[Record]) -> Record:
    means = {
        key: np.mean([r["ways"][way][key] for r in records]) for key in records[0]["ways"][way]
    }
    costs = [r["cost"] for r in records if "cost" in r and "drop" not in way]
    return {
        "Study": TITLES[case.name],
        "Analysis": way,
        "Coverage": f"{means['covered']:.1%}",
        "Band": f"{means['band']:.1%}",
        "Mean s.e.": f"{means['error']:.3f}",
        "RMSE": f"{np.sqrt(means['square']):.3f}",
        "Time, in fits": f"{np.median(costs):.1f}" if costs else "",
        "Runs": len(records),
    }


def _write(found: Found) -> list[str]:
    rows = [_row(case, way, kept) for case, kept in found.items() for way in kept[0]["ways"]]
    return [markdown(rows)]


TABLE = Table("surveys", CASES, measure, _write)

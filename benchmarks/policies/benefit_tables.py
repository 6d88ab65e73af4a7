"""From the runs of rankings, trees and budgets to their tables."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.command import Found, Table
from benchmarks.policies.benefit import PARTS, measure
from benchmarks.policies.effects import DESIGNS
from benchmarks.public.competitions import FILES
from benchmarks.runs import Case, Record, markdown


def _label(case: Case) -> Record:
    name = case.name.removeprefix("tree_").removeprefix("budget_")
    return {"Design": DESIGNS[name].title, "n": f"{case.n:,}"}


def _ranking(case: Case, records: list[Record]) -> Record:
    groups, curve = (np.mean([r[key] for r in records], axis=0) for key in ("groups", "curve"))
    costs = [record["cost"] for record in records if "cost" in record]
    return _label(case) | {
        "Rejects": f"{np.mean([record['p'] < 0.05 for record in records]):.1%}",
        "Groups": f"{groups[0]:.1%}",
        "Curve": f"{curve[0]:.1%}",
        "Curve's band": f"{curve[1]:.1%}",
        "Groups' s.e.": f"{groups[2]:.3f}",
        "Time, in fits": f"{np.median(costs):.1f}" if costs else "",
    }


def _trees(case: Case, records: list[Record]) -> Record:
    ours, theirs = (np.mean([record[key] for record in records]) for key in ("ours", "econml"))
    return _label(case) | {"seqkernel": f"{ours:.4f}", "EconML": f"{theirs:.4f}"}


def _budgets(case: Case, records: list[Record]) -> Record:
    row = _label(case)
    for key, name in {"None": "Free", "2": "Depth 2"}.items():
        spent, gained = np.array([record[key] for record in records]).T
        row[f"{name}: treated"] = f"{spent.mean():.3f} ± {spent.std():.3f}"
        row[f"{name}: gain"] = f"{gained.mean():.0%}"
    return row


def _acic(case: Case, records: list[Record]) -> Record:
    names = {"ours": "seqkernel", "econml": "EconML's causal forest", "best": "The true ranking"}
    gains = {name: f"{np.mean([r[key] for r in records]):.4f}" for key, name in names.items()}
    return gains | {
        "seqkernel at least EconML": sum(r["ours"] >= r["econml"] - 1e-12 for r in records)
    }


def _write(row: Callable[[Case, list[Record]], Record], found: Found) -> list[str]:
    return [markdown([row(case, kept) | {"Runs": len(kept)} for case, kept in found.items()])]


TABLES = [
    Table("benefit_ranking", PARTS["ranking"], measure, partial(_write, _ranking)),
    Table("benefit_trees", PARTS["trees"], measure, partial(_write, _trees)),
    Table("benefit_budgets", PARTS["budgets"], measure, partial(_write, _budgets)),
    Table("benefit_acic", PARTS["acic"], measure, partial(_write, _acic), [FILES["acic"]]),
]

"""Measure rankings by benefit, budgets and trees, beside EconML.

`--only` also takes ranking, trees, budgets and acic. With --offset the tables are only printed.
"""

from collections.abc import Callable

import numpy as np

from benchmarks import runs
from benchmarks.benefit.cases import CASES, PARTS, measure
from benchmarks.benefit.designs import DESIGNS
from benchmarks.runs import Case, Record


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


ROWS: dict[str, Callable[[Case, list[Record]], Record]] = dict(
    zip(PARTS, (_ranking, _trees, _budgets, _acic), strict=True)
)


def main() -> None:
    """Run what is missing, and report on every part that has runs."""
    options = runs.parser(__doc__).parse_args()
    options.only = runs.expand(PARTS, options.only)
    chosen = runs.select(CASES, options)
    runs.run("benefit", chosen, measure, options)
    for part, cases in PARTS.items():
        labels = {case.label for case in cases}
        shown = [case for case in chosen if case.label in labels] if options.offset else cases
        found = {case: kept for case in shown if (kept := runs.stored("benefit", case))}
        rows = [ROWS[part](case, kept) | {"Runs": len(kept)} for case, kept in found.items()]
        if rows and options.offset:
            print(runs.markdown(rows))
        elif rows:
            source = runs.provenance("benefit", (r for kept in found.values() for r in kept))
            lacking = runs.unfinished("benefit", cases)
            runs.publish(f"benefit_{part}", runs.markdown(rows), source, lacking=lacking)


if __name__ == "__main__":
    main()

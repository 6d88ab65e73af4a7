"""Measure coverage with empty cells, under a survey design, and over labels and outcomes.

With --offset the tables are only printed.
"""

import numpy as np

from benchmarks import runs
from benchmarks.runs import Case, Record
from benchmarks.surveys.cases import CASES, TITLES, measure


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


def main() -> None:
    """Run what is missing, and report on every design that has runs."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select(CASES, options)
    runs.run("surveys", chosen, measure, options)
    shown = chosen if options.offset else CASES
    if not (found := {case: kept for case in shown if (kept := runs.stored("surveys", case))}):
        raise SystemExit("There are no stored runs. Leave out --report.")
    rows = [_row(case, way, kept) for case, kept in found.items() for way in kept[0]["ways"]]
    if options.offset:
        print(runs.markdown(rows))
    else:
        source = runs.provenance("surveys", (r for kept in found.values() for r in kept))
        lacking = runs.unfinished("surveys", CASES)
        runs.publish("surveys", runs.markdown(rows), source, lacking=lacking)


if __name__ == "__main__":
    main()

"""Measure how often tests reject, and how often a fit stays put when it should.

With --offset the table is only printed.
"""

import numpy as np

from benchmarks import runs
from benchmarks.runs import Case, Record
from benchmarks.trials.cases import TRIALS, measure


def _row(case: Case, records: list[Record]) -> Record:
    trial, share = TRIALS[case.name], np.mean([record["happened"] for record in records])
    return {
        "How often": trial.event,
        "n": f"{case.n:,}",
        "Aim": trial.aim,
        "Measured": f"{share:.1%}",
        "Runs": f"{len(records):,}",
    }


def main() -> None:
    """Run what is missing, and report on every trial that has runs."""
    options = runs.parser(__doc__).parse_args()
    cases = [trial.case for trial in TRIALS.values()]
    chosen = runs.select(cases, options)
    runs.run("trials", chosen, measure, options)
    shown = chosen if options.offset else cases
    if not (found := {case: kept for case in shown if (kept := runs.stored("trials", case))}):
        raise SystemExit("There are no stored runs. Leave out --report.")
    table = runs.markdown([_row(case, records) for case, records in found.items()])
    if options.offset:
        print(table)
    else:
        every = (record for records in found.values() for record in records)
        runs.publish("trials", table, runs.provenance("trials", every))


if __name__ == "__main__":
    main()

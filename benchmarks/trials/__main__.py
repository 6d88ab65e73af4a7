"""Measure how often tests reject, and how often `best` holds the best dose.

The aims are printed, and not published. With --offset nothing is.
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
    rows = {case: _row(case, records) for case, records in found.items()}
    if not options.offset:
        every = (record for records in found.values() for record in records)
        source, lacking = runs.provenance("trials", every), runs.unfinished("trials", cases)
        runs.publish("trials", runs.markdown([*rows.values()]), source, lacking=lacking)
    print(runs.markdown([row | {"Aim": TRIALS[case.name].aim} for case, row in rows.items()]))


if __name__ == "__main__":
    main()

"""Set the coverage and standard errors of release 0.1.0 beside today's, on the random studies.

It needs Linux, a clone with the project's history, and the runs of `benchmarks.studies`.
"""

import numpy as np

from benchmarks import runs
from benchmarks.runs import Record
from benchmarks.studies.cases import UNTAGGED, folder
from benchmarks.studies.tables import comparison, moves, summary
from benchmarks.upgrade.cases import CASES, measure


def _row(now: list[Record], before: list[Record]) -> Record:
    ratio = comparison(now, before)[0]
    low, median, high = np.quantile(moves(now, before), [0.1, 0.5, 0.9])
    return {
        "n": f"{now[0]['n']:,}",
        "Studies": len(now),
        "Coverage, 0.1.0": summary(before)[0]["All rows"],
        "Coverage now": summary(now)[0]["All rows"],
        "S.e. now, over 0.1.0's": f"{ratio['Median ratio']} ({ratio['10%']} to {ratio['90%']})",
        "Estimate's move, in 0.1.0's s.e.": f"{median:.2f} ({low:.2f} to {high:.2f})",
    }


def main() -> None:
    """Run what is missing under the release, and report on the studies that both have fitted."""
    parser = runs.parser(__doc__)
    if (options := parser.parse_args()).offset:
        parser.error("--offset is not used here: the table reads the seeds from 0")
    runs.run("upgrade", runs.select(CASES, options), measure, options)
    rows, every, today = [], [], folder(UNTAGGED)
    for case in CASES:
        before = {record["seed"]: record for record in runs.stored("upgrade", case)}
        if now := [record for record in runs.stored(today, case) if record["seed"] in before]:
            rows.append(_row(now, [before[record["seed"]] for record in now]))
            every += [*now, *before.values()]
    if not rows:
        raise SystemExit("No study has both fits. Run python -m benchmarks.studies first.")
    lacking = [f"{label} of {b}" for b in ("upgrade", today) for label in runs.unfinished(b, CASES)]
    runs.publish("upgrade", runs.markdown(rows), runs.provenance("upgrade", every), lacking=lacking)


if __name__ == "__main__":
    main()

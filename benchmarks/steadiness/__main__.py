"""Measure how far changes that should not matter move the effects of random studies.

With --offset nothing is published.
"""

import numpy as np

from benchmarks import runs
from benchmarks.runs import Record
from benchmarks.steadiness.cases import CASES, CHANGES, HOURS, measure


def moved(records: list[Record], change: str) -> Record:
    """Return a change's row. Each study counts once, however many effects it has."""
    moves, errors = [], []
    for record in records:
        (estimate, error), (after, later) = np.array(record["usual"]), np.array(record[change])
        moves.append(abs(after - estimate) / error)
        errors.append(np.mean((later / error - 1) ** 2))
    return {
        "Change": CHANGES[change],
        "Effects move by": f"{np.sqrt(np.mean([np.mean(m**2) for m in moves])):.2f}",
        "At most": f"{max(map(np.max, moves)):.2f}",
        "Errors move by": f"{np.sqrt(np.mean(errors)):.1%}",
    }


def _job_corps(records: list[Record]) -> str:
    estimates, errors = np.array([(r["estimate"], r["std_error"]) for r in records]).T
    return (
        f"Over {len(records)} draws of the landmarks, the Job Corps effect of {HOURS[1]:,} against "
        f"{HOURS[0]} hours lies between {estimates.min():.3f} and {estimates.max():.3f}, a range "
        f"of {np.ptp(estimates) / np.median(errors):.2f} standard errors."
    ).replace(" -", " −")


def main() -> None:
    """Run what is missing, and report on the studies that have runs."""
    options = runs.parser(__doc__).parse_args()
    runs.run("steadiness", chosen := runs.select(CASES, options), measure, options)
    records = [
        r for c in (chosen if options.offset else CASES) for r in runs.stored("steadiness", c)
    ]
    if not (studies := [record for record in records if record["name"] != "job_corps"]):
        raise SystemExit("No random study has a stored run. Leave out --report and --only.")
    parts = [
        runs.markdown([moved(studies, change) for change in CHANGES]),
        f"Root mean squares over {len(studies)} random studies of {CASES[0].n:,} units. Effects "
        "move in units of their standard errors.",
    ]
    if draws := [record for record in records if record["name"] == "job_corps"]:
        parts.append(_job_corps(draws))
    lacking = ["the published seeds"] if options.offset else runs.unfinished("steadiness", CASES)
    runs.publish("steadiness", *parts, runs.provenance("steadiness", records), lacking=lacking)


if __name__ == "__main__":
    main()

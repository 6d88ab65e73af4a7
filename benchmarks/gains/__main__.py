"""Time fits on every core: beside the last release, as studies grow, and as questions are repeated.

It needs Linux, a clone with the project's history, an otherwise idle machine, Dask, and the files
that SEQKERNEL_HIV and SEQKERNEL_ACIC name.
"""

from collections.abc import Collection
from itertools import chain

import numpy as np

from benchmarks import runs
from benchmarks.gains import cases
from benchmarks.runs import Case, Record

NAMES = {
    "subgroup": "A subgroup",
    "population": "A population",
    "transitions": "A population with its transitions",
}
DASK = "MiB is the peak of the larger worker. Each worker has one thread."


def _values(records: list[Record], kind: str, key: str) -> list[float]:
    return [record[kind][key] for record in records]


def _seconds(records: list[Record], kind: str = "now") -> float:
    summary = np.sum if records[0]["name"] in cases.TOTALLED else np.median
    return float(summary(_values(records, kind, "seconds")))


def _memory(records: list[Record]) -> float:
    return max(_values(records, "now", "memory"))


def _gap(record: Record) -> float:
    """Return the largest change that threads make to an estimate or its error, in errors."""
    tables = (record[kind] for kind in ("now", "alone"))
    now, alone = (np.array([table["estimate"], table["std_error"]]) for table in tables)
    return float((abs(now - alone) / np.maximum(now[1], 1e-300)).max())


def _timed(case: Case, records: list[Record]) -> Record:
    return {
        "Work": cases.COMPARED[case],
        "n": f"{case.n:,}",
        "Runs": len(records),
        "Time": f"{_seconds(records):.1f} s",
        "MiB": f"{_memory(records):,.0f}",
    }


def _compared(case: Case, records: list[Record]) -> Record:
    errors = np.divide(_values(records, "now", "mse"), _values(records, "before", "mse"))
    return {
        "Work": cases.COMPARED[case],
        "n": f"{case.n:,}",
        "0.2.0": f"{(before := _seconds(records, 'before')):.1f} s",
        "Times as fast now": f"{before / _seconds(records):.1f}",
        "Error": "" if np.isnan(errors).any() else f"{np.exp(np.log(errors).mean() / 2):.2f}",
    }


def _notes(found: dict[Case, list[Record]]) -> str:
    by_name = {case.name: records for case, records in found.items()}
    acic, million = by_name["acic"], [by_name["mediation"], by_name["two_mediators"]]
    ours, aipw = (np.mean(_values(acic, kind, "mse")) ** 0.5 for kind in ("now", "aipw"))
    rate = np.median(_values(million[0], "now", "rate"))
    shares = (np.median(_values(each, "now", "flops")) / _seconds(each) / rate for each in million)
    gap = max(_gap(record) for each in found.values() for record in each if "alone" in record)
    return (
        "MiB is the peak of the process. "
        f"On ACIC, five-fold AIPW with scikit-learn's default boosting takes "
        f"{_seconds(acic, 'aipw'):.0f} s, and has a root mean squared error of {aipw:.3f} against "
        f"seqkernel's {ours:.3f}. Both count the settings with so little overlap that it warns. "
        "The two mediations' counted products run at "
        f"{' and '.join(f'{share:.0%}' for share in shares)} of the {rate / 1e9:.0f} Gflop/s at "
        "which all the cores multiply large matrices. Between one thread and two, the largest "
        f"change in an answer is {gap:.1g} standard errors."
    )


def _grown(few: list[Record], many: list[Record]) -> Record:
    (count, what), time, memory = few[0]["name"].split(maxsplit=1), _seconds(many), _memory(many)
    return {
        "Ten times the": what,
        "From": count,
        "n": f"{few[0]['n']:,}",
        "Seconds": f"{time:.1f} (× {time / _seconds(few):.1f})",
        "MiB": f"{memory:,.0f} (× {memory / _memory(few):.1f})",
    }


def _repeated(records: list[Record]) -> Record:
    first, *later = np.median(_values(records, "now", "calls"), axis=0)
    again, other = (f"{time:.3f} s ({first / time:.1f} times as fast)" for time in later)
    return {
        f"Three periods, n = {records[0]['n']:,}": NAMES[records[0]["name"]],
        "First call": f"{first:.3f} s",
        "The same again": again,
        "Other doses": other,
    }


def _publish(name: str, own: Collection[Case], *paragraphs: str) -> None:
    records = (record for case in own for record in runs.stored("gains", case))
    source = runs.provenance("gains", records).replace("on one thread", "on every core")
    runs.publish(f"gains_{name}", *paragraphs, source, lacking=runs.unfinished("gains", own))


def main() -> None:
    """Run what is missing, and report each table whose cases all have runs."""
    options = runs.parser(__doc__, jobs=1).parse_args()
    runs.run("gains", runs.select(cases.CASES, options), cases.measure, options)
    found = {case: runs.stored("gains", case) for case in cases.CASES}
    for part, own in ("", cases.IN_MEMORY), ("_dask", cases.ON_DASK):
        if all(records := [found[case] for case in own]):
            timed, compared = (
                runs.markdown([*map(row, own, records)]) for row in (_timed, _compared)
            )
            _publish(f"times{part}", own, timed, DASK if part else _notes(found))
            _publish(f"release{part}", own, compared)
    growing = [*chain(*cases.GROWING)]
    if all(found[case] for case in growing):
        grown = [_grown(found[few], found[many]) for few, many in cases.GROWING]
        _publish("growth", growing, runs.markdown(grown))
    if all(records := [found[case] for case in cases.REPEATED]):
        _publish("repeated", cases.REPEATED, runs.markdown([*map(_repeated, records)]))


if __name__ == "__main__":
    main()

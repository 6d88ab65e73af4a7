"""Time fits on every core, beside release 0.1.0, as panels grow, and as questions are repeated.

It needs Linux, a clone with the project's history, and an otherwise idle machine.
"""

from functools import partial

import numpy as np

from benchmarks import runs
from benchmarks.gains import cases
from benchmarks.runs import Record
from benchmarks.speed.measures import count_flops

NAMES = {
    "whole_history": "40 periods, whole history",
    "mediation": "Mediation",
    "wide": "60 mixed covariates, binary treatment",
    "subgroup": "A subgroup",
    "population": "A population",
    "transitions": "A population with its transitions",
}


def _seconds(records: list[Record], kind: str = "now") -> float:
    return float(np.median([record[kind]["times"][-1] for record in records]))


def _memory(records: list[Record]) -> float:
    return float(max(record["now"]["memory"] for record in records))


def _gap(record: Record) -> float:
    """Return the largest change that threads make to an estimate or its error, in errors."""
    tables = (record[kind]["tables"][-1] for kind in ("now", "alone"))
    now, alone = (np.array([table["estimate"], table["std_error"]]) for table in tables)
    return float(abs((now - alone) / now[1]).max())


def _compared(records: list[Record]) -> Record:
    before, alone, now = (_seconds(records, kind) for kind in ("before", "alone", "now"))
    return {
        "Work": f"{NAMES[records[0]['name']]}, n = {records[0]['n']:,}",
        "Release 0.1.0": f"{before:.1f} s",
        "Now": f"{now:.1f} s",
        "Times as fast": f"{before / now:.1f}",
        "MiB": f"{_memory(records):,.0f}",
        "On one thread": f"{alone:.1f} s",
        "Change in the answers": f"{max(map(_gap, records)):.1g}",
    }


def _share(records: list[Record]) -> str:
    n, rate = records[0]["n"], np.median([record["rate"] for record in records])
    flops = np.median([count_flops(r["now"]["sizes"], n, len(cases.GRID[0])) for r in records])
    return (
        f"The mediation's counted products run at {flops / _seconds(records) / rate:.0%} of the "
        f"{rate / 1e9:.0f} Gflop/s at which all the cores multiply large matrices."
    )


def _growing(records: list[Record], shortest: list[Record]) -> Record:
    time, memory = _seconds(records), _memory(records)
    return {
        "Periods, with `history=2` and n = 2,000": records[0]["name"].rpartition("_")[2],
        "Seconds": f"{time:.1f} (× {time / _seconds(shortest):.1f})",
        "MiB": f"{memory:,.0f} (× {memory / _memory(shortest):.1f})",
    }


def _repeated(records: list[Record]) -> Record:
    first, *later = np.median([np.diff(r["now"]["times"])[1:] for r in records], axis=0)
    again, other = (f"{time:.3f} s ({first / time:.1f} times as fast)" for time in later)
    return {
        f"Three periods, n = {records[0]['n']:,}": NAMES[records[0]["name"]],
        "First call": f"{first:.3f} s",
        "The same again": again,
        "Other doses": other,
    }


def main() -> None:
    """Run what is missing, and report once every case has runs."""
    options = runs.parser(__doc__, jobs=1).parse_args()
    runs.run("gains", runs.select(cases.CASES, options), cases.measure, options)
    found = {case: runs.stored("gains", case) for case in cases.CASES}
    if not all(found.values()):
        return
    compared, growing, repeated = (
        [found[case] for case in part] for part in (cases.COMPARED, cases.GROWING, cases.REPEATED)
    )
    source = runs.provenance("gains", (r for records in found.values() for r in records))
    source = source.replace("on one thread", "on every core")
    publish = partial(runs.publish, lacking=runs.unfinished("gains", cases.CASES))
    publish(
        "gains_release", runs.markdown([*map(_compared, compared)]), _share(compared[1]), source
    )
    publish("gains_periods", runs.markdown([_growing(r, growing[0]) for r in growing]), source)
    publish("gains_repeated", runs.markdown([*map(_repeated, repeated)]), source)


if __name__ == "__main__":
    main()

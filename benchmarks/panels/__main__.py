"""Measure `person_periods` and `from_long` on up to ten million visits. Use a quiet machine."""

from benchmarks import runs
from benchmarks.panels.cases import CASES, measure
from benchmarks.runs import Record


def _row(record: Record) -> Record:
    row = {"Visits": f"{record['n']:,}", "Rows made": f"{record['rows']:,}"}
    for call in "person_periods", "from_long":
        seconds, size = record[call]
        row |= {f"`{call}`": f"{seconds:.2f} s, {size / 2**20:,.0f} MiB"}
    return row


def main() -> None:
    """Run what is missing, and write the table."""
    options = runs.parser(__doc__, jobs=1).parse_args()
    runs.run("panels", runs.select(CASES, options), measure, options, isolate=True)
    if records := [record for case in CASES for record in runs.stored("panels", case)]:
        table = runs.markdown([_row(record) for record in records])
        source, lacking = runs.provenance("panels", records), runs.unfinished("panels", CASES)
        runs.publish("speed_panels", table, source, lacking=lacking)


if __name__ == "__main__":
    main()

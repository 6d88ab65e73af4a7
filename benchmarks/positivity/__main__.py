"""Measure how often the warning at a call, and `check()`, flag sound and unsupported questions.

With --offset nothing is published.
"""

import pandas as pd

from benchmarks import runs
from benchmarks.positivity.cases import CASES, DESIGNS, RUNS, measure

_COLUMNS = {
    (False, "warned"): "Unsupported: warned",
    (False, "checked"): "Unsupported: `check()`",
    (True, "warned"): "Sound: warned",
    (True, "checked"): "Sound: `check()`",
}


def main() -> None:
    """Run what is missing, and report on every design that has runs."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select(CASES, options)
    runs.run("positivity", chosen, measure, options)
    cases = chosen if options.offset else CASES
    if not (records := [record for case in cases for record in runs.stored("positivity", case)]):
        raise SystemExit("There are no stored runs. Leave out --report.")
    flags = pd.DataFrame(
        [(DESIGNS[r["name"]].group, r["n"], *row) for r in records for row in r["questions"]],
        columns=["group", "n", "sound", "warned", "checked"],
    )
    rows = []
    for (group, n), own in flags.groupby(["group", "n"]):
        marks = {title: own[by][own["sound"] == sound] for (sound, by), title in _COLUMNS.items()}
        counts = {title: f"{each.sum()} of {len(each)}" for title, each in marks.items()}
        rows.append({"Questions": group, "n": f"{n:,}"} | counts)
    if options.offset:
        print(runs.markdown(rows))
        return
    note = f"Questions flagged in {RUNS} studies of each of {len(DESIGNS)} designs."
    source, lacking = runs.provenance("positivity", records), runs.unfinished("positivity", CASES)
    runs.publish("positivity", runs.markdown(rows), note, source, lacking=lacking)


if __name__ == "__main__":
    main()

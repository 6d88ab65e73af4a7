"""Measure how often each kind of p-value is under 0.05 where there is no effect.

The aim is at most 7% in every cell. With --offset nothing is published.
"""

from collections import defaultdict

import numpy as np

from benchmarks import runs
from benchmarks.levels.cases import ALPHA, CASES, DESIGNS, RUNS, N, measure
from benchmarks.runs import Case, Record

AIM = 0.07


def _shares(found: dict[Case, list[Record]]) -> dict[tuple[str, str], dict[str, float]]:
    """Return the share of runs that reject, by question and scale, and then by design."""
    cells = defaultdict[tuple[str, str], defaultdict[str, list[bool]]](lambda: defaultdict(list))
    for case, records in found.items():
        for record in records:
            for asked, scale, rejected in record["rejected"]:
                cells[asked, scale][case.name].append(rejected)
    order = list(dict.fromkeys(asked for asked, _ in cells))
    return {
        key: {name: float(np.mean(each)) for name, each in cells[key].items()}
        for key in sorted(cells, key=lambda key: order.index(key[0]))
    }


def main() -> None:
    """Run what is missing, and report on every design that has runs."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select(CASES, options)
    runs.run("levels", chosen, measure, options)
    shown = chosen if options.offset else CASES
    if not (found := {case: kept for case in shown if (kept := runs.stored("levels", case))}):
        raise SystemExit("There are no stored runs. Leave out --report.")
    shares = _shares(found)
    table = runs.markdown(
        [
            {"Asked": asked, "Scale": scale.replace("_", " ")}
            | {d.title: f"{row[name]:.1%}" if name in row else "" for name, d in DESIGNS.items()}
            for (asked, scale), row in shares.items()
        ]
    )
    if options.offset:
        print(table)
    else:
        note = (
            f"The share of {RUNS} studies, of {N} units and no effect, in which p < {ALPHA}. A "
            f"true {ALPHA:.0%} is measured to {np.sqrt(ALPHA * (1 - ALPHA) / RUNS):.1%}."
        )
        source = runs.provenance("levels", (r for records in found.values() for r in records))
        runs.publish("levels", table, note, source, lacking=runs.unfinished("levels", CASES))
    cells = [share for row in shares.values() for share in row.values()]
    print(f"{sum(share > AIM for share in cells)} of {len(cells)} are over the aim of {AIM:.0%}.")


if __name__ == "__main__":
    main()

"""Put the random studies' questions to the last release, and to today's code."""

import json
import sys

import numpy as np

import seqkernel as sk
from benchmarks.command import Found, Table
from benchmarks.refits.release import COMMIT, VERSION, python, source_of
from benchmarks.runs import Case, Record, markdown
from benchmarks.studies import cases
from benchmarks.studies.tables import comparison, moves, summary

CASES = [Case("random", 1000, 300), Case("random", 10_000, 50)]


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one study under each, and keep its rows as `benchmarks.studies` does."""
    with source_of(COMMIT) as source:
        before = python("-P", "-m", __name__, name, str(n), str(seed), source=source, threads=1)
    return {"now": cases.measure(name, n, seed), "before": before}


def _row(case: Case, records: list[Record]) -> Record:
    now, before = ([r[key] | {"seed": r["seed"]} for r in records] for key in ("now", "before"))
    ratio = comparison(now, before)[0]
    spread = f"{ratio['Median ratio']} ({ratio['10%']} to {ratio['90%']})"
    low, median, high = np.quantile(moves(now, before), [0.1, 0.5, 0.9])
    return {
        "n": f"{case.n:,}",
        "Studies": len(now),
        f"Coverage, {VERSION}": summary(before)[0]["All rows"],
        "Coverage now": summary(now)[0]["All rows"],
        f"S.e. now, over {VERSION}'s": spread,
        f"Estimate's move, in {VERSION}'s s.e.": f"{median:.2f} ({low:.2f} to {high:.2f})",
    }


def _write(found: Found) -> list[str]:
    return [markdown([_row(*each) for each in found.items()])]


TABLE = Table("upgrade", CASES, measure, _write)

if __name__ == "__main__":  # under whichever seqkernel is on the path
    record = cases.measure(sys.argv[1], *map(int, sys.argv[2:]))
    print(json.dumps(record | {"source": sk.__file__}))

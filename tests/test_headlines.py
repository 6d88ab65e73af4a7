"""The README's headline figures are those of the published results."""

from pathlib import Path

from benchmarks.runs import published
from benchmarks.studies.cases import RANDOM

README = " ".join((Path(__file__).parents[1] / "README.md").read_text("utf-8").split())


def number(cell):
    return float(cell.replace("−", "-").replace(",", "").replace("%", " ").split()[0])


def row(name, *cells):
    """Return the first row of a result whose cells start with `cells`."""
    return next(r for r in published(name) if all(map(str.startswith, r.values(), cells)))


def test_coverage():
    totals = [row(f"studies_{case.n}", "all") for case in RANDOM]
    shares = [number(each[asked]) for each in totals for asked in ("Means", "Effects")]
    counts = [int(each["Studies"]) for each in totals]  # a seed is one design at every size
    assert f"On {sum(counts)} samples from {max(counts)} designs" in README
    sizes = f"n = {RANDOM[0].n:,} to {RANDOM[-1].n:,}"
    assert f"{min(shares):.0f} to {max(shares):.0f}% of the time, at {sizes}" in README


def test_speed():
    ours, dense = (
        number(row("speed_details", "Mediation", "5,000", method)["Seconds"])
        for method in ('"auto"', "Dense")
    )
    assert f"{ours:.1f} s at 5,000 rows, over {dense / ours // 100 * 100:.0f} times less" in README
    million, periods = (row("gains_times", work) for work in ("The paper's", "40 periods"))
    memory = round(number(million["MiB"]), -1)
    assert f"a million rows take {number(million['Time']):.0f} s and {memory:.0f} MiB" in README
    assert f"40 periods of 1,000 units take {number(periods['Time']):.0f} s" in README


def test_job_corps():
    total, indirect = (
        number(row("replication_job_corps", "main", effect)['"paper"'])
        for effect in ("Total", "Indirect")
    )
    assert f"arrests: {-total:.2f} fewer" in README and abs(indirect) < abs(total) / 20

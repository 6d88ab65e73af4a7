"""Draw the coverage of every design in one figure. It reads the results, and runs nothing."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.coverage.cases import CASES
from benchmarks.runs import publish_figure, published
from benchmarks.studies.cases import RANDOM
from seqkernel.report.plots.marks import COLOURS, INK, canvas

FAMILIES = {
    "paper": "The paper's designs",
    "continuous": "Other smooth designs",
    "features": "Weights, populations, slopes",
    "dml": "Binary treatments, by dml",
    "sites": "Sites",
    "several": "Several treatments",
    "splits": "Paths and quantiles",
    "modifiers": "Conditional effects",
    "over_time": "Outcomes over time",
    "panels": "Missed visits",
    "long": "Long panels",
    "limits": "Very small and large samples",
    "hard": "Hard cases",
}
NAMED_BELOW = 88


class Point(NamedTuple):
    """One row of a table."""

    name: str
    coverage: float
    runs: int


def _percent(cell: str) -> float:
    return float(cell.partition("%")[0])


def points() -> dict[str, list[Point]]:
    """Return each family's rows. The random studies have one for each size."""
    random = [
        Point(f"n = {case.n:,}", _percent(row["All rows"]), int(row["Studies"]))
        for case in RANDOM
        for row in published(f"studies_{case.n}")[:1]
    ]
    return {"Studies drawn at random": random} | {
        FAMILIES[name]: [
            Point(f"{row['Design']}, {row['Asked']}", _percent(row["Coverage"]), int(row["Runs"]))
            for row in published(f"coverage_{name}")
        ]
        for name in sorted(CASES, key=[*FAMILIES].index)  # a table with no title is an error
    }


def draw() -> None:
    """Write the figure."""
    (ax,), _ = canvas(None, size=(7.2, 5.2))
    families = points()
    for level, found in enumerate(families.values()):
        heights = level + np.linspace(-0.25, 0.25, len(found))
        for point, y in zip(found, heights, strict=True):
            face = COLOURS[0] if point.runs >= 100 else "white"
            ax.plot(point.coverage, y, "o", ms=4.5, mec=COLOURS[0], mfc=face, alpha=0.8)
            if point.coverage < NAMED_BELOW:
                beside: dict[str, Any] = {"textcoords": "offset points", "va": "center"}
                ax.annotate(point.name, (point.coverage, y), (-6, 0), ha="right", size=8, **beside)
    for face, label in (COLOURS[0], "100 runs or more"), ("white", "Fewer, so noisier"):
        ax.plot([], [], "o", ms=4.5, mec=COLOURS[0], mfc=face, label=label)
    least = min(point.coverage for found in families.values() for point in found)
    ax.axvline(95, color=INK, lw=1, zorder=0)
    ax.set_yticks(range(len(families)), list(families))
    ax.set(xlim=(least - 12, 101), ylim=(len(families) - 0.4, -0.6))
    ax.set_xlabel("Share of 95% intervals that held the truth")
    ax.xaxis.set_major_formatter("{x:.0f}%")
    ax.grid(axis="y", color="0.92")
    ax.legend(loc="upper left", framealpha=1)
    publish_figure("coverage", ax.figure.figure, lacking=())

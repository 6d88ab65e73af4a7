"""From stored runs to the figures that the site shows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.runs import publish_figure, unfinished
from benchmarks.speed import targets
from benchmarks.speed.cases import CASES, DESIGN_NAMES, MAIN, PARTS, PERIOD_ROWS, PERIODS
from benchmarks.speed.tables import METHODS
from seqkernel.report.plots.marks import COLOURS, INK, canvas

HUES = {"auto": 0, "parquet": 5, "paper": 1, "dense": 6, "boosting": 2, "econml": 3}


def style(index: int) -> dict[str, Any]:
    """Return a colour with its own marker, so that lines differ in grey too."""
    return {"color": COLOURS[index], "marker": "osD^vPX"[index], "ms": 5}


def log_axes(ax: Axes, ticks: Iterable[int] = ()) -> None:
    """Make both axes logarithmic, with any `ticks` on x written in full."""
    ax.set(xscale="log", yscale="log")
    ax.grid(color="0.92")
    low, high = ax.dataLim.intervaly
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter("{x:,g}")
    if marks := list(ticks):
        ax.set_xticks(marks, [f"{mark:,}" for mark in marks])
        ax.set_xticks([], minor=True)


def shared_legend(axes: Sequence[Axes]) -> None:
    """Put one legend for all the panels beneath them."""
    found: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        found |= dict(zip(labels, handles, strict=True))
    place: Any = "outside lower center"
    axes[0].figure.legend(found.values(), found, loc=place, ncols=len(found), frameon=False)


def scaling() -> None:
    """Draw time, memory and error against n in the mediation design."""
    sizes = sorted({case.n for case in CASES})
    found = {
        method: {n: runs for n in sizes if (runs := targets.records(f"mediation.{method}", n))}
        for method in METHODS
    }
    if not any(found.values()):
        return
    axes, _ = canvas(None, (1, 3), (10.5, 3.7), sharex=True)
    summaries = {
        "Seconds": targets.seconds,
        "Peak memory of a process (MiB)": targets.memory,
        "Mean squared error": targets.mse,
    }
    for ax, (quantity, summary) in zip(axes, summaries.items(), strict=True):
        for method, by_size in found.items():
            if by_size:
                values = [summary(runs) for runs in by_size.values()]
                ax.plot(list(by_size), values, label=METHODS[method], **style(HUES[method]))
        log_axes(ax)
        ax.set(xlabel="Rows", ylabel=quantity)
    shared_legend(axes)
    publish_figure("speed_scaling", axes[0].figure.figure, lacking=unfinished("speed", MAIN))


def peers() -> None:
    """Draw error against time in the paper's designs."""
    sizes, methods = (1000, 100_000), ("auto", "boosting", "econml")
    if not any(targets.records(f"{d}.boosting", n) for d in DESIGN_NAMES for n in sizes):
        return
    axes, _ = canvas(None, (1, 4), (11, 3.7), sharex=True, sharey=True)
    for ax, (design, title) in zip(axes, DESIGN_NAMES.items(), strict=True):
        for method in methods:
            found = {n: runs for n in sizes if (runs := targets.records(f"{design}.{method}", n))}
            points = np.array([(targets.seconds(r), targets.mse(r)) for r in found.values()])
            if found:
                ax.plot(*points.T, label=METHODS[method], **style(HUES[method]))
            if sizes[0] in found:
                ax.plot(*points[0], mfc="white", **style(HUES[method]))
        log_axes(ax)
        ax.set_xlabel("Seconds")
        ax.set_title(title, fontsize="medium")
    for n, face in zip(sizes, ("white", INK), strict=True):
        axes[-1].plot([], [], "o", color=INK, mfc=face, ms=5, label=f"n = {n:,}")
    axes[0].set_ylabel("Mean squared error")
    shared_legend(axes)
    publish_figure(
        "speed_peers", axes[0].figure.figure, lacking=unfinished("speed", PARTS["boosting"])
    )


def periods() -> None:
    """Draw time against the number of periods."""
    if not (times := targets.period_times()):
        return
    (ax,), _ = canvas(None, size=(5, 3.6))
    ax.plot(PERIODS, times, label=f'"auto", n = {PERIOD_ROWS:,}', **style(0))
    growth = (np.array(PERIODS) / PERIODS[0]) ** 2
    ax.plot(PERIODS, times[0] * growth, "--", color=INK, lw=1, label="Growth as T²")
    log_axes(ax, PERIODS)
    ax.set(xlabel="Periods, T", ylabel="Seconds")
    ax.legend(frameon=False)
    publish_figure("speed_periods", ax.figure.figure, lacking=unfinished("speed", PARTS["periods"]))

"""The Job Corps figures, and our numbers beside those in the paper's text and tables."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.designs.study import EFFECTS
from benchmarks.replication.cases import BINS, CUT, LABELS, OURS, SAMPLES, application, lacking
from benchmarks.runs import Record, markdown, provenance, publish, publish_figure, stored
from seqkernel.report.plots.marks import COLOURS, Span, canvas, surface

# What the paper says of each quantity, in the main sample and in the robustness sample.
PUBLISHED = {
    "mediation": {
        "Rows": ("2,913", "3,906"),
        "Total effect on arrests, 1,600 against 480 hours": ("about −0.1", "as in the main sample"),
        "Direct effect": ("as the total", "as in the main sample"),
        "Indirect effect": ("about 0", "as in the main sample"),
    },
    "time_varying": {
        "Rows": ("3,141", "3,710"),
        "Employment (%) at (0, 0) hours": ("56, for “no class hours”", "lower"),
        "At (40, 40)": ("the same 56", "lower"),
        "At (880, 40)": ("near the maximum", "lower"),
        "Gain from (40, 40) to (880, 40)": ("at most 8, from 56 to 64", "not stated"),
        "That gain, with the outcome centred": ("", ""),
        "At (1,200, 1,200)": ("a local maximum", "not stated"),
        "Highest on the supported grid": ("64", "lower"),
        "Its hours": ("(480 to 1,280, 0 to 480)", "not stated"),
    },
}
# Its binary table, as estimate and standard error, for (0, 0), (0, 1), (1, 0) and (1, 1).
PUBLISHED_CELLS = ("53.9 (1.00)", "56.6 (0.95)", "41.5 (0.75)", "44.5 (0.70)")
NUMBERS = """
Standard errors are in brackets; `"paper"` has none.
The highest value is chosen from the data, so it is biased upward and has no standard error. The
paper speaks of 40 covariates in the mediation study; its program and ours use all 65.
Nobody in these samples had no class hours, so its 56 is set beside both (0, 0) and (40, 40).
"""
BINARY = """
Percent of weeks employed, with standard errors, by `dml(trim=0.05)` on the main sample. Under
`"paper"` the outcome is uncentred and the propensities are kernel ridge regressions, so an estimate
in a small cell can be unstable and can leave the range 0 to 100.
"""
WEAK = "† marks doses that the data barely support."


def _runs(study: str) -> dict[tuple[str, str], Record]:
    """Return a study's stored runs, by sample and method."""
    keys = product(["main"] if study == "binary" else SAMPLES[study], OURS)
    return {key: run for key in keys for run in stored("replication", application(study, *key))}


def _cell(row: Any, digits: int) -> str:
    error = f" ({row.std_error:.{digits}f})" if np.isfinite(row.std_error) else ""
    return f"{row.estimate:.{digits}f}{error}{'' if row.supported else ' †'}".replace("-", "−")


def _numbers(study: str, run: Record) -> list[str]:
    """Return a run's numbers in the order of `PUBLISHED`."""
    if study == "mediation":
        effects: Any = pd.DataFrame(run["effects"]).set_index(["d", "d_new", "effect"])
        return [f"{run['rows']:,}", *(_cell(effects.loc[(480, 1600, e)], 3) for e in EFFECTS)]
    both = pd.concat([pd.DataFrame(run[key]) for key in ("employment", "points")])
    means = both.set_index(["dose_1", "dose_2"])
    gains = (next(pd.DataFrame(run[key]).itertuples()) for key in ("gain", "centred_gain"))
    low, start, middle, high = (means.loc[at] for at in [(0, 0), (40, 40), (880, 40), (1200, 1200)])
    best = next(both.sort_values(["supported", "estimate"], ascending=False).itertuples())
    return [
        f"{run['rows']:,}",
        *(_cell(row, 1) for row in (low, start, middle, *gains, high)),
        f"{best.estimate:.1f}",
        f"({best.dose_1:,.0f}, {best.dose_2:,.0f})",
    ]


def _comparison(study: str) -> list[Record]:
    ours = {key: _numbers(study, run) for key, run in _runs(study).items()}
    return [
        {"Sample": sample, "Quantity": quantity, "Published": said[s]}
        | {LABELS[m]: ours[sample, m][q] if (sample, m) in ours else "" for m in OURS}
        for s, sample in enumerate(SAMPLES[study])
        for q, (quantity, said) in enumerate(PUBLISHED[study].items())
    ]


def _surfaces(
    axes: Any, frames: list[pd.DataFrame], null: float | None, label: str, tail: float = 0
) -> None:
    """Draw a frame on each of the axes, with one colour scale.

    A share `tail` of the estimates may lie beyond each end of it. Weak support is hatched but not
    veiled, so that the whole surface can be set beside the paper's.
    """
    rows = pd.concat(frames)
    scale = Span.covering(np.quantile(rows.estimate, [tail, 1 - tail]), null, pad=0)
    for ax, frame in zip(axes, frames, strict=True):
        colours = surface(ax, frame, frame.columns[0], frame.columns[1], scale)
        for veil in ax.collections[1:]:
            veil.set(facecolor="none", edgecolor="0.3")
        ax.locator_params(nbins=5)
    axes[0].figure.colorbar(colours, ax=list(axes), label=label, aspect=25)


def _sheet(study: str, sample: str) -> None:
    """Draw one sample's surfaces, with a row for each method."""
    runs = {method: run for (each, method), run in _runs(study).items() if each == sample}
    if not runs:
        return
    mediated = study == "mediation"
    titles = [f"{e} effect" for e in EFFECTS] if mediated else ["employment", "its derivative"]
    shape, size = (len(runs), len(titles)), (10 if mediated else 9, 0.7 + 3 * len(runs))
    flat, _ = canvas(None, shape, size, sharex=True, sharey=True)
    axes, figure = np.array(flat, dtype=object).reshape(shape), flat[0].figure.figure
    if mediated:
        tables = [pd.DataFrame(run["effects"]) for run in runs.values()]
        frames = [table[table.effect == e] for table in tables for e in EFFECTS]
        _surfaces(flat, frames, 0, "Change in arrests from d to d′ hours")
        x, y, name = "Class hours d", "Class hours d′", "arrests"
    else:
        means, slopes = (
            [pd.DataFrame(run[key]) for run in runs.values()] for key in ("employment", "increment")
        )
        slopes = [frame.assign(estimate=100 * frame.estimate) for frame in slopes]
        _surfaces(axes[:, 0], means, None, "Percent of weeks employed")
        _surfaces(axes[:, 1], slopes, 0, "Points per 100 more hours in year two", 0.05)
        x, y, name = "Class hours in year one", "Class hours in year two", "employment"
    for ax, (method, title) in zip(flat, product(runs, titles), strict=True):
        ax.set_title(f"{LABELS[method]}: {title}", fontsize="medium")
        ax.set(xlabel=x, ylabel=y)
        ax.label_outer()
    rows = next(iter(runs.values()))["rows"]
    figure.suptitle(f"{sample.capitalize()} sample, n = {rows:,}. Hatched: weak support")
    publish_figure(f"replication_{name}_{sample}", figure, lacking=lacking("job_corps"))


def _histograms() -> None:
    axes, _ = canvas(None, (1, 2), (9, 3.3), sharey=True)
    spans = {"mediation": "in year one", "time_varying": "over both years"}
    for ax, (study, span) in zip(axes, spans.items(), strict=True):
        samples = {sample: run for (sample, _), run in _runs(study).items()}
        for sample, run in samples.items():
            look: Record = {"color": COLOURS[1], "lw": 1.5}
            if sample == "main":
                look = {"color": COLOURS[0], "fill": True, "alpha": 0.5}
            label = f"{sample.capitalize()} sample, n = {run['rows']:,}"
            ax.stairs(run["histogram"], BINS, label=label, **look)
        ax.set_xticks(BINS[::10], [*(f"{edge:,}" for edge in BINS[:-1:10]), f"{BINS[-1]:,}+"])
        ax.set_xlabel(f"Class hours {span}")
        ax.set_title(f"{study.replace('_', '-').capitalize()} study", fontsize="medium")
        if samples:
            ax.legend(frameon=False)
    axes[0].set_ylabel("People")
    publish_figure("replication_hours", axes[0].figure.figure, lacking=lacking("job_corps"))


def _binary(runs: dict[tuple[str, str], Record]) -> list[Record]:
    cells = {
        LABELS[method]: [_cell(row, 2) for row in pd.DataFrame(run["cells"]).itertuples()]
        for (_, method), run in runs.items()
    }
    counts, sides = next(iter(runs.values()))["counts"], (f"≤ {CUT:,}", f"> {CUT:,}")
    return [
        {"Hours in year one": first, "Hours in year two": second, "People": f"{counts[k]:,}"}
        | {"Published": PUBLISHED_CELLS[k]}
        | {label: column[k] for label, column in cells.items()}
        for k, (first, second) in enumerate(product(sides, sides))
    ]


def _publish(part: str, tables: list[str], note: str, runs: Iterable[Record]) -> None:
    note += WEAK if any("†" in table for table in tables) else ""
    source = provenance("replication", runs)
    publish(f"replication_{part}", *tables, note, source, lacking=lacking(part))


def report() -> None:
    """Write the tables and figures of the stored Job Corps fits."""
    if runs := [run for study in SAMPLES for run in _runs(study).values()]:
        _publish("job_corps", [markdown(_comparison(study)) for study in SAMPLES], NUMBERS, runs)
        for study, samples in SAMPLES.items():
            for sample in samples:
                _sheet(study, sample)
        _histograms()
    if binary := _runs("binary"):
        _publish("binary", [markdown(_binary(binary))], BINARY, binary.values())

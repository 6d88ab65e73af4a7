"""Error against n beside the paper's rivals, and the rate at which it falls."""

import numpy as np
from scipy.stats import linregress, mannwhitneyu

from benchmarks.replication.cases import LABELS, METHODS, OURS, RUNS, lacking, parts, simulation
from benchmarks.runs import Record, markdown, provenance, publish, publish_figure, stored
from benchmarks.speed.cases import DESIGN_NAMES
from benchmarks.speed.figures import log_axes, shared_legend, style
from seqkernel.report.plots.marks import INK, canvas
from seqkernel.runtime import Array

HUES = {"auto": 0, "paper": 1, "ipw": 2, "ate": 4, "cate": 5, "linear_econml": 2, "econml": 3}
HUES["parametric"] = 6
# The paper says that its estimator beats these, with p < 0.001 by the rank-sum test.
CLAIMS = [
    *(("mediation", "ipw", n) for n in RUNS),
    *(
        (design, rival, 5000)
        for design in list(DESIGN_NAMES)[1:]
        for rival in ("ate", "cate", "linear_econml")
    ),
]
RIVALS = """
Median over runs of the mean squared error on the grid, with the number of runs in brackets. The
paper used 100 runs, and gives its errors only as figures. `"paper"` is its RKHS or RKHS(GF). IPW is
our implementation, with normal densities, where the paper ran R's `medweightcont`. SNMM is EconML's
DynamicDML with lasso nuisances and no effect modifiers, linear in each dose, where the paper ran
that method's original program with heterogeneous effects. Given the squared dose too, it is told
the form of the true curve.
"""
TESTS = """
The ratio is of median mean squared errors; below 1, `"paper"` is the better. The p-value is from
the two-sided rank-sum test. For each row the paper reports a ratio below 1 and p < 0.001.
"""
RATE = """
The slope of the logarithm of the largest error on the grid against that of n, ± its standard
error with runs taken as independent. The paper proves a uniform rate of n^(−1/4) at best for its
own estimator, and nothing for `"auto"`. That is an upper bound on the error as n grows, so a
steeper slope does not contradict it.
"""


def _errors(design: str, method: str, kind: str = "mse") -> dict[int, Array]:
    """Return the stored errors at each sample size that has some."""
    found = {n: stored("replication", simulation(design, method, n)) for n in RUNS}
    return {n: np.array([run[kind] for run in runs]) for n, runs in found.items() if runs}


def _medians() -> list[Record]:
    return [
        {"Design": DESIGN_NAMES[design], "Method": LABELS[method]}
        | {
            f"n = {n:,}": f"{np.median(found[n]):.2g} ({len(found[n])})" if n in found else ""
            for n in RUNS
        }
        for design, methods in METHODS.items()
        for method in methods
        if (found := _errors(design, method))
    ]


def _claims() -> list[Record]:
    rows = []
    for design, rival, n in CLAIMS:
        ours, theirs = (_errors(design, method).get(n) for method in ("paper", rival))
        if ours is not None and theirs is not None:
            rows.append(
                {
                    "Design": DESIGN_NAMES[design],
                    "Rival": LABELS[rival],
                    "n": f"{n:,}",
                    "Ratio": f"{np.median(ours) / np.median(theirs):.2g}",
                    "p": f"{mannwhitneyu(ours, theirs).pvalue:.1g}",
                    "Runs": min(len(ours), len(theirs)),
                }
            )
    return rows


def _slope(design: str, method: str) -> str:
    found = _errors(design, method, "sup")
    if len(found) < 3:
        return ""
    sizes = np.repeat(list(found), [len(errors) for errors in found.values()])
    line = linregress(np.log(sizes), np.log(np.concatenate(list(found.values()))))
    return f"{line.slope:.2f} ± {line.stderr:.2f}".replace("-", "−")


def _error_figure(name: str, designs: list[str]) -> None:
    if not any(_errors(design, method) for design in designs for method in METHODS[design]):
        return
    axes, _ = canvas(None, (1, len(designs)), (3.4 + 2.6 * len(designs), 4.2), sharey=True)
    for ax, design in zip(axes, designs, strict=True):
        for k, method in enumerate(METHODS[design]):
            if found := _errors(design, method):
                low, mid, high = np.array(
                    [np.percentile(e, [25, 50, 75]) for e in found.values()]
                ).T
                dodged = np.array(list(found)) * 1.02 ** (k - len(METHODS[design]) / 2)
                line = {"lw": 2} if method in OURS else {"lw": 1, "ls": "--"}
                look: Record = style(HUES[method]) | line
                ax.plot(dodged, mid, label=LABELS[method], **look)
                ax.vlines(dodged, low, high, look["color"], lw=1)
        log_axes(ax, RUNS)
        ax.set_xlabel("Sample size")
        ax.set_title(DESIGN_NAMES[design], fontsize="medium")
    axes[0].set_ylabel("Mean squared error: median and quartiles")
    shared_legend(axes)
    publish_figure(name, axes[0].figure.figure, lacking=lacking("simulations"))


def _rate_figure() -> None:
    axes, _ = canvas(None, (1, 4), (11, 3.7), sharey=True)
    for ax, (design, title) in zip(axes, DESIGN_NAMES.items(), strict=True):
        for method in OURS:
            if found := _errors(design, method, "sup"):
                n, typical = (
                    np.array(list(found)),
                    [np.exp(np.log(e).mean()) for e in found.values()],
                )
                ax.plot(n, typical, label=LABELS[method], **style(HUES[method]))
                if method == "paper":
                    proved = typical[0] * (n / n[0]) ** -0.25
                    ax.plot(n, proved, "--", color=INK, lw=1, label="The proved rate, $n^{-1/4}$")
        log_axes(ax, RUNS)
        ax.set_xlabel("Sample size")
        ax.set_title(title, fontsize="medium")
    axes[0].set_ylabel("Largest error, geometric mean")
    shared_legend(axes)
    publish_figure("replication_rate", axes[0].figure.figure, lacking=lacking("simulations"))


def report() -> None:
    """Write the tables and figures of the stored simulations."""
    runs = [run for case in parts(True)["simulations"] for run in stored("replication", case)]
    if not runs:
        return
    source, short = provenance("replication", runs), lacking("simulations")
    publish("replication_errors", markdown(_medians()), RIVALS, source, lacking=short)
    if claims := _claims():
        publish("replication_claims", markdown(claims), TESTS, source, lacking=short)
    _error_figure("replication_mediation", ["mediation"])
    _error_figure("replication_time_varying", list(DESIGN_NAMES)[1:])
    if any(_slope(design, method) for design in DESIGN_NAMES for method in OURS):
        slopes = [
            {"Design": name, "Proved": "−0.25"} | {LABELS[m]: _slope(design, m) for m in OURS}
            for design, name in DESIGN_NAMES.items()
        ]
        publish("replication_rate", markdown(slopes), RATE, source, lacking=short)
        _rate_figure()

"""From stored runs to the tables that the site shows."""

import numpy as np

from benchmarks.runs import Case, Record, markdown, provenance, publish, stored, unfinished
from benchmarks.speed import targets
from benchmarks.speed.cases import CASES, DESIGN_NAMES, MAIN, PARTS, PERIODS

NAMES = DESIGN_NAMES | {"job_corps": "Job Corps mediation"}
NAMES |= {f"feedback_{t}": f"Feedback, T = {t}" for t in PERIODS}
METHODS = {
    "auto": '"auto"',
    "parquet": '"auto" on two workers',
    "paper": '"paper"',
    "dense": "Dense",
    "boosting": "Boosting",
    "econml": "DynamicDML",
}
ESTIMATES = {"debiased": "`predict`", "plug_in": "`predict(debias=False)`", "paper": '`"paper"`'}
# The most that each of those may err, by design.
LIMITS = {
    "mediation": (0.015, 0.009, 0.012),
    "time_varying_1": (0.018, 0.009, 0.020),
    "time_varying_10": (0.018, 0.010, 0.030),
    "time_varying_100": (0.018, 0.011, 0.025),
}
PROTOCOL = """
Time covers checking the table, the fit and the whole grid of doses. For `"auto"` it includes
intervals and bands; the other methods give only estimates. Each run has a new process and follows
a small fit that loads the imports. A run under two seconds is repeated, up to five times, and the
median is kept. Memory is the peak of the whole process, data included, or of the larger Dask
worker. Error is the mean squared error over the grid, and is noisy where there is one run.

Dense is the paper's closed form in NumPy, with an inverse for each of 19 penalties in each
regression. Boosting is sequential regression with scikit-learn's default histogram boosting.
DynamicDML is EconML's, given each dose and its square, with cross-validated lassos on the whole
history. Those terms span the true curve, which the other methods must learn. It has no mediation
model.
"""


def _verdict(met: bool | None) -> str:
    return "" if met is None else "met" if met else "**missed**"


def _details() -> list[Record]:
    rows = []
    for design, name in NAMES.items():
        for n in sorted({case.n for case in CASES}):
            for method, label in METHODS.items():
                if runs := targets.records(f"{design}.{method}", n):
                    memory = targets.memory(runs)
                    error = "" if runs[0]["mse"] is None else f"{targets.mse(runs):.2g}"
                    rows.append(
                        {"Design": name, "n": f"{n:,}", "Method": label}
                        | {"Seconds": f"{targets.seconds(runs):,.2f}", "MiB": f"{memory:,.0f}"}
                        | {"Error": error, "Runs": str(len(runs))}
                    )
    return rows


def speed() -> None:
    """Write the main figures and every timing; print the targets."""
    if not (runs := [run for case in MAIN for run in stored("speed", case)]):
        return
    source, lacking = provenance("speed", runs), unfinished("speed", MAIN)
    summary = [
        {"Measure": measure, "Target": target, "Measured": measured, "Result": _verdict(met)}
        for measure, target, measured, met in targets.rows()
    ]
    shown = markdown([{key: row[key] for key in ("Measure", "Measured")} for row in summary])
    publish("speed_summary", shown, f"Error is mean squared error. {source}", lacking=lacking)
    print(markdown(summary))
    if details := _details():
        publish("speed_details", markdown(details), PROTOCOL, source, lacking=lacking)


def _visits(record: Record) -> Record:
    row = {"Visits": f"{record['n']:,}", "Rows made": f"{record['rows']:,}"}
    for call in "person_periods", "from_long":
        seconds, size = record[call]
        row |= {f"`{call}`": f"{seconds:.2f} s, {size / 2**20:,.0f} MiB"}
    return row


def panels() -> None:
    """Write the time and memory from raw visits to a model."""
    if runs := [run for case in PARTS["panels"] for run in stored("speed", case)]:
        table, lacking = markdown([*map(_visits, runs)]), unfinished("speed", PARTS["panels"])
        publish("speed_panels", table, provenance("speed", runs), lacking=lacking)


def _several(case: Case) -> list[Record]:
    """Return a case's runs, if they are enough to have a spread."""
    if len(runs := stored("speed", case)) == 1:
        print(f"{case.label} has one run, and its table needs two.")
        return []
    return runs


def accuracy() -> None:
    """Write the mean squared errors, and print them against their limits."""
    rows, every = [], []
    for case in PARTS["accuracy"]:
        if not (runs := _several(case)):
            continue
        design, cells = case.name.partition(".")[0], {}
        for (key, label), limit in zip(ESTIMATES.items(), LIMITS[design], strict=True):
            errors = np.array([run[key] for run in runs])
            cells[label] = f"{errors.mean():.4f} ± {errors.std(ddof=1) / np.sqrt(len(runs)):.4f}"
            print(f"{design}, {label}: at most {limit}, {_verdict(errors.mean() <= limit)}")
        rows.append({"Design": NAMES[design]} | cells | {"Runs": str(len(runs))})
        every += runs
    if rows:
        note = "Mean squared error over the grid at n = 1,000, ± its standard error over runs."
        lacking = unfinished("speed", PARTS["accuracy"])
        publish("accuracy", markdown(rows), f"{note} {provenance('speed', every)}", lacking=lacking)


def markov() -> None:
    """Write what `markov=True` gains where the property holds."""
    (case,) = PARTS["markov"]
    if not (runs := _several(case)):
        return
    rows = []
    for key in ("debiased", "plug_in"):
        errors = {flag: np.array([run[flag][key] for run in runs]) for flag in ("False", "True")}
        for flag, error in errors.items():
            relative = np.linalg.norm(error) / np.linalg.norm(errors["False"])
            reported = np.mean([run[flag]["std_error"] for run in runs])
            rows.append(
                {
                    "Estimate": ESTIMATES[key],
                    "`markov`": flag,
                    "RMSE": f"{np.sqrt(np.mean(error**2)):.3f}",
                    "Relative RMSE": f"{relative:.2f}",
                    "Spread over runs": f"{error.std(axis=0, ddof=1).mean():.3f}",
                    "Reported s.e.": f"{reported:.3f}" if key == "debiased" else "none",
                }
            )
    note = (
        f"Eight periods whose covariates have the Markov property, at n = {case.n:,}, over "
        f"{len(runs)} runs and nine paths of doses. Both settings see the same samples."
    )
    lacking = unfinished("speed", [case])
    publish("markov", markdown(rows), f"{note} {provenance('speed', runs)}", lacking=lacking)

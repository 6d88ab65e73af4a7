"""What the coverage study runs, and what it keeps of each run."""

import warnings

from benchmarks.designs import DESIGNS
from benchmarks.designs.sites import SHAPES
from benchmarks.runs import Case, Record

CONFOUNDED = (
    *("step_confounders", "u_shaped_confounder", "many_weak_confounders"),
    *("interacting_confounders", "miscoded_column", "heavy_tailed_column"),
)
PAPER = ("mediation", "time_varying_1", "time_varying_10", "time_varying_100")
CONTINUOUS = (
    *("feedback_3", "no_effect", "weak_effect", "full_mediation", "wiggly", "skewed_noise"),
    *("step_confounders", "interacting_confounders", "mostly_zero_doses", "rare_outcome"),
    "job_corps",
)
SITES = [
    (f"sites_{count}x{size}{periods}{clustered}", count * size)
    for count, size in SHAPES
    for periods in ("", "_two_periods")
    for clustered in ("", "_clustered")
]
SMALL = ("mediation", "time_varying_1", "weak_effect")
FEATURES = (
    *("derivative", "population", "population_transitions", "subgroup", "shift_policy"),
    *("time_varying_mediators", "weights", "clusters", "dropout"),
)
MODIFIERS = ("by_label", "by_number", "by_step", "by_two_periods")
OVER_TIME = ("cohort", "event_time", "trajectory", "survival_mediation")
SPLITS = (
    *("two_blocks", "affected_confounder", "affected_confounder.auto", "policy_split"),
    *("risk_ratios", "spread_only"),
)
SEVERAL = ("two_doses", "mixture", "dose_and_drug", "grace_periods")
# The paper's estimator costs n³ in every fold, so it has fewer runs as n grows.
DML_RUNS = {"auto": {500: 200, 1000: 200, 5000: 100}, "paper": {500: 100, 1000: 100, 5000: 30}}

PAPER_TRIM = 0.05  # the only value that the paper states
# A name is a design's, for `fit()`, or a design's and a method's, for `dml(method)`.
CASES = {
    "paper": [Case(name, n, 200) for name in PAPER for n in (500, 2000)],
    "continuous": [Case(name, n, 200) for name in CONTINUOUS for n in (500, 2000)],
    "sites": [Case(name, n, 100) for name, n in SITES],
    "hard": [
        *(Case("kink", n, 200) for n in (500, 2000)),
        Case("kang_schafer", 5000, 100),
        *(Case(name, 2000, 200) for name in ("poor_overlap", "seldom_treated")),
        Case("product_of_three", 10_000, 50),
        Case("vcnet", 500, 200),
    ],
    "limits": [
        *(Case(name, 60, 200) for name in SMALL),
        *(Case(name, 20_000, 100) for name in CONFOUNDED),
    ],
    "features": [Case(name, 1000, 200) for name in FEATURES],
    "over_time": [
        *(Case(name, 2000, 200) for name in OVER_TIME),
        Case("never_always", 4000, 100),
    ],
    "long": [
        *(Case(name, 2000, 100) for name in ("delayed", "few_events", "late_hazard")),
        Case("feedback_40", 1000, 30),
    ],
    "panels": [Case(name, 2000, 200) for name in ("missed_visits", "missed_waves")],
    "modifiers": [Case(name, 2000, 200) for name in MODIFIERS],
    "several": [Case(name, 2000, 200) for name in SEVERAL],
    "splits": [Case(name, 1000, 200) for name in SPLITS],
    "dml": [
        Case(f"{design}.{method}", n, runs)
        for design in ("binary_mediation", "binary_time_varying")
        for method, sizes in DML_RUNS.items()
        for n, runs in sizes.items()
    ],
}


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one sample, and compare every row of every answer with its truth."""
    design, _, method = name.partition(".")
    study = DESIGNS[design](n, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = study.build()
        trim = {"trim": PAPER_TRIM} if method == "paper" else {}
        fit = model.dml(method, progress=False, **trim) if method else model.fit(progress=False)
        tables = {question.name: question.answer(fit) for question in study.questions}
    answers = {
        question: {
            "error": (table["estimate"] - table["truth"]).round(6).tolist(),
            "std_error": table["std_error"].round(6).tolist(),
            "covered": table["truth"].between(table["conf_low"], table["conf_high"]).tolist(),
            "band": bool(table["truth"].between(table["band_low"], table["band_high"]).all()),
        }
        for question, table in tables.items()
    }
    record: Record = {"answers": answers, "warnings": sorted({w.category.__name__ for w in caught})}
    if study.naive is not None:
        last = tables["effects"].iloc[tables["effects"]["time"].nunique() - 1]  # of the total
        record["last"] = {"truth": last["truth"], "ours": last["estimate"], "naive": study.naive}
    return record

"""What the speed benchmark runs. A name is a design's and a method's, as in "mediation.auto"."""

from benchmarks.runs import Case

DESIGN_NAMES = {
    "mediation": "Mediation",
    "time_varying_1": "Time-varying, 1 covariate",
    "time_varying_10": "Time-varying, 10 covariates",
    "time_varying_100": "Time-varying, 100 covariates",
}
JOB_CORPS = 2913
PERIODS, PERIOD_ROWS = (2, 3, 5, 8, 10), 2000
SCALED = ("mediation", "time_varying_1")
PARQUET = [Case("mediation.parquet", 10_000_000, 1)]
AGREEMENT = Case("mediation.dask", 100_000, 1)
IMPORT = Case("seqkernel.import", 1, 1)

PARTS = {
    "dense": [
        *(Case("mediation.auto", n, 3) for n in (500, 1000, 2000, 5000)),
        *(Case(f"mediation.{m}", n, 1) for m in ("paper", "dense") for n in (500, 2000, 5000)),
        *(Case(f"job_corps.{m}", JOB_CORPS, 1) for m in ("auto", "paper", "dense")),
    ],
    "boosting": [
        Case(f"{design}.{method}", n, runs)
        for design in DESIGN_NAMES
        for n, runs in ((1000, 20 if design == "time_varying_100" else 3), (100_000, 1))
        for method in ("auto", "boosting", "econml")
        if (design, method) != ("mediation", "econml")
    ],
    "scale": [Case(f"{d}.auto", n, 1) for d in SCALED for n in (10_000, 100_000, 1_000_000)],
    "dask": [AGREEMENT, *PARQUET],
    "periods": [Case(f"feedback_{t}.auto", PERIOD_ROWS, 1) for t in PERIODS],
    "import": [IMPORT],
    "panels": [Case("visits.panels", n, 1) for n in (100_000, 1_000_000, 10_000_000)],
    "accuracy": [Case(f"{design}.accuracy", 1000, 20) for design in DESIGN_NAMES],
    "markov": [Case("feedback_8.markov", 1000, 20)],
}
CASES = list(dict.fromkeys(case for cases in PARTS.values() for case in cases))
UNTIMED = PARTS["accuracy"] + PARTS["markov"]
MAIN = [case for case in CASES if case not in UNTIMED + PARTS["panels"]]

"""What is timed. Each run has new processes, which may use every core."""

from functools import partial

from benchmarks.gains.designs import ABOUT, FEWEST
from benchmarks.gains.works import PARTS
from benchmarks.refits.release import COMMIT, ROOT, python, source_of
from benchmarks.runs import Case, Record

IN_MEMORY = {
    Case("feedback_40", 1000, 5): "40 periods, whole history, a shift",
    Case("delayed_40", 1000, 5): "The same with delayed, curved confounding",
    Case("hiv", 5000, 5): "`gf_benchmark_hiv`: two curves over 120 months",
    Case("few_events", 5000, 5): "Two curves over 24 periods",
    Case("mediation", 1_000_000, 5): "The paper's mediation, 81 pairs of doses",
    Case("two_mediators", 1_000_000, 5): "The same with two mediators and four covariates",
    Case("intricate", 100_000, 5): "The first five random studies, in all",
    Case("acic", 4802, PARTS): "ACIC 2016's 67 settings, in all",
}
ON_DASK = {
    Case("feedback_12.dask", 1_000_000, 5): "12 periods on two Dask workers, nine sequences",
    Case("therapy_12.dask", 1_000_000, 5): "The same for a binary therapy, with a history of one",
}
COMPARED = IN_MEMORY | ON_DASK
TOTALLED = ("intricate", "acic")  # whose seeds are different studies
GROWING = [
    tuple(Case(f"{count} {what}", 2000 if what == "periods" else 5000, 1) for count in (k, 10 * k))
    for what, k in FEWEST.items()
]
REPEATED = [Case(about, 20_000, 3) for about in ABOUT]
CASES = [*COMPARED, *(case for pair in GROWING for case in pair), *REPEATED]


def measure(name: str, n: int, seed: int) -> Record:
    """Time some work and, for a comparison, straight afterwards under the release."""
    work = partial(python, "-P", "-m", "benchmarks.gains.works", name, str(n), str(seed))
    record = {"now": work("rate" if n >= 1_000_000 else "", source=ROOT)}
    if any(case.name == name for case in COMPARED):
        with source_of(COMMIT) as source:
            record["before"] = work(source=source)
        if not seed and n < 1_000_000:
            record["alone"] = work(source=ROOT, threads=1)
    return record | ({"aipw": work("aipw", source=ROOT)} if name == "acic" else {})

"""Each target for speed and scale, beside what the stored runs measured."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from benchmarks.runs import Case, Record, stored
from benchmarks.speed import cases
from benchmarks.speed.cases import DESIGN_NAMES

Row: TypeAlias = tuple[str, str, str, bool | None]  # measure, target, measured, met
NOT_RUN = ("not run", None)


def records(name: str, n: int) -> list[Record]:
    """Return the stored runs of a case."""
    return [r for c in cases.CASES if (c.name, c.n) == (name, n) for r in stored("speed", c)]


def seconds(runs: list[Record]) -> float:
    """Return the median time of some runs."""
    return float(np.median([run["seconds"] for run in runs]))


def memory(runs: list[Record]) -> float:
    """Return the largest peak of a process that held rows, in MiB."""
    return float(max(max(run.get("workers", [run["memory"]])) for run in runs))


def mse(runs: list[Record]) -> float:
    """Return the mean squared error over the grid and the runs."""
    return float(np.mean([run["mse"] for run in runs]))


def _faster(design: str, method: str, n: int, factor: int) -> Row:
    ours, peer = (records(f"{design}.{each}", n) for each in (method, "dense"))
    name = "Job Corps mediation" if design == "job_corps" else "mediation"
    measure, target = f'`"{method}"` against dense, {name}, n = {n:,}', f"{factor} times faster"
    if method == "paper":
        target += ", same answers"
    if not (ours and peer):
        return measure, target, *NOT_RUN
    ratio = seconds(peer) / seconds(ours)
    if method != "paper":
        return measure, target, f"{ratio:.0f} times as fast", ratio >= factor
    gap = np.abs(np.subtract(ours[0]["estimate"], peer[0]["estimate"])).max()
    # An explicit inverse at λ = 1e-9 has a condition number of up to 1e9, so keeps seven digits.
    measured = f"{ratio:.0f} times as fast, with answers within {gap:.0e}"
    return measure, target, measured, ratio >= factor and gap < 1e-6


def _boosting(design: str, n: int) -> Row:
    wide = design == "time_varying_100"
    measure = f'`"auto"` against boosting, {DESIGN_NAMES[design].lower()}, n = {n:,}'
    target = f"{'at most twice its time' if wide else 'faster'}, under half its error"
    pairs = zip(records(f"{design}.auto", n), records(f"{design}.boosting", n), strict=False)
    if not (both := list(pairs)):
        return measure, target, *NOT_RUN
    ours, peer = map(list, zip(*both, strict=True))
    time, error = seconds(ours) / seconds(peer), mse(ours) / mse(peer)
    measured = f"{time:.2f} of its time, {error:.2f} of its error"
    return measure, target, measured, (time <= 2 if wide else time < 1) and error < 0.5


def _million(design: str) -> Row:
    measure = f"100,000 to 1,000,000 rows, {DESIGN_NAMES[design].lower()}"
    target = "at most 11 times the time, under 1 GiB, error falls"
    small, large = (records(f"{design}.auto", n) for n in (100_000, 1_000_000))
    if not (small and large):
        return measure, target, *NOT_RUN
    time, error = seconds(large) / seconds(small), mse(large) / mse(small)
    measured = f"{time:.1f} times as long, {memory(large):,.0f} MiB, {error:.2f} of the error"
    return measure, target, measured, time <= 11 and memory(large) < 1024 and error < 1


def _parquet(case: Case) -> Row:
    measure, target = f"{case.n:,} rows from Parquet, two workers", "within 2 GiB a worker"
    if not (runs := stored("speed", case)):
        return measure, target, *NOT_RUN
    peaks = runs[0]["workers"]
    measured = f"{' and '.join(f'{peak:,.0f}' for peak in peaks)} MiB, in {seconds(runs):,.0f} s"
    return measure, target, measured, max(peaks) <= 2048


def _agreement() -> Row:
    measure = f"Dask against pandas, n = {cases.AGREEMENT.n:,}"
    target = "within 0.01 standard errors"
    if not (runs := stored("speed", cases.AGREEMENT)):
        return measure, target, *NOT_RUN
    return measure, target, f"Within {runs[0]['gap']:.0e} s.e.", runs[0]["gap"] <= 0.01


def period_times() -> list[float]:
    """Return the time for each number of periods, or nothing until all are stored."""
    runs = [stored("speed", case) for case in cases.PARTS["periods"]]
    return list(map(seconds, runs)) if all(runs) else []


def _periods() -> Row:
    measure, target = f"T from 2 to 10, n = {cases.PERIOD_ROWS:,}", "exponent of T at most 2"
    if not (times := period_times()):
        return measure, target, *NOT_RUN
    exponent = np.polyfit(np.log(cases.PERIODS), np.log(times), 1)[0]
    return measure, target, f"Time grows as T to the power {exponent:.2f}", exponent <= 2


def _import() -> Row:
    measure = "`import seqkernel`"
    target = "under 1.5 times `import pandas, scipy.linalg`; the rest loads on first use"
    if not (runs := stored("speed", cases.IMPORT)):
        return measure, target, *NOT_RUN
    ratio, loaded = runs[0]["import"] / runs[0]["floor"], runs[0]["loaded"]
    early = ", ".join(loaded) or "none of matplotlib, statsmodels and scikit-learn"
    measured = f"{runs[0]['import']:.2f} s, {ratio:.2f} times pandas and SciPy's; loads {early}"
    return measure, target, measured, ratio < 1.5 and not loaded


def rows() -> Iterator[Row]:
    """Yield every target."""
    yield _faster("mediation", "auto", 2000, 50)
    yield _faster("mediation", "auto", 5000, 500)
    yield _faster("mediation", "paper", 2000, 8)
    yield _faster("job_corps", "auto", cases.JOB_CORPS, 20)
    yield from (_boosting(design, n) for design in DESIGN_NAMES for n in (1000, 100_000))
    yield from map(_million, cases.SCALED)
    yield from (*map(_parquet, cases.PARQUET), _agreement(), _periods(), _import())

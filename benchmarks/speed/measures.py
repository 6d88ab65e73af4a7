"""What is kept of each run."""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.designs import DESIGNS, Design, Study
from benchmarks.designs.study import means, square
from benchmarks.runs import THREADS, Record
from benchmarks.speed import panels
from benchmarks.speed.peers import PEERS, grid
from seqkernel.runtime import Array

T = TypeVar("T")
PARTITION = 250_000
LAZY = ("matplotlib", "statsmodels", "sklearn")


def peak_memory() -> float:
    """Return the most memory that this process has held, in MiB."""
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM"):  # unlike getrusage, this leaves out the parent's peak
            return int(line.split()[1]) / 2**10
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    """Return the median time and the result, repeating up to five times within two seconds."""
    times: list[float] = []
    while True:
        start = perf_counter()
        result = work()
        times.append(perf_counter() - start)
        if len(times) == 5 or sum(times) > 2:
            return float(np.median(times)), result
        del result  # or it would count towards the next repeat's memory


def _study(design: str, n: int, seed: int) -> Study:
    if design != "job_corps":
        return DESIGNS[design](n, seed)
    real = sk.datasets.load_job_corps()
    unknown = means(lambda d, d_new: np.full(len(d), np.nan), square(np.linspace(200, 1800, 9)))
    return Study("Mediation", real.data.head(n), real.roles, [unknown])


def _answer(study: Study, method: str = "auto", **options: Any) -> tuple[Any, pd.DataFrame]:
    """Check the table, fit, and ask for the whole grid with its intervals."""
    fit = study.build(**options).fit(method, progress=False)
    return fit, study.questions[0].ask(fit).to_frame()


def _error(study: Study, estimate: Any) -> Array:
    return np.asarray(estimate - study.questions[0].truth)


def _mse(study: Study, estimate: Any) -> float | None:
    error = _error(study, estimate)
    return None if np.isnan(study.questions[0].truth).all() else float(np.mean(error**2))


def _warm_up(work: Callable[[Study], object], n: int = 300) -> None:
    """Run a small fit, so that the timed one does not pay for imports."""
    work(DESIGNS["time_varying_1"](n, 0))


def side_by_side(design: str, method: str, n: int, seed: int) -> Record:
    """Time a method, and keep its memory and error."""

    def work(study: Study) -> Array:
        if method in PEERS:
            return PEERS[method](study, grid(study))
        return _answer(study, method)[1]["estimate"].to_numpy()

    _warm_up(work, 100 if method == "boosting" else 300)
    study = _study(design, n, seed)
    seconds, estimate = _timed(lambda: work(study))
    record = {"seconds": seconds, "memory": peak_memory(), "mse": _mse(study, estimate)}
    return record | {"estimate": estimate.tolist()}


@contextmanager
def on_cluster(design: Design, n: int, seed: int) -> Iterator[tuple[Any, Study]]:
    """Write a design to Parquet in pieces, and yield two local workers and the lazy study."""
    from dask.dataframe import read_parquet
    from distributed import Client, LocalCluster

    pieces = max(8, n // PARTITION)
    with tempfile.TemporaryDirectory() as folder:
        for piece in range(pieces):
            drawn = design(n // pieces, seed * pieces + piece)
            drawn.data.to_parquet(Path(folder, f"part.{piece}.parquet"))
        for name in THREADS:  # so that the workers have Dask's default of one thread
            os.environ.pop(name, None)
        # Without a memory limit no worker spills or restarts, so its peak is what it needed.
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
        with cluster, Client(cluster) as client:
            yield client, replace(drawn, data=read_parquet(folder))


def parquet(design: str, n: int, seed: int) -> Record:
    """Time a fit from Parquet files, and read each worker's peak memory."""
    with on_cluster(DESIGNS[design], n, seed) as (client, study):
        start = perf_counter()
        table = _answer(study)[1]
        return {
            "seconds": perf_counter() - start,
            "memory": peak_memory(),
            "workers": sorted(client.run(peak_memory).values()),
            "mse": _mse(study, table["estimate"]),
        }


def agreement(design: str, n: int, seed: int) -> Record:
    """Return the largest gap between Dask's and pandas' estimates, in standard errors."""
    with on_cluster(DESIGNS[design], n, seed) as (_, study):
        frame: Any = study.data
        lazy, data = _answer(study)[1], frame.compute().reset_index(drop=True)
    eager = _answer(replace(study, data=data))[1]
    return {"gap": float(((lazy["estimate"] - eager["estimate"]) / eager["std_error"]).abs().max())}


def imports(package: str, n: int, seed: int) -> Record:
    """Time the import and its floor in turn, each in seven new interpreters."""
    compileall.compile_dir(Path(sk.__file__).parent, quiet=1)  # as pip has for the others

    def once(modules: str) -> list[str]:
        code = (
            f"import sys, time; start = time.perf_counter(); import {modules}; "
            f"print(time.perf_counter() - start, *(m for m in {LAZY} if m in sys.modules))"
        )
        return subprocess.check_output([sys.executable, "-c", code], text=True).split()

    ours, floor = zip(
        *((once(package), once("pandas, scipy.linalg")) for _ in range(7)), strict=True
    )
    ours_time, floor_time = (np.median([float(line[0]) for line in x]) for x in (ours, floor))
    return {"import": ours_time, "floor": floor_time, "loaded": ours[0][1:]}


def accuracy(design: str, n: int, seed: int) -> Record:
    """Return the mean squared errors of the debiased, plug-in and published estimates."""
    study = DESIGNS[design](n, seed)
    model, doses = study.build(), grid(study)
    auto, paper = (model.fit(method, progress=False) for method in ("auto", "paper"))
    return {
        "debiased": _mse(study, auto.predict(*doses)),
        "plug_in": _mse(study, auto.predict(*doses, debias=False)),
        "paper": _mse(study, paper.predict(*doses)),
    }


def markov(design: str, n: int, seed: int) -> Record:
    """Return the errors at each dose, without the Markov property and with it."""
    study, record = DESIGNS[design](n, seed), {}
    for assumed in (False, True):
        fit, table = _answer(study, markov=assumed)
        record[str(assumed)] = {
            "debiased": _error(study, table["estimate"]).tolist(),
            "plug_in": _error(study, fit.predict(*grid(study), debias=False)).tolist(),
            "std_error": table["std_error"].tolist(),
        }
    return record


SPECIAL = {
    "parquet": parquet,
    "dask": agreement,
    "import": imports,
    "panels": panels.measure,
    "accuracy": accuracy,
    "markov": markov,
}


def measure(name: str, n: int, seed: int) -> Record:
    """Make one run of a case."""
    design, _, method = name.partition(".")
    warnings.simplefilter("ignore", sk.SupportWarning)  # every dose on a grid is scored
    if method in SPECIAL:
        return SPECIAL[method](design, n, seed)
    return side_by_side(design, method, n, seed)

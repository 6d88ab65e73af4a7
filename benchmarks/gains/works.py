"""Time one piece of work under whichever seqkernel is on the path, and print it as JSON.

A small fit comes first, which loads the imports.
"""

import json
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from time import perf_counter
from timeit import repeat
from typing import Any

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.designs import DESIGNS, Study
from benchmarks.gains.designs import STUDIES
from benchmarks.public.competitions import ACIC
from benchmarks.runs import Record
from benchmarks.speed.measures import on_cluster, peak_memory

PARTS = 5  # in which ACIC's settings are timed


def _aipw(study: Study) -> Record:
    """Cross-fit the doubly robust effect over five folds, with scikit-learn's default boosting."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.model_selection import StratifiedKFold

    start, (z, y) = perf_counter(), study.data[["z", "y"]].to_numpy().T
    x, score = pd.get_dummies(study.data[study.roles["covariates"]]).to_numpy(float), 0 * y
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(x, z):
        chances = HistGradientBoostingClassifier().fit(x[train], z[train]).predict_proba(x[test])
        for arm, chance in enumerate(chances.clip(0.01, 0.99).T):
            own = train[z[train] == arm]
            mean = HistGradientBoostingRegressor().fit(x[own], y[own]).predict(x[test])
            score[test] += (2 * arm - 1) * (mean + (z[test] == arm) * (y[test] - mean) / chance)
    error = score.mean() - study.questions[0].truth
    return {"seconds": perf_counter() - start, "mse": float(error**2), "source": sk.__file__}


def _flops(fit: Any, n: int, points: int) -> float:
    """Count the operations in the largest matrix products of a fit and its grid, with sketches."""
    from seqkernel.chain.constants import SKETCH  # not at the top, which a release runs too
    from seqkernel.smooth.compact import shortened

    widths = [len(shortened(step.regression.basis).basis) for step in fit._estimator.tuned]
    return float(
        n * (points**2 + 2 * widths[-1] * points + sum(p * (p + 2 * SKETCH) for p in widths))
    )


def _rate(size: int = 1500) -> float:
    """Return the operations a second in a product of square matrices."""
    a, b = np.random.default_rng(0).standard_normal((2, size, size))
    return 2 * size**3 / float(np.median(repeat(lambda: a @ b, number=1)))


def _ready(name: str, n: int, seed: int) -> AbstractContextManager[tuple[Any, Study]]:
    if name.endswith(".dask"):
        return on_cluster(STUDIES[name.removesuffix(".dask")], n, seed)
    return nullcontext((None, STUDIES[name](n, seed)))


def timed(name: str, n: int, seed: int, also: str = "") -> Record:
    """Check a table, fit it and ask its questions."""
    with _ready(name, n, seed) as (client, study):
        if also == "aipw":
            return _aipw(study)
        start = perf_counter()
        fit, times = study.build().fit(progress=False), [perf_counter()]
        for question in study.questions:
            table = question.ask(fit).to_frame()
            times.append(perf_counter())
        memory = max(client.run(peak_memory).values()) if client else peak_memory()
    error = table["estimate"] - np.ravel(question.truth).squeeze()
    record = {"seconds": times[-1] - start, "calls": np.diff(times).tolist(), "memory": memory}
    record |= {"mse": float(np.mean(error**2)), "source": sk.__file__}
    if also == "rate":
        record |= {"flops": _flops(fit, n, len(table)), "rate": _rate()}
    return record | {key: table[key].tolist() for key in ("estimate", "std_error")}


def main(name: str, n: str, seed: str, also: str = "") -> None:
    """Time one study or, of ACIC, one part of the settings."""
    warnings.simplefilter("ignore", sk.SupportWarning)
    (small := DESIGNS["time_varying_1"](300, 0)).questions[0].answer(small.build().fit())
    seeds = range(int(seed), ACIC.runs, PARTS) if name == "acic" else [int(seed)]
    found = [timed(name, int(n), each, also) for each in seeds]
    seconds, mse = ([record[key] for record in found] for key in ("seconds", "mse"))
    print(json.dumps(found[-1] | {"seconds": sum(seconds), "mse": np.mean(mse)}))


if __name__ == "__main__":
    main(*sys.argv[1:])

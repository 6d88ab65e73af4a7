"""The work that is timed. Run as a module, it does one piece and prints a record as JSON.

It runs under the last release too, so it uses only what both have.
"""

import json
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.designs import DESIGNS, Feedback, Question, Study
from benchmarks.designs.long_panels import lasting
from benchmarks.designs.study import means, square
from benchmarks.generator import random_study
from benchmarks.public.cases import acic_setting
from benchmarks.runs import Record
from benchmarks.speed.measures import count_flops, on_cluster, peak_memory

UNKNOWN = np.array(np.nan)


SHIFT = Question("shift", lambda fit: fit.contrast(sk.Shift(0.1), sk.Natural()), UNKNOWN)


def _feedback(n: int, seed: int, periods: int) -> Study:
    with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
        return Study(
            "GFormula", Feedback(periods).sample(n, seed).copy(), Feedback(periods).roles, [SHIFT]
        )


def _delayed(n: int, seed: int, periods: int) -> Study:
    roles = {"outcome": "y", "treatments": [f"d{t}" for t in range(periods)]}
    data = lasting(n, np.random.default_rng(seed), periods=periods)
    return Study(
        "GFormula", data, roles | {"covariates": [[f"x{t}"] for t in range(periods)]}, [SHIFT]
    )


def _hiv(n: int, seed: int) -> Study:
    roles = {"id": "id", "time": "month2", "treatment": "everhaart", "outcome": sk.Event("event")}
    roles |= {"covariates": ["cd4_v", "rna_v", "aids"], "censoring": "censor", "history": 1}
    roles |= {"baseline": ["SEX", "age_0", "cd4_0", "rna_0"]}
    curves = Question("curves", lambda fit: fit.response(sk.Always([0, 1])), UNKNOWN)
    return Study("GFormula.from_long", pd.read_csv(os.environ["SEQKERNEL_HIV"]), roles, [curves])


def _acic(n: int, seed: int) -> Study:
    data, truths, _ = acic_setting(seed)
    roles = {"outcome": "y", "treatments": ["z"], "covariates": list(data.columns[:-2])}
    ask = Question("effect", lambda fit: fit.contrast(1, 0), np.array(truths["true_ate"]))
    return Study("GFormula", data, roles, [ask])


def _curved_mediation(n: int, seed: int) -> Study:
    """Draw four covariates and two mediators, with an outcome that is linear in the mediators."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4, n))
    d = rng.normal(0.5 * np.tanh(x[0]) + 0.3 * x[1])
    m = rng.normal([np.sin(d) + 0.4 * x[0], 0.4 * d + 0.3 * x[2]])
    y = rng.normal(0.2 * d**2 + (0.5 + 0.2 * d) * m[0] + 0.3 * m[1] + np.tanh(x[0] + x[1]))
    data = pd.DataFrame(np.vstack([x, m, d, y]).T, columns=[*"abcemndy"])
    roles = {"outcome": "y", "treatment": "d", "mediators": [*"mn"], "covariates": [*"abce"]}

    def curve(d: Any, new: Any) -> Any:
        return 0.2 * new**2 + (0.5 + 0.2 * new) * np.sin(d) + 0.12 * d

    return Study("Mediation", data, roles, [means(curve, square(np.linspace(-1.5, 1.5, 9)))])


STUDIES: dict[str, Callable[[int, int], Study]] = {
    "feedback_40": partial(_feedback, periods=40),
    "delayed_40": partial(_delayed, periods=40),
    "hiv": _hiv,
    "few_events": DESIGNS["few_events"],
    "mediation": DESIGNS["mediation"],
    "curved_mediation": _curved_mediation,
    "intricate": random_study,
    "acic": _acic,
    "feedback_12": DESIGNS["feedback_12"],
}


def _ready(name: str, n: int, seed: int) -> AbstractContextManager[tuple[Any, Study]]:
    design, _, where = name.partition(".")
    return on_cluster(design, n, seed) if where else nullcontext((None, STUDIES[name](n, seed)))


def _answer(study: Study) -> tuple[Any, pd.DataFrame]:
    fit = study.build().fit(progress=False)
    return fit, study.questions[0].ask(fit).to_frame()


def timed(name: str, n: int, seed: int) -> Record:
    """Check a table, fit it and ask its question, after a small fit that loads the imports."""
    warnings.simplefilter("ignore", sk.SupportWarning)
    _answer(DESIGNS["time_varying_1"](300, 0))
    with _ready(name, n, seed) as (client, study):
        start = perf_counter()
        fit, table = _answer(study)
        record: Record = {"seconds": perf_counter() - start, "source": sk.__file__}
        record["memory"] = max(client.run(peak_memory).values()) if client else peak_memory()
    error = table["estimate"] - np.ravel(study.questions[0].truth).squeeze()
    record |= {"mse": float(np.mean(error**2)), "flops": count_flops(fit, n, len(table))}
    return record | table[["estimate", "std_error"]].to_dict("list")


if __name__ == "__main__":
    print(json.dumps(timed(sys.argv[1], *map(int, sys.argv[2:]))))

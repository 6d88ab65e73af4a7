"""The studies that are timed. Those that are compared with the last release use only its calls."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import seqkernel as sk
from benchmarks.designs import DESIGNS, Design, Feedback, Question, Study
from benchmarks.designs.long_panels import lasting
from benchmarks.designs.study import Array, means, square
from benchmarks.generator import random_study
from benchmarks.public.competitions import acic_setting

HIV = "SEQKERNEL_HIV"  # the variable that names gfoRmula-benchmark's table


def _untold(*asks: Callable[[Any], Any]) -> list[Question]:
    """Make questions whose truths are not known."""
    return [Question("timed", ask, np.array(np.nan)) for ask in asks]


def _first(design: Design, n: int, seed: int, **options: Any) -> Study:
    study = design(n, seed)
    return replace(study, questions=study.questions[:1], options=study.options | options)


def _shifted(data: pd.DataFrame, **options: Any) -> Study:
    """Ask for a shift of every dose, where the columns are a covariate and a dose in turn."""
    names, ask = list(data.columns[:-1]), methodcaller("contrast", sk.Shift(0.1), sk.Natural())
    roles = {"outcome": "y", "treatments": names[1::2], "covariates": [[x] for x in names[::2]]}
    return Study("GFormula", data.copy(), roles, _untold(ask), options)


def _feedback(n: int, seed: int, periods: int, **options: Any) -> Study:
    with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
        return _shifted(Feedback(periods).sample(n, seed), **options)


def _therapy(n: int, seed: int, periods: int = 12) -> Study:
    """Compare always with never, for a therapy that lowers the marker that prompts it."""
    rng, columns = np.random.default_rng(seed), dict[str, Array]()
    x, treated = rng.normal(size=n), np.zeros(n, int)
    for t in range(periods):
        treated[:] = rng.binomial(1, expit(0.5 * np.tanh(x) + (4 * treated - 2 if t else 0)))
        columns |= {f"x{t}": x, f"d{t}": treated.copy()}
        x = rng.normal(0.7 * x - 0.3 * treated, 0.7)
    names, data = list(columns), pd.DataFrame(columns).assign(y=x)
    roles = {"outcome": "y", "treatments": names[1::2], "covariates": [[x] for x in names[::2]]}
    ask = methodcaller("contrast", sk.Always(1), sk.Always(0))
    effect = Question("effect", ask, np.array(0.7**periods - 1))
    return Study("GFormula", data, roles, [effect], {"history": 1})


def _hiv(n: int, seed: int) -> Study:
    roles = {"id": "id", "time": "month2", "treatment": "everhaart", "outcome": sk.Event("event")}
    roles |= {"covariates": ["cd4_v", "rna_v", "aids"], "censoring": "censor", "history": 1}
    roles |= {"baseline": ["SEX", "age_0", "cd4_0", "rna_0"]}
    curves = _untold(methodcaller("response", sk.Always([0, 1])))
    return Study("GFormula.from_long", pd.read_csv(os.environ[HIV]), roles, curves)


def _acic(n: int, seed: int) -> Study:
    data, truths, _ = acic_setting(seed)
    roles = {"outcome": "y", "treatments": ["z"], "covariates": list(data.columns[:-2])}
    ask = Question("effect", lambda fit: fit.contrast(1, 0), np.array(truths["true_ate"]))
    return Study("GFormula", data, roles, [ask])


def _two_mediators(n: int, seed: int) -> Study:
    """Draw four covariates and two mediators, with an outcome that is linear in the mediators."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4, n))
    d = rng.normal(0.5 * np.tanh(x[0]) + 0.3 * x[1])
    m = rng.normal([np.sin(d) + 0.4 * x[0], 0.4 * d + 0.3 * x[2]])
    y = rng.normal(0.2 * d**2 + (0.5 + 0.2 * d) * m[0] + 0.3 * m[1] + np.tanh(x[0] + x[1]))
    data = pd.DataFrame(np.vstack([x, m, d, y]).T, columns=[*"abcemndy"])
    roles = {"outcome": "y", "treatment": "d", "mediators": [*"mn"], "covariates": [*"abce"]}

    def curve(d: Array, new: Array) -> Array:
        return np.asarray(0.2 * new**2 + (0.5 + 0.2 * new) * np.sin(d) + 0.12 * d)

    return Study("Mediation", data, roles, [means(curve, square(np.linspace(-1.5, 1.5, 9)))])


def _repeated(n: int, seed: int, about: str) -> Study:
    """Ask twice the same of some units, and then about other doses."""
    study, other = DESIGNS["feedback_3"](n, seed), Feedback(3, start=0.3).sample(n, [seed, 1])
    keywords: dict[str, Any] = {
        "subgroup": {"subgroup": methodcaller("eval", "x1 > 0")},
        "population": {"population": other},
        "transitions": {"population": sk.Population(other, transitions=True)},
    }
    doses = Feedback(3).paths
    asked = doses, doses, [dose + 0.1 for dose in doses]
    asks = (methodcaller("response", *each, **keywords[about]) for each in asked)
    return replace(study, questions=_untold(*asks))


def _grown(n: int, seed: int, what: str, count: int) -> Study:
    """Draw one period with four covariates, and so many of one thing."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4, n))
    d = rng.normal(0.4 * x[0] + 0.3 * np.tanh(x[1]), size=(count if what == "treatments" else 1, n))
    y = rng.normal(np.tanh(d).mean(axis=0) + x[0] + 0.3 * x[1] ** 2)
    doses = [f"d{k}" for k in range(len(d))]
    data = pd.DataFrame(np.vstack([x, d, y]).T, columns=[*"abce", *doses, "y"])
    roles: dict[str, Any] = {"outcome": "y", "treatment": "d0", "covariates": [*"abce"]}
    ask = methodcaller("contrast", sk.Shift(0.2), sk.Natural())
    if what == "treatments":
        roles["treatment"] = doses
    elif what == "imputations":
        data["a"], roles["missing"] = data["a"].where(rng.random(n) > 0.2), sk.Impute(count)
    elif what == "strata":
        data = data.assign(h=np.arange(n) % count, psu=rng.integers(4, size=n), w=1 + rng.random(n))
        roles |= {"strata": "h", "cluster": "psu", "weights": "w"}
    elif what == "outcome labels":
        data["y"] = pd.qcut(y, count, [f"level {k}" for k in range(count)])
    elif what == "treatment labels":
        chances = softmax(0.5 * np.outer(x[0], np.linspace(-1, 1, count)), axis=1)
        labels = [f"arm {k}" for k in range(count)]
        data["d0"] = np.take(labels, rng.multinomial(1, chances).argmax(axis=1))
        ask = methodcaller("response", labels)
    return Study("DoseResponse", data, roles, _untold(ask))


def _strategies(n: int, seed: int, count: int) -> Study:
    """Compare so many thresholds at which to start a therapy, over six periods."""

    def under(cut: float) -> Any:
        return sk.Start(lambda now: now["x"] < cut, grace=1)

    arms = sk.Strategies({f"under {cut:.2f}": under(cut) for cut in np.linspace(-1, 0.5, count)})
    study = DESIGNS["grace_periods"](n, seed)
    return replace(study, questions=_untold(methodcaller("response", arms)))


ABOUT = ("subgroup", "population", "transitions")
FEWEST = {"treatments": 2, "imputations": 5, "strata": 50, "outcome labels": 2}
FEWEST |= {"treatment labels": 3, "strategies": 3, "periods": 12}
_GROWING: dict[str, Callable[..., Study]] = {what: partial(_grown, what=what) for what in FEWEST}
_GROWING["strategies"] = _strategies
_GROWING["periods"] = lambda n, seed, count: _feedback(n, seed, count, history=2)
STUDIES: dict[str, Design] = {
    "feedback_40": partial(_feedback, periods=40),
    "delayed_40": lambda n, seed: _shifted(lasting(n, np.random.default_rng(seed), periods=40)),
    "therapy_12": _therapy,
    "hiv": _hiv,
    **{name: partial(_first, DESIGNS[name]) for name in ("few_events", "mediation", "feedback_12")},
    "two_mediators": _two_mediators,
    "intricate": partial(_first, random_study),
    "acic": _acic,
    **{about: partial(_repeated, about=about) for about in ABOUT},
    **{
        f"{count} {what}": partial(_GROWING[what], count=count)
        for what, fewest in FEWEST.items()
        for count in (fewest, 10 * fewest)
    },
}

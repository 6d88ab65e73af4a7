"""Each remedy for a refused model or call, followed to the letter, gives a known answer.

The outcome is d1 + 2·d2 and a covariate, with noise of 0.1, and the doses are 0 or 1. So 0.1 is
several standard errors of a contrast, and far less than any wrong reading would be off.
"""

import re
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(300, 3)), columns=["x1", "x2", "e"])
DATA = DATA.assign(d1=RNG.integers(2, size=300), d2=RNG.integers(2, size=300))
DATA = DATA.eval("y = d1 + 2 * d2 + x1 + e / 10")
LAZY = dd.from_pandas(DATA, npartitions=2)
LONG = pd.wide_to_long(DATA.reset_index(), ["x", "d"], "index", "t").reset_index()
ROLES = {"outcome": "y", "treatments": ["d1", "d2"], "covariates": [["x1"], ["x2"]]}


def model(data=DATA, **roles):
    return sk.GFormula(data, **ROLES | roles)


def panel(data=LONG, **roles):
    given = {"id": "index", "time": "t", "outcome": "y", "treatment": "d", "covariates": ["x"]}
    return sk.GFormula.from_long(data, **given | roles)


@cache
def fit():
    return model().fit()


def gain(fitted, high=(1, 1), **keywords):
    return fitted.contrast(high, (0, 0), **keywords).estimate.ravel()[-1]


def written(pattern, message):
    return eval(re.search(pattern, message)[1])


RARE = DATA.assign(d2=pd.Categorical(DATA["d2"].mask(DATA.index == 0, 2)))
OTHER = LONG.query("t == 1")
WAVES = LONG.assign(t=LONG["t"].map({1: "May", 2: "June"}))
REMEDIES = {
    "such as covariates=": (
        lambda: model(covariates=["x1", "x2"]),
        lambda told: gain(model(covariates=written(r"covariates=(.*\]\])", told)).fit()),
    ),
    "use .rename(columns=": (
        lambda: gain(panel().fit(), population=OTHER),
        lambda told: gain(panel().fit(), population=OTHER.rename(columns=written("({.*})", told))),
    ),
    "pd.Categorical(..., ordered=True)": (
        lambda: panel(WAVES),
        lambda _: gain(
            panel(WAVES.assign(t=pd.Categorical(WAVES["t"], ["May", "June"], ordered=True))).fit()
        ),
    ),
    "Call .compute()": (
        lambda: panel(dd.from_pandas(LONG, npartitions=2)),
        lambda _: gain(panel(dd.from_pandas(LONG, npartitions=2).compute()).fit()),
    ),
    "data.compute()": (
        lambda: model(LAZY).dml(),
        lambda _: gain(model(LAZY.compute()).dml(folds=3)),
    ),
    "pd.DataFrame": (
        lambda: model(DATA.to_dict()),
        lambda _: gain(model(pd.DataFrame(DATA.to_dict())).fit()),
    ),
    "Use other units": (
        lambda: model(DATA.eval("x1 = x1 * 1e-120")),
        lambda _: gain(model(DATA.eval("x1 = x1 * 1e-20")).fit()),
    ),
    "leave its rows out": (lambda: model(RARE).dml(), lambda _: gain(model(RARE[1:]).dml(folds=3))),
    "Use fewer folds": (
        lambda: model(DATA.assign(c=DATA.index % 6), cluster="c").dml(folds=7),
        lambda _: gain(model(DATA.assign(c=DATA.index % 6), cluster="c").dml(folds=3)),
    ),
    'Use "loocv"': (
        lambda: model(DATA.assign(c=DATA.index % 30), cluster="c").fit(penalty="gcv"),
        lambda _: gain(model(DATA.assign(c=DATA.index % 30), cluster="c").fit(penalty="loocv")),
    ),
    'Use method="auto"': (
        lambda: model(history=0).fit("paper"),
        lambda _: gain(model(history=0).fit("auto")),
    ),
    "history=1": (lambda: model(markov=True, history=0), lambda _: gain(model(history=1).fit())),
    "sk.Always(dose)": (lambda: gain(fit(), 1), lambda _: gain(fit(), sk.Always(1))),
    "a function of the history": (
        lambda: gain(fit(), sk.Shift(1)),
        lambda _: gain(fit(), lambda history: 1),
    ),
    "a[:, None] and b": (
        lambda: gain(fit(), (np.array([0, 1]), np.array([0, 0, 1]))),
        lambda _: gain(fit(), (np.array([0, 1])[:, None], np.array([0, 0, 1]))),
    ),
    "Use contrast()": (lambda: fit().response(1, 1, derivative=True), lambda _: gain(fit())),
    "Compute medians": (
        lambda: gain(fit(), population=DATA, subgroup=lambda u: u["x1"] > u["x1"].median()),
        lambda _: gain(fit(), population=DATA, subgroup=lambda u: u["x1"] > DATA["x1"].median()),
    ),
    "Widen it": (
        lambda: gain(fit(), subgroup=lambda units: units["x1"] > 3),
        lambda _: gain(fit(), subgroup=lambda units: units["x1"] > 0),
    ),
    "sk.Repeated as its outcome": (
        lambda: gain(fit(), at=2),
        lambda _: gain(model(outcome=sk.Repeated(["e", "y"])).fit(), at=2),
    ),
}


@pytest.mark.parametrize("remedy", REMEDIES)
def test_a_remedy_gives_the_true_effect(remedy):
    refused, followed = REMEDIES[remedy]
    with pytest.raises((ValueError, TypeError), match=re.escape(remedy)) as caught:
        refused()
    assert followed(str(caught.value)) == pytest.approx(3, abs=0.1)


def test_the_remedies_of_an_event_time_give_the_observed_risk():
    """With no loss, the natural course is the share that had the event."""
    data = DATA.assign(t=RNG.exponential(size=300), status=np.arange(300) % 3 + 1)

    def built(**given):
        outcome = sk.EventTime("t", "status", **{"times": 2} | given)
        return model(data, outcome=outcome, treatments=["d1"], covariates=[])

    with pytest.raises(sk.DataError, match="Add each value to one"):
        built()
    with pytest.raises(sk.DataError, match="Add it to the EventTime's `times`"):
        built(competing=[2, 3]).fit().predict(1, at=1)
    found = built(competing=[2, 3], times=[1, 2]).fit().predict(sk.Natural(), at=1)
    assert found == pytest.approx(data.eval("t <= 1 and status == 1").mean())


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    fit().save("~/fit")
    assert (tmp_path / "fit").is_file() and gain(sk.load("~/fit")) == gain(fit())

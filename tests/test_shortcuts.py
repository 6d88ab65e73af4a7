"""What is done for speed changes no answer, and takes nothing from what a fit can resolve."""

import tracemalloc
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import seqkernel as sk
from benchmarks.designs import DESIGNS
from seqkernel.chain import constants


def errors(result, truth):
    """Return how many standard errors a result lies from the truth."""
    return ((result.estimate - truth) / result.to_frame()["std_error"]).item()


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}, {"weights": "w"}])
def test_sketched_leverages_give_the_exact_errors(options, monkeypatch):
    study, rng = DESIGNS["time_varying_10"](4000, 0), np.random.default_rng(0)
    study.data[["site", "w"]] = np.c_[np.arange(4000) // 3, rng.lognormal(size=4000)]
    ask, fit, found = study.questions[0].ask, study.build(**options).fit(), []
    for rows in 1000, np.inf:
        monkeypatch.setattr(constants, "SKETCH_ROWS", rows)
        found.append(ask(deepcopy(fit)).to_frame())
    np.testing.assert_array_equal(found[0].estimate, found[1].estimate)
    # A sketched residual is off by about 0.5% at most, and the errors of many rows average out.
    assert 0 < abs(found[0].std_error / found[1].std_error - 1).max() < 0.005


def test_sums_that_are_whitened_once_give_the_same_answers(monkeypatch):
    study, found = DESIGNS["time_varying_10"](800, 0), []
    for most in constants.MOST_GROWTH, 0:
        monkeypatch.setattr(constants, "MOST_GROWTH", most)
        found.append(study.questions[0].ask(study.build().fit()).to_frame())
    assert 0 < abs((found[0].estimate - found[1].estimate) / found[0].std_error).max() < 1e-4


def test_a_long_panel_is_not_copied_for_each_dose():
    study = DESIGNS["few_events"](300, 0)
    fit = study.build().fit(rank=5)
    tracemalloc.start()
    fit._inquiry.support.model(fit._inquiry.schema.plan.treatments[0])
    one = tracemalloc.get_traced_memory()[0]
    for dose in fit._inquiry.schema.plan.treatments:
        fit._inquiry.support.model(dose)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    table = fit._estimator.study.source.sample.x.nbytes
    assert held - one < 4 * table  # two are remembered, and there are 24 doses


@pytest.mark.slow
def test_a_long_chain_adjusts_for_a_condition_on_its_first_periods():
    found = []
    for rng in map(np.random.default_rng, range(4)):
        x = rng.normal(size=(10, 2000))
        both = 2.0 * ((x[0] > 0) & (x[1] > 0))
        d = rng.normal(0.6 * both * (np.arange(10) > 0)[:, None])
        xs, ds = ([f"{name}{t}" for t in range(10)] for name in "xd")
        data = pd.DataFrame(np.vstack([x, d]).T, columns=xs + ds)
        data["y"] = rng.normal(0.5 * d[-1] + 2 * both, 0.5)
        model = sk.GFormula(data, outcome="y", treatments=ds, covariates=[[c] for c in xs])
        fit = model.fit(rank=100)
        found.append(errors(fit.contrast((*[sk.Natural()] * 9, sk.Shift(0.5)), sk.Natural()), 0.25))
    assert abs(np.mean(found)) < 1.5  # three standard errors of a mean of four


@pytest.mark.slow
def test_a_large_study_adjusts_for_twenty_seasons():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((30_000, 3)), columns=["date", "a", "b"])
    season = np.sin(40 * np.pi * data["date"])
    data["d"] = rng.normal(0.6 * season)
    data["y"] = rng.normal(data["d"] + season)
    fit = sk.DoseResponse(data, outcome="y", treatment="d", covariates=["date", "a", "b"]).fit()
    assert abs(errors(fit.contrast(1, 0), 1)) < 3  # with 32 waves it is over 4


def test_a_protocol_is_found_in_a_column_that_says_nothing_alone():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(3000, 45))).add_prefix("x")
    data = x.assign(d=x["x41"] * (x["x33"] + 0.7) > 0, y=rng.normal(size=3000))
    fit = sk.DoseResponse(data, outcome="y", treatment="d", covariates=list(x)).fit(rank=5)
    with pytest.warns(sk.SupportWarning):
        fit.contrast(True, False)

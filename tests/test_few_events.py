"""Intervals and tests for a 0/1 outcome, where an arm has few events or none."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind
from statsmodels.stats.proportion import confint_proportions_2indep

import seqkernel as sk
from benchmarks.coverage.trials import measure

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of risks clipped at zero


def arms(events, sizes=(50, 450), seed=0):
    y = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)])
    x, m = np.random.default_rng(seed).normal(size=(2, len(y)))
    return pd.DataFrame({"x": x, "m": m, "d": np.repeat([1, 0], sizes), "y": y * 1})


def model(data):
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x"])


@pytest.mark.parametrize("how", ["fit", "dml"])
@pytest.mark.parametrize("events", [(0, 10), (50, 440)], ids=["no event", "nobody spared"])
def test_an_arm_without_variation_is_no_evidence(events, how):
    row = getattr(model(arms(events)), how)().contrast(1, 0).to_frame().iloc[0]
    assert row.p_value > 0.1 and row.conf_low < 0 < row.conf_high
    # Newcombe's interval ignores the covariate, which moves a limit by a small part of the width.
    theirs = confint_proportions_2indep(events[0], 50, events[1], 450, method="newcomb")
    np.testing.assert_allclose([row.conf_low, row.conf_high], theirs, atol=np.ptp(theirs) / 5)


def test_mediated_effects_allow_for_an_arm_without_events():
    roles = {"outcome": "y", "treatment": "d", "mediators": ["m"], "covariates": ["x"]}
    assert (sk.Mediation(arms((0, 10)), **roles).fit().effects(0, 1).to_frame().p_value > 0.1).all()


def test_pooling_keeps_the_allowance():
    results = [model(arms((0, 10), seed=seed)).fit().contrast(1, 0) for seed in range(3)]
    assert sk.pool(results).to_frame().p_value[0] > 0.1


def test_a_clear_effect_is_still_found():
    assert model(arms((10, 10))).fit().contrast(1, 0).to_frame().p_value[0] < 1e-4


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
def test_the_interval_at_one_less_the_p_value_just_reaches_no_effect(scale):
    fit = model(arms((4, 12))).fit()
    p = fit.contrast(1, 0, scale=scale).to_frame().p_value[0]
    low = fit.contrast(1, 0, scale=scale, level=1 - p).to_frame().conf_low[0]
    assert 0.005 < p < 0.2 and low == pytest.approx(float(scale != "difference"), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))  # the empty arm's risk falls on either side of 0
def test_a_ratio_with_no_event_above_the_line_starts_at_zero(seed):
    row = model(arms((0, 30), seed=seed)).fit().contrast(1, 0, scale="ratio").to_frame().iloc[0]
    assert row.conf_low == 0 and row.estimate < 0.1
    assert 0.5 < row.conf_high < 2  # Wilson: 7% / 6.7%


def test_a_risk_with_no_event_behind_it_may_be_zero():
    x, d, u = np.random.default_rng(0).normal(size=(3, 1000))
    data = pd.DataFrame({"x": x, "d": d, "y": (d + u / 3 > 1.2) * 1})
    assert (model(data).fit().response(np.linspace(-1.2, -0.2, 11)).to_frame().conf_low == 0).all()


@pytest.mark.slow
def test_null_studies_with_a_rare_outcome_are_seldom_rejected():
    """The aim is 7%. With 300 runs, a true 5% passes 9% once in 500."""
    rejected = [measure("rare_null", 500, seed)["happened"] for seed in range(300)]
    assert np.mean(rejected) < 0.09


def timed(events, sizes=(50, 450)):
    """Events that are spread evenly up to time 10, at which all the other units are censored."""
    data = arms(events, sizes)
    data["time"] = np.where(data.y, np.random.default_rng(1).uniform(0, 10, len(data)), 10)
    outcome = sk.EventTime("time", "y", times=10)
    return data, sk.GFormula(data, outcome=outcome, treatments=["d"], covariates=["x"])


@pytest.mark.parametrize("how", ["fit", "dml"])
def test_an_arm_that_lost_no_time_is_no_evidence(how):
    """Fisher's exact test gives these two arms' events a p-value of 0.6."""
    fit = getattr(timed((0, 10))[1], how)()
    for scale, null in ("difference", 0), ("ratio", 1):
        row = fit.contrast(1, 0, scale, measure="restricted_mean").to_frame().iloc[0]
        assert row.p_value > 0.1 and row.conf_low < null < row.conf_high
    with pytest.raises(ValueError, match="takes no odds"):
        fit.contrast(1, 0, "odds_ratio", measure="restricted_mean")


def test_with_many_events_restricted_means_have_welchs_interval():
    data, model = timed((400, 500), (1000, 1000))
    row = model.fit().contrast(1, 0, measure="restricted_mean").to_frame().iloc[0]
    theirs = ttest_ind(data.time[:1000], data.time[1000:], equal_var=False).confidence_interval()
    # The covariate's chance imbalance and the score limits' skew are each a few hundredths of it.
    np.testing.assert_allclose([row.conf_low, row.conf_high], theirs, atol=np.ptp(theirs) / 10)

"""Quantiles and chances of the outcome, with intervals."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.pyplot import close
from scipy.stats import norm, poisson
from small_studies import NUMBERS, assert_same, build, quietly, table

import seqkernel as sk
from benchmarks.designs import DESIGNS

SHARES = np.array([0.2, 0.5, 0.8])


def model(data, **options):
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x"], **options)


def widening(n=1500):
    """Under the treatment the outcome is N(0, 1 + 4), and without it N(0, 1 + 1)."""
    rng = np.random.default_rng(0)
    x, u, e = rng.normal(size=(3, n))
    return pd.DataFrame({"x": x, "d": (d := 1 * (x + 1.5 * u > 0)), "y": x + (1 + d) * e})


def assert_near(result, truth):
    """Allow 3.5 standard errors, which a sound row passes with a chance of 99.95%."""
    estimate, error = result.to_frame()[NUMBERS].to_numpy().T
    np.testing.assert_array_less(abs(estimate - np.ravel(truth)), 3.5 * error)


@pytest.fixture(scope="module")
def fit():
    return model(widening()).fit()


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_a_confounded_spread_is_found(method):
    fitted, spreads = getattr(model(widening()), method)(), np.sqrt([[2], [5]])
    assert_near(fitted.response([0, 1], quantile=SHARES), spreads * norm.ppf(SHARES))
    effects = fitted.contrast(1, 0, quantile=SHARES)
    assert_near(effects, np.diff(spreads, axis=0) * norm.ppf(SHARES))
    assert effects.test("equal").p_value < 0.001
    assert_near(fitted.response([0, 1], below=[-1, 2]), norm.cdf([-1, 2] / spreads))


def test_effects_on_quantiles_add_up_and_find_their_truth(quick_truths):
    study = DESIGNS["spread_only"](1000, 0)
    found = study.questions[1].answer(study.build().fit())
    assert (abs(found["estimate"] - found["truth"]) < 3.5 * found["std_error"]).all()
    total, direct, indirect = found["estimate"].to_numpy().reshape(3, -1)
    assert_same(direct + indirect, total)


def test_the_chances_are_those_of_the_distribution_and_invert_the_quantiles(fit):
    quantiles = fit.response(1, quantile=SHARES).estimate
    chances = fit.response(1, below=quantiles)
    assert list(chances.to_frame())[:3] == ["dose_1", "below", "estimate"]
    # Between two points of the grid lie under 2% of the outcomes.
    np.testing.assert_allclose(chances.estimate, SHARES, atol=0.01)
    np.testing.assert_allclose(chances.estimate, fit.distribution(1).cdf(quantiles), atol=0.01)


def test_units_do_not_matter(fit):
    data = widening()
    moved = model(data.assign(y=1000 * data["y"] + 5)).fit()
    ours, theirs = (f.contrast(1, 0, quantile=SHARES).to_frame()[NUMBERS] for f in (fit, moved))
    assert_same(theirs / 1000, ours)


def test_a_count_has_counts_for_quantiles():
    data = widening()
    data["y"] = np.random.default_rng(1).poisson(2 + 3 * data["d"])
    shares = np.array([0.2, 0.41, 0.5, 0.8])  # 0.41 is all but at a jump
    found = model(data).fit().response(0, quantile=shares).to_frame()
    assert (found["estimate"] % 1 == 0).all()
    truth = poisson.ppf(shares, 2)
    assert ((found["conf_low"] <= truth) & (truth <= found["conf_high"])).all()
    assert found["std_error"][1] > 0.4


def test_a_rare_treatment_with_a_large_effect_has_its_own_quantiles():
    rng, shares = np.random.default_rng(0), [0.05, 0.1, 0.5]
    data = pd.DataFrame({"d": 1 * (rng.random(10_000) < 0.03)})
    data["y"] = 20 * data["d"] + rng.normal(size=10_000)
    fitted = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[]).fit()
    found = fitted.response(1, quantile=shares)
    assert_near(found, 20 + norm.ppf(shares))
    assert found.to_frame()["std_error"].max() < 0.25  # twice that of 300 normal draws


def test_rounding_makes_no_effect():
    data = table(1000)
    fitted = build("Mediation", data.assign(y=(4 * data["y"]).round())).fit()
    effects = fitted.effects(0, 0.01, quantile=np.linspace(0.2, 0.8, 61)).to_frame()
    assert (effects["estimate"] != 0).any() and effects["p_value"].min() > 0.05


def test_a_far_tail_is_flagged(fit):
    with pytest.warns(sk.SupportWarning, match="too few outcomes beyond"):
        assert fit.response(1, quantile=[0.5, 0.9995]).supported.tolist() == [True, False]


def test_groups_and_dask_give_the_same_answers():
    data, asked = table(400), {"quantile": [0.4, 0.6]}
    fitted, lazy = (build("GFormula", each).fit() for each in (data, dd.from_pandas(data, 2)))
    with quietly():
        both = fitted.response(0, 0, by="sex", **asked).to_frame()[NUMBERS]
        men = lazy.response(0, 0, subgroup=lambda units: units["sex"] == "Male", **asked)
    assert_same(both[2:], men.to_frame()[NUMBERS])


def test_the_quantile_is_the_axis(fit):
    ax = fit.response([0, 1], quantile=np.linspace(0.1, 0.9, 9)).plot()
    assert ax.get_xlabel() == "quantile" and len(ax.get_legend().get_texts()) == 3
    close("all")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"quantile": 50}, "between 0 and 1"),
        ({"quantile": []}, "between 0 and 1"),
        ({"quantile": [0.5, 0.5]}, "distinct"),
        ({"below": "low"}, "numbers"),
        ({"below": np.nan}, "numbers"),
        ({"below": 0, "quantile": 0.5}, "not both"),
        ({"quantile": 0.9, "scale": "odds_ratio"}, "takes no odds ratio"),
    ],
)
def test_bad_keywords_are_named(fit, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        fit.contrast(1, 0, **keywords)

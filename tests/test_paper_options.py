"""The text's kernels, each regression's own penalty and the published herding, by plain algebra."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_algebra import inverse, median_kernel

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
TWO_PERIODS = {"outcome": "y", "treatments": ["d1", "d2"], "covariates": [["x1"], ["x2"]]}


def two_periods(n, seed):
    values = np.random.default_rng(seed).normal(size=(n, 5)).cumsum(axis=1)
    return pd.DataFrame(values, columns=["x1", "d1", "x2", "d2", "y"])


def test_the_text_gives_discrete_columns_the_indicator(tmp_path):
    rng, n = np.random.default_rng(0), 60
    data = pd.DataFrame(rng.normal(size=(n, 4)) * [1, 30, 1, 1], columns=["a", "b", "d", "y"])
    data = data.assign(site=rng.choice([*"uvw"], n), sex=rng.integers(1, 3, n), m=data["d"] > 0.3)
    roles = {"treatment": "d", "mediators": ["m"], "covariates": ["a", "site", "b", "sex"]}
    model = sk.Mediation(data, outcome="y", **roles)
    fit = model.fit("paper", kernels="text", penalty=[0.01, 0.02])

    K = {c: median_kernel(data[c], 2)(data[c], data[c]) for c in "abd"}
    K |= {c: 1.0 * np.equal.outer(*[data[c].to_numpy()] * 2) for c in ("site", "sex", "m")}
    K_x = K["a"] * K["b"] * K["site"] * K["sex"]
    K_d, K_new = median_kernel(data["d"], 2)([-0.5, 0.8], data["d"])
    alpha = inverse(K["d"] * K["m"] * K_x, 0.02) @ data["y"]
    embedded = K["m"] @ inverse(K["d"] * K_x, 0.01)
    expected = np.mean([alpha @ (K_new * (embedded @ (K_d * row)) * row) for row in K_x])

    fit.save(tmp_path / "fit")
    for each in fit, sk.load(tmp_path / "fit"):
        assert_allclose(each.predict(-0.5, 0.8), expected, atol=1e-10)
    assert abs(model.fit("paper", penalty=[0.01, 0.02]).predict(-0.5, 0.8) - expected) > 1e-3
    with pytest.raises(TypeError, match='under method="paper", "text"'):
        model.fit(kernels="text")


def test_cross_fitting_takes_the_texts_kernels():
    data = sk.datasets.simulate_mediation(150, binary=True).data.eval("m = m > 0")
    model = sk.Mediation(data, outcome="y", treatment="d", mediators=["m"], covariates=["x"])
    spelt = {"m": sk.kernels.Indicator(), "x": sk.kernels.Gaussian(median="column")}
    named, given = (model.dml("paper", kernels=k, trim=0.05).predict(0, 1) for k in ("text", spelt))
    assert_allclose(named, given)


def weights_in(other, study, first, last):
    """Return the weights on the outcomes at doses (0.2, -0.3), by Algorithm C.1, part 3."""
    scales = {c: study[["d1", "d2"]] if c[0] == "d" else study[c] for c in study}

    def k(c, a, b):
        return median_kernel(np.ravel(scales[c]))(np.ravel(a[c]), b[c]).squeeze()

    at = {"d1": 0.2, "d2": -0.3}
    inner = inverse(k("d1", other, other) * k("x1", other, other), first)
    later = k("x2", study, other) @ inner @ (k("d1", at, other) * k("x1", other, other)).T
    mean = k("d1", at, study) * k("d2", at, study) * (k("x1", study, other) * later).mean(axis=1)
    return inverse(np.prod([k(c, study, study) for c in ("x1", "d1", "x2", "d2")], 0), last) @ mean


def test_a_population_and_a_distribution_have_penalties_of_their_own():
    study, other = two_periods(50, 0), two_periods(40, 1) + 0.3
    fit = sk.GFormula(study, **TWO_PERIODS).fit("paper", penalty=[0.01, 0.02])
    for given, used in (None, 0.01), (0.2, 0.2), ([0.001], 0.001), (None, 0.01):
        there = sk.Population(other, transitions=True, penalty=given)
        expected = weights_in(other, study, used, 0.02)
        assert_allclose(fit.predict(0.2, -0.3, population=there), expected @ study["y"])
        assert_allclose(fit.distribution(0.2, -0.3, population=there).weights, expected)
        law = fit.distribution(0.2, -0.3, population=there, penalty=0.005)
        assert_allclose(law.weights, weights_in(other, study, used, 0.005))


def test_those_penalties_can_be_tuned_when_the_fits_are_given():
    model, other = sk.GFormula(two_periods(50, 0), **TWO_PERIODS), two_periods(40, 1)
    tuned, given = model.fit("paper", penalty="gcv"), model.fit("paper", penalty=0.5)
    found = given.distribution(
        0, 0, population=sk.Population(other, True, penalty="gcv"), penalty="gcv"
    )
    assert_allclose(
        found.weights, tuned.distribution(0, 0, population=sk.Population(other, True)).weights
    )


def test_cross_fitting_takes_a_populations_penalty():
    study, other = (sk.datasets.simulate_time_varying(120, binary=True, seed=s) for s in (0, 1))
    fit = sk.GFormula(study.data, **study.roles).dml("paper", penalty=0.01, trim=0.05)
    default, same, large = (
        fit.predict(1, 1, population=sk.Population(other.data, True, penalty=p), debias=False)
        for p in (None, 0.01, 1e9)
    )
    assert default == same and abs(large) < 1e-6 < abs(same)  # a vast penalty leaves nothing


def test_a_penalty_that_would_do_nothing_is_refused():
    model, other = sk.GFormula(two_periods(50, 0), **TWO_PERIODS), two_periods(40, 1)
    paper, auto = model.fit("paper"), model.fit()
    with pytest.raises(ValueError, match="needs transitions=True"):
        paper.predict(0, 0, population=sk.Population(other, penalty=0.1))
    with pytest.raises(ValueError, match="or 1 of them"):
        paper.predict(0, 0, population=sk.Population(other, True, penalty=[0.1, 0.1]))
    with pytest.raises(ValueError, match='Only method="paper"'):
        auto.predict(0, 0, population=sk.Population(other, True, penalty=0.1))
    with pytest.raises(ValueError, match='Only method="paper"'):
        auto.distribution(0, 0, penalty=0.1)


@pytest.mark.filterwarnings("ignore:The weights sum to")
def test_herding_is_the_published_algorithm_over_every_outcome():
    study = two_periods(1100, 0)
    law, y = (
        sk.GFormula(study, **TWO_PERIODS).fit("paper").distribution(0, 0),
        study["y"].to_numpy(),
    )
    K, chosen = median_kernel(y)(y, y), []
    for j in range(1, 61):
        chosen.append(np.argmax(K @ law.weights - K[chosen].sum(axis=0) / (j + 1)))
    assert_array_equal(law.sample(60), y[chosen])


def test_herding_warns_of_weights_that_do_not_sum_to_one():
    y = np.linspace(-3, 3, 200)
    shares = np.exp(-(y**2)) / np.exp(-(y**2)).sum()
    whole, part = (
        sk.Distribution(y, total * shares, sk.kernels.Gaussian(0.7), "y", "", _published=True)
        for total in (1, 0.8)
    )
    with warnings.catch_warnings(action="error"):
        assert np.mean(abs(whole.sample(200)) > 2.5) < 0.02
    with pytest.warns(UserWarning, match="sum to 0.800.*too heavy"):
        assert np.mean(abs(part.sample(200)) > 2.5) > 0.05  # the law has 0.0004 there


def test_herding_warns_where_a_little_weight_would_land_on_an_outlier():
    y = np.exp(np.random.default_rng(0).normal(size=1000))
    law = sk.Distribution(y, np.full(1000, 0.99e-3), sk.kernels.Gaussian(1), "y", "", True)
    with pytest.warns(UserWarning, match="sum to 0.990"):
        assert law.sample(1000).var() > 1.1 * y.var()


@pytest.mark.parametrize("kernels", ["text", {("a", "b"): sk.kernels.Indicator()}])
def test_indicator_kernels_warn_of_a_population_that_matches_nobody(kernels):
    study = two_periods(200, 0).eval("a = x1 > 0\nb = x1 > 1")
    model = sk.GFormula(study, outcome="y", treatments=["d1"], covariates=[["a", "b"]])
    fit = model.fit("paper", kernels=kernels, penalty=1e-4)
    with warnings.catch_warnings(action="error"):
        fit.predict(0, population=study.head(50))
    with pytest.raises(sk.DataError, match="10 of the population's rows match no unit"):
        fit.predict(
            0, population=pd.concat([study.head(50), study.head(10).assign(a=False, b=True)])
        )


def test_weights_that_fall_short_warn_only_if_the_outcome_is_far_from_zero():
    data = two_periods(400, 0).eval("a = x1 > 0\nlost = x1 > 0 and x2 > 1.5\nb = lost")
    roles = {
        "outcome": "y",
        "treatments": ["d1"],
        "covariates": [["a", "b"]],
        "censoring": ["lost"],
    }
    data["y"] = np.random.default_rng(1).normal(size=400)

    def mean(level):
        study = data.assign(y=(data["y"] + level).mask(data["lost"]))
        return sk.GFormula(study, **roles).fit("paper", kernels="text", penalty=1e-4).predict(0)

    with pytest.warns(sk.SupportWarning, match="do not add up to one"):
        assert abs(mean(10) - 10 * (1 - data["lost"].mean())) < 0.3  # three standard errors
    with warnings.catch_warnings(action="error", category=sk.SupportWarning):
        mean(0)


def test_the_text_warns_where_no_two_units_match():
    rng, flags = np.random.default_rng(0), [f"x{j}" for j in range(15)]
    data = pd.DataFrame(rng.random((80, 15)) < 0.5, columns=flags)
    data[["d", "y"]] = rng.normal([0, 5], size=(80, 2))
    model = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[flags])
    with pytest.warns(sk.SupportWarning, match="few units resemble each other"):
        assert model.fit("paper", kernels="text").predict(0) < 4
    with warnings.catch_warnings(action="error"):
        sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x0"]).fit(
            "paper", kernels="text"
        )


def test_slopes_of_effects_and_of_the_papers_table():
    study = sk.datasets.simulate_mediation(60)
    fit, h = sk.Mediation(study.data, **study.roles).fit("paper"), np.array([-1e-5, 1e-5])

    def slope(values):
        return np.diff(values).item() / 2e-5

    total, direct, _ = fit.effects(0, 1, derivative=True).estimate
    assert_allclose(direct, slope(fit.predict(0, 1 + h)), rtol=1e-5)
    assert_allclose(total, slope(fit.predict(1 + h, 1 + h)), rtol=1e-5)
    tabled = slope(fit.predict(1, 1 + h)) - slope(fit.predict(0, 0 + h))
    assert_allclose(fit.contrast((1, 1), (0, 0), derivative=True).estimate, tabled, rtol=1e-5)

"""Corners, jumps, rough covariates and thin doses get a right answer or a warning."""

import numpy as np
import pandas as pd
import pytest

import seqkernel as sk
from benchmarks.designs import DESIGNS


def study(curve, n, seed=0, noise=0.3):
    x, u, e = np.random.default_rng(seed).normal(size=(3, n))
    d = 0.4 * x + u
    return pd.DataFrame({"x": x, "d": d, "y": curve(d) + x + noise * e})


def model(data, covariates=("x",), **options):
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=list(covariates), **options)


def step(d):
    return 1.0 * (d > 0.3)


def assert_holds(result, truth, largest):
    """3.5 standard errors are passed by chance once in 2,000; `largest` keeps that meaningful."""
    frame = result.to_frame()
    assert (abs(frame.estimate - truth) < 3.5 * frame.std_error).all(), frame
    assert (frame.std_error < largest).all() and result.supported.all(), frame


def test_a_contrast_with_the_dose_at_a_corner():
    fit = model(study(lambda d: abs(d - 0.3), 20_000)).fit()
    assert_holds(fit.contrast([-0.7, 1.3], 0.3), 1, 0.04)
    assert_holds(fit.response([-0.3, 0.9], derivative=True), [-1, 1], 0.15)


@pytest.mark.parametrize("design", ["plain", "weights", "cluster", "censoring"])
def test_a_jump_is_crossed_whole_and_flagged(design):
    data, rng = study(step, 3000), np.random.default_rng(1)
    options = {} if design == "plain" else {design: design}
    data = data.assign(weights=rng.uniform(0.5, 2, 3000), cluster=np.arange(3000) // 5)
    if design == "censoring":
        lost, options = rng.random(3000) < 0.2, {"censoring": ["lost"]}
        data = data.assign(lost=lost, y=data.y.mask(lost))
    fit = model(data, **options).fit()
    across = fit.contrast(0.55, 0.05)
    # 200 effective units a side give an error of 0.03. The plug-in misses by over ten times that.
    assert abs(across.estimate[0] - 1) < 3.5 * 0.03 and across.supported.all()
    with pytest.warns(sk.SupportWarning, match="jump"):
        assert fit.response([0.05, 0.3, 0.55]).supported.tolist() == [True, False, True]


def test_a_policy_that_piles_units_up_at_a_jump_is_flagged():
    fit = model(study(step, 1500)).fit()
    with pytest.warns(sk.SupportWarning, match="jump"):
        assert not fit.contrast(lambda h: np.minimum(h.d, 0.3), sk.Natural()).supported.any()
    assert fit.contrast(sk.Shift(0.3), sk.Natural()).supported.all()
    assert "either side of the jump" in " ".join(fit.check(0.3).to_frame().detail)


def test_a_jump_among_the_highest_doses_is_flagged():
    fit = model(study(lambda d: 2.0 * (d > 2.2), 3000)).fit()
    with pytest.warns(sk.SupportWarning, match="jump"):
        assert fit.response([1, 2.2]).supported.tolist() == [True, False]


def test_a_jump_that_acts_through_the_mediator():
    data = study(step, 3000).rename(columns={"y": "m"})
    data["y"] = data.m + 0.5 * data.d + 0.3 * np.random.default_rng(1).normal(size=3000)
    fit = sk.Mediation(data, outcome="y", treatment="d", mediators=["m"], covariates=["x"]).fit()
    assert_holds(fit.response([0.1, 0.5], 0.5), [0.25, 1.25], 0.1)


def test_a_saved_fit_keeps_its_jump(tmp_path):
    fit = model(study(step, 1000)).fit()
    fit.save(tmp_path / "step.fit")
    with pytest.warns(sk.SupportWarning, match="jump"):
        before, after = (f.response([0, 0.3, 1]) for f in (fit, sk.load(tmp_path / "step.fit")))
    np.testing.assert_allclose(after.to_frame().estimate, before.to_frame().estimate)
    assert after.supported.tolist() == [True, False, True]


@pytest.mark.parametrize(("curve", "noise"), [(np.square, 0.3), (lambda d: np.sin(3 * d), 1)])
def test_a_strong_bend_is_not_taken_for_a_jump(curve, noise):
    """One of 30 ramps passes its charge by chance in under one study of 20; four of 8 are rare."""
    fits = [model(study(curve, 1000, seed, noise)).fit() for seed in range(8)]
    assert sum(bool(fit._estimator.jumps(1)) for fit in fits) < 4


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
def test_the_allowance_grows_where_doses_are_thin(monkeypatch):
    fit = model(study(np.sin, 1000)).fit()
    allowed = fit.response([0, 2.9]).to_frame()
    monkeypatch.setattr("seqkernel.chain.constants.ALLOWANCE", 0)
    bare = model(study(np.sin, 1000)).fit().response([0, 2.9]).to_frame()
    added = allowed.std_error**2 - bare.std_error**2
    assert allowed.estimate.equals(bare.estimate) and added[1] > 5 * added[0] > 0


@pytest.mark.parametrize("estimator", ["fit", "dml"])
def test_by_follows_a_step_in_the_modifier_and_flags_the_step(estimator):
    age, x, e = (rng := np.random.default_rng(0)).normal(
        [[50], [0], [0]], [[12], [1], [1]], (3, 3000)
    )
    d = rng.binomial(1, 0.5 + 0.2 * np.tanh(x))
    data = pd.DataFrame({"age": age, "x": x, "d": d, "y": x + 2 * d * (age > 55) + e})
    fit = getattr(model(data, ["age", "x"]), estimator)()
    # A spline on the same knots is off by over 0.6 at the two inner ages.
    assert_holds(fit.contrast(1, 0, by={"age": [45, 53.5, 56.5, 65]}), [0, 0, 2, 2], 0.25)
    (low, high), *_ = np.vstack(fit._estimator.jumps(0))
    with pytest.warns(sk.SupportWarning, match="step"):
        assert not fit.contrast(1, 0, by={"age": (low + high) / 2}).supported.any()


SHARP = {
    "two signs": lambda x: x[0] * x[1] > 0,
    "three signs": lambda x: x[0] * x[1] * x[2] > 0,
    "a quadrant": lambda x: (x[0] > -0.3) & (x[1] > 0.2),
    "a sum": lambda x: x[0] + x[1] > 0,
}


@pytest.mark.parametrize("edge", SHARP)
def test_a_confounder_with_a_sharp_edge_in_several_columns(edge, tmp_path):
    """The dose does nothing. Lines alone find 0.2 to 0.7."""
    values = np.random.default_rng(0).normal(size=(6, 2000))
    values[4:] += 1.7 * SHARP[edge](values)
    fit = model(pd.DataFrame(values.T, columns=list("abcedy")), "abce").fit()
    assert_holds(fit.contrast(1.3, 0.3), 0, 0.1)
    fit.save(tmp_path / "fit")
    assert sk.load(tmp_path / "fit").predict(1.3) == fit.predict(1.3)


def test_products_that_the_dose_hides_from_the_outcome_are_found():
    """The dose's line takes up most of them. Missing them gives a bias of 0.17, or 2.5 errors."""
    rows = []
    for seed in range(4):
        x = np.random.default_rng(seed).normal(size=(8, 1500))
        g = (x[0] * x[1] + x[2] * x[3] + x[4] * x[5]) / np.sqrt(3)
        x[6:] = g + 0.7 * x[6], 0.3 * g + x[7]
        data = pd.DataFrame(x.T, columns=list("abcefgdy"))
        rows.append(model(data, "abcefg").fit().contrast(1, -1).estimate[0])
    assert abs(np.mean(rows)) < 0.1  # least squares on the true terms has an error of 0.037


def test_a_step_too_far_out_to_cut_at_is_flagged():
    x, d, e = np.random.default_rng(0).normal(size=(3, 2000))
    fit = model(pd.DataFrame({"x": x, "d": d, "y": d * (1 + 2 * (x > 1.7)) + e})).fit()
    with pytest.warns(sk.SupportWarning, match="step"):
        assert fit.contrast(1, 0, by={"x": [-1, 1.5, 1.9]}).supported.tolist() == [
            True,
            False,
            False,
        ]


def test_a_bend_in_an_earlier_dose_widens_the_interval_though_only_the_last_step_sees_it():
    """The first step's target is nearly exact, so its own allowance is next to nothing."""
    x, d, e = np.random.default_rng(0).normal(size=(3, 1000))
    data = pd.DataFrame({"x": x, "d": d, "d2": np.roll(e, 1), "y": np.tanh(2 * d) + x + e})
    two = sk.GFormula(data, outcome="y", treatments=["d", "d2"], covariates=[["x"], []]).fit()
    errors = (
        two.contrast((0.3, sk.Natural()), (-0.3, sk.Natural())),
        model(data).fit().contrast(0.3, -0.3),
    )
    first, second = (each.to_frame().std_error[0] for each in errors)
    assert 0.9 < first / second < 1.5  # the second dose does nothing, and cannot add precision


def test_a_mostly_zero_dose_costs_little_more_than_its_few_treated_units():
    """The 150 treated units give even a line an error of 0.11 at the highest dose."""
    studies = [DESIGNS["mostly_zero_doses"](500, seed) for seed in range(6)]
    rows = pd.concat(each.questions[1].answer(each.build().fit()) for each in studies)
    assert np.sqrt(((rows.estimate - rows.truth) ** 2).mean()) < 2 * 0.11


def test_both_jumps_of_a_window_are_flagged():
    for seed in range(3):
        fit = model(study(lambda d: step(d + 1) - step(d), 2000, seed)).fit()
        with pytest.warns(sk.SupportWarning, match="jump"):
            assert fit.response([-0.7, -0.2, 0.3]).supported.tolist() == [False, True, False]


def test_jumps_in_a_dose_of_few_values_are_not_explained_away():
    x, e = (rng := np.random.default_rng(0)).normal(size=(2, 2000))
    d = rng.integers(11, size=2000) * 1.0
    data = pd.DataFrame({"x": x, "d": d, "y": 4 * ((d > 2) & (d < 7)) + x + e})
    # Each dose has about 180 units, so its mean is known to 0.075, with the covariate's 0.02.
    assert_holds(model(data).fit().response([2, 3, 6, 7]), [0, 4, 4, 0], 0.15)


def test_rough_confounders_cost_little_precision():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 4))
    rough = 2.0 * (x[:, 0] > 0.3) - 2.0 * (x[:, 1] > -0.4) + 1.5 * np.sin(4 * x[:, 2])
    d = 0.15 * rough + rng.normal(size=3000)
    data = pd.DataFrame(x, columns=list("abce")).assign(d=d)
    data["y"] = d + 0.3 * rng.normal(size=3000)
    known = model(data, "abce").fit().contrast(0.5, -0.5).to_frame().std_error[0]
    # The rough part has 34 times the noise's variance, so this leaves under 4% of it unexplained.
    result = model(data.assign(y=data.y + rough), "abce").fit().contrast(0.5, -0.5)
    assert_holds(result, 1, 1.5 * known)


def test_single_precision_moves_no_estimate():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 8))
    d = np.tanh(x[:, 0] * x[:, 1]) + rng.normal(size=1500)
    y = np.sin(d) + x[:, 0] * x[:, 1] + np.cos(x[:, 2] + x[:, 3]) + rng.normal(size=1500) / 2
    data = pd.DataFrame(x, columns=list("abcefghi")).assign(d=d, y=y)
    first, other = (
        model(table, "abcefghi").fit().response([-1, 0, 1]).to_frame()
        for table in (data, data.astype("float32"))
    )
    assert (abs(other.estimate - first.estimate) < 0.15 * first.std_error).all()

"""Tables, intervals, pooling, sensitivity and plots, from made-up estimates."""

import itertools
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from seqkernel.report.estimates import reported
from seqkernel.report.inference.intervals import Joint, Labels
from seqkernel.report.pooling import pool

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high", "ess"]
NAMES = {"d": "hours before", "d_new": "hours", "dose_1": "_pay in $ <b>$^", "dose_2": "estimate"}
STEPS = ("treatment and mediator", "mediator and outcome")


def build(
    what, estimate, covariance, *, keys=None, df=np.inf, ess=100.0, level=0.95, benchmark=None
):
    n = len(estimate)
    k = n // 2 if what in ("ratio", "odds_ratio", "proportion") else n
    keys = pd.DataFrame({"dose_1": np.arange(k, dtype=float)}) if keys is None else keys
    joint = Joint(
        np.array(estimate, float),
        None if covariance is None else np.array(covariance, float),
        np.full(n, ess),
        np.arange(n) < max(0.85 * n, 2),
        df,
        np.tile([0.2, 0.3], (n, 1)),
    )
    labels = Labels(keys, NAMES, "pay", "Effect on pay", frozenset({"arm"}), STEPS)
    return reported(what, labels, joint, level, 0, benchmark)


def strengths(names):
    return np.array([0.1 * len(names)]), np.array([0.2])


@pytest.mark.parametrize("what", ["mean", "slope", "difference", "ratio", "proportion"])
def test_columns_copies_and_pickling(what):
    result = build(what, [0.5, 0.4, 0.3, 0.6], np.eye(4) / 400)
    frame = result.to_frame()
    tested = ["p_value"] if what in ("slope", "difference", "ratio") else []
    assert list(frame) == ["dose_1", *COLUMNS, *tested]
    assert_allclose(np.diag(result.cov()), frame.std_error**2)
    assert (frame.band_low < frame.conf_low).all() and (frame.conf_high < frame.band_high).all()
    edited = result.to_frame()
    result.cov()[:], result.estimate[:], edited.iloc[:] = 9, 9, 9
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), frame)
    bare = build(what, [0.5, 0.4, 0.3, 0.6], None).to_frame()
    assert bare[COLUMNS[1:-1] + tested].isna().all().all()
    assert_allclose(bare.estimate, frame.estimate)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "0.95", None, True])
def test_bad_level(level):
    with pytest.raises(ValueError, match="level must be"):
        build("mean", [1], [[1]], level=level)


@pytest.mark.parametrize("df", [5, np.inf])
def test_band_covers(df):
    covariance = 0.8 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    frame = build("mean", np.zeros(20), covariance, df=df).to_frame()
    draws = stats.multivariate_t(shape=covariance, df=df, seed=1).rvs(40_000)
    # Both sets of draws together have a standard error of 0.0027.
    assert (np.abs(draws) < frame.band_high.to_numpy()).all(1).mean() == pytest.approx(
        0.95, abs=0.011
    )
    assert_allclose(frame.conf_high, stats.t.ppf(0.975, df))


def test_band_ignores_rounding_error():
    smooth = np.exp(-(np.subtract.outer(np.arange(40), np.arange(40)) ** 2) / 30)
    noise = 1e-14 * np.random.default_rng(0).normal(size=(40, 40))
    a, b = (build("mean", np.ones(40), c).to_frame() for c in (smooth, smooth + noise + noise.T))
    assert_allclose(a.band_high, b.band_high, rtol=1e-9)


def test_zero_variance():
    frame = build("difference", [1e-17, 1], np.diag([-1e-18, 1])).to_frame()
    assert frame.loc[0, COLUMNS[:-1]].eq(0).all() and frame.p_value[0] == 1
    assert frame.band_high[1] == frame.conf_high[1]
    same = build("ratio", [0.3, 0.3], np.ones((2, 2))).to_frame()
    assert same[["estimate", "conf_low", "band_high", "p_value"]].eq(1).all().all()
    with pytest.warns(UserWarning, match="undefined"):
        undefined = build("proportion", [0, 0], np.zeros((2, 2)))
    assert undefined.to_frame().conf_high[0] == np.inf


def test_a_wild_row_does_not_erase_the_others():
    result = build("difference", [1, 2, 3, 4, 5, 6, 1e15], np.diag([1] * 6 + [1e28]))
    assert not result.supported[-1] and result.to_frame().std_error[0] == result.estimate[0] == 1


def test_binary_means():
    frame = build("binary", [0.03], [[1e-5]]).to_frame()
    assert_allclose(frame.iloc[0, 3:5], proportion_confint(3, 100, method="wilson"))
    clustered = build("binary", [0.5], [[0.01]]).to_frame()
    assert_allclose(clustered.iloc[0, 3:5], proportion_confint(12.5, 25, method="wilson"))
    with pytest.warns(UserWarning, match="clipped"):
        low = build("binary", [-0.01], [[0]]).to_frame()
    assert low.estimate[0] == low.conf_low[0] == 0 < low.conf_high[0]


@pytest.mark.parametrize(("scale", "mean"), [("ratio", 0), ("odds_ratio", 1)])
def test_ratio_refusals(scale, mean):
    with pytest.raises(ValueError, match="scale"):
        build(scale, [0.5, mean], np.eye(2))


def test_names_are_escaped_and_never_clash():
    result = build("mean", [1], [[1]], keys=pd.DataFrame({"dose_1": [1], "dose_2": ["<i>"]}))
    assert "estimate (dose_2)" in repr(result)
    assert "<b>" not in result._repr_html_() and "<i>" not in result._repr_html_()
    assert r"\_pay in \$" in result.summary().as_latex()


def test_pool_follows_the_textbook():
    values = np.array([[1.0, 2.0], [1.5, 2.2], [0.7, 2.9]])
    pooled = pool(build("difference", row, np.eye(2), df=20) for row in values)
    total = np.eye(2) + 4 / 3 * np.cov(values.T)
    share = 1 - 1 / np.diag(total)
    old, observed = 2 / share**2, 21 / 23 * 20 * (1 - share)
    half = stats.t.ppf(0.975, old * observed / (old + observed)) * np.sqrt(np.diag(total))
    assert_allclose(pooled.cov(), total)
    assert_allclose(pooled.to_frame().conf_high, values.mean(0) + half)


@pytest.mark.parametrize("what", ["mean", "difference", "ratio", "proportion"])
def test_pooling_copies_changes_nothing(what):
    result = build(what, [0.1, 0.7, 0.3, 0.6], np.eye(4) / 900)
    pd.testing.assert_frame_equal(pool([result] * 3).to_frame(), result.to_frame())


def test_ratios_pool_on_the_log_scale():
    results = [build("ratio", [top, 1], np.eye(2) / 100, benchmark=strengths) for top in (1, 4)]
    pooled = pickle.loads(pickle.dumps(pool(results)))
    assert_allclose(pooled.estimate, 2)
    within = np.mean([(r.to_frame().std_error / r.estimate) ** 2 for r in results])
    assert_allclose(pooled.cov() / 4, within + 1.5 * np.log(4) ** 2 / 2)
    assert_allclose(pooled.sensitivity(benchmark="age").to_frame().benchmark_outcome_r2, 0.1)


def test_pool_refusals():
    one = build("mean", [1], [[1]])
    for other, message in [
        (build("slope", [1], [[1]]), "same kind"),
        (build("mean", [1, 2], np.eye(2)), "different rows"),
        (build("mean", [1], None), "needs standard errors"),
        (pool([one, one]), "already pooled"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool([one, other])
    with pytest.raises(ValueError, match="at least two"):
        pool(one)
    with pytest.raises(TypeError, match="takes Estimates"):
        pool([one, one.to_frame()])


@pytest.mark.parametrize(
    ("what", "values", "null"), [("difference", [0.4], 0), ("ratio", [2, 1.5], 1)]
)
def test_robustness_values_erase(what, values, null):
    result = build(what, values, np.eye(len(values)) / 100, benchmark=strengths)
    row = result.sensitivity(0.2, 0.2, benchmark=["age", "sex"]).to_frame().iloc[0]
    assert row.benchmark_bound_low == pytest.approx(row.bound_low)
    for strength, end in (
        (row.robustness_value, "bound_low"),
        (row.robustness_value_conf, "conf_low"),
    ):
        assert_allclose(result.sensitivity(strength, strength).to_frame()[end], null, atol=1e-9)
    assert_allclose(result.sensitivity(0, 0).to_frame().conf_low, result.to_frame().conf_low)


def test_steps_add_up():
    report = build("difference", [0.01], [[1]]).sensitivity(0.5, 0.2)
    frame = report.to_frame()
    bounds = frame[[*(f"bias_bound: {step}" for step in STEPS), "bias_bound"]].iloc[0]
    assert_allclose(bounds, np.array([0.2, 0.3, 0.5]) * np.sqrt(0.125))
    assert frame.robustness_value_conf[0] == 0 and STEPS[1] in repr(report)


def test_sensitivity_refusals():
    effect = build("difference", [1], [[1]])
    for result, options, message in [
        (build("mean", [1], [[1]]), {}, "not means"),
        (build("proportion", [1, 2], np.eye(2)), {}, "proportion mediated"),
        (build("difference", [1], None), {}, "needs standard errors"),
        (replace(effect, _joint=replace(effect._joint, confounding=None)), {}, "weights"),
        (effect, {"outcome_r2": 3}, "outcome_r2"),
        (effect, {"treatment_r2": 1}, "below 1"),
        (effect, {"benchmark": "age"}, "not available"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.sensitivity(**options)


def on_grid(what, **doses):
    keys = pd.DataFrame(itertools.product(*doses.values()), columns=list(doses))
    signal = np.sin(keys.select_dtypes("number").sum(axis=1).to_numpy() / 20)
    if "effect" in keys:
        signal = signal * np.resize([1, 0.7, 0.3], len(keys))
    paired = what in ("ratio", "proportion")
    values = np.r_[2 + signal, np.full(len(keys), 2)] if paired else signal
    return build(what, values, np.eye(len(values)) / 200, keys=keys)


HOURS, EFFECTS = np.linspace(0, 40, 9), ["total", "direct", "indirect"]
GRIDS = {
    "curve": {"dose_1": HOURS, "dose_2": [4.0]},
    "surface": {"dose_1": HOURS, "dose_2": HOURS},
    "slices": {"dose_1": HOURS, "dose_2": HOURS, "dose_3": HOURS[:3]},
    "levels": {"arm": ["a", "b"], "dose_2": HOURS},
    "policies": {"dose_1": ["Shift(0.5)", "Natural()", 3.0]},
    "one effect": {"d": [0.0], "d_new": [10.0], "effect": EFFECTS},
    "effect forest": {"d": [0, 10], "d_new": [5, 10, 20], "effect": EFFECTS},
    "effect curves": {"d": [0.0], "d_new": HOURS, "effect": EFFECTS},
    "effect surfaces": {"d": HOURS, "d_new": HOURS, "effect": EFFECTS},
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("grid", GRIDS)
def test_plots(grid):
    before, result = dict(plt.rcParams), on_grid("difference", **GRIDS[grid])
    axes = np.ravel(result.plot())
    axes[0].figure.canvas.draw()
    assert len(axes) == (3 if "effect" in grid else 1)
    assert (len(axes[0].figure.axes) > len(axes)) == ("surface" in grid)  # a colour bar
    given = plt.subplots()[1]
    assert result.plot(ax=given) is given and given.has_data()
    assert {**plt.rcParams, "backend": None} == {**before, "backend": None}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("what", ["mean", "ratio", "proportion"])
@pytest.mark.parametrize("kind", ["surface", "slices", "forest"])
def test_plots_of_other_kinds(what, kind):
    result = on_grid(what, d=HOURS[:4], d_new=HOURS[:4])
    bare = replace(result, _joint=replace(result._joint, covariance=None))
    assert result.plot(kind=kind).has_data() and bare.plot(kind=kind).has_data()


def test_plot_refusals():
    result = on_grid("difference", **GRIDS["one effect"])
    for options in ({"kind": "pie"}, {"kind": "surface"}, {"kind": "curve"}, {"ax": [1, 2]}):
        with pytest.raises(ValueError, match=r"kind|Axes"):
            result.plot(**options)
    with pytest.raises(ValueError, match="row must be"):
        result.sensitivity().plot(row=3)


@pytest.mark.parametrize(("grid", "axis"), [("effect curves", "y"), ("effect forest", "x")])
def test_a_later_row_does_not_clip_an_earlier_one(grid, axis):
    wide = on_grid("difference", **GRIDS[grid])
    narrow = build("difference", wide.estimate / 10, wide.cov() / 100, keys=wide._labels.keys)
    axes = plt.subplots(2, 3, **{f"share{axis}": True})[1]
    limits = getattr(wide.plot(ax=axes[0])[0], f"get_{axis}lim")
    before = limits()
    narrow.plot(ax=axes[1])
    assert limits() == before


@pytest.mark.parametrize("estimate", [0.05, 0.4, -1.5])
def test_contour_labels_lie_inside_the_axes(estimate):
    ax = build("difference", [estimate], [[0.001]]).sensitivity().plot()
    ax.figure.canvas.draw()
    corners = [corner for label in ax.texts for corner in label.get_window_extent().corners()]
    assert corners and all(ax.bbox.contains(*corner) for corner in corners)


def test_sensitivity_fits_a_page():
    report = on_grid("difference", **GRIDS["one effect"]).sensitivity()
    assert max(map(len, repr(report).splitlines())) <= 100
    assert "hours before = 0, hours = 10" in repr(report)

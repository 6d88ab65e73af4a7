"""Paths through blocks, controlled effects, ratios of effects and the split of a policy."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.pyplot import close
from small_studies import NUMBERS, assert_same, build, quietly, table

import seqkernel as sk
from benchmarks.designs import DESIGNS

BLOCKS = [["m"], ["d2", "m2"]]


def model(data, mediators=BLOCKS, outcome="y", **options):
    roles = {"treatment": "d", "mediators": mediators, "covariates": ["age", "sex"]}
    return sk.Mediation(data, outcome=outcome, **roles, **options)


def numbers(result):
    return result.to_frame()[NUMBERS].to_numpy()


def assert_near(result, truth):
    """Allow 3.5 standard errors, which a sound row passes with a chance of 99.95%."""
    estimate, error = numbers(result).T
    np.testing.assert_array_less(abs(estimate - np.ravel(truth)), 3.5 * error)


@pytest.fixture(scope="module")
def fit():
    return model(table(600)).fit()


@pytest.mark.parametrize(
    "name",
    ["two_blocks", "affected_confounder", "affected_confounder.dml", "policy_split", "risk_ratios"],
)
def test_truths_by_intervention_are_found(name, quick_truths):
    study = DESIGNS[name.removesuffix(".dml")](1000, 0)
    fitted = study.build().dml() if name.endswith(".dml") else study.build().fit()
    for question in study.questions:
        found = question.answer(fitted)
        assert (abs(found["estimate"] - found["truth"]) < 3.5 * found["std_error"]).all()


def test_paths_are_the_products_of_least_squares(fit):
    data = table(600)
    m, d2, m2, y = (
        smf.ols(f"{formula} + d + age + np.sin(age) + sex", data).fit().params
        for formula in ("m ~ 1", "d2 ~ m", "m2 ~ m", "y ~ m + d2 + m2")
    )
    via_m = m["d"] * (y["m"] + d2["m"] * y["d2"] + m2["m"] * y["m2"])
    parts = [y["d"], via_m, d2["d"] * y["d2"] + m2["d"] * y["m2"]]
    paths = fit.paths(-0.5, 0.5)
    assert paths.to_frame()["effect"].tolist() == ["total", "direct", "via m", "via d2, m2"]
    assert_near(paths, [sum(parts), *parts])


@pytest.mark.parametrize("method", ["fit", "dml"])
@pytest.mark.parametrize(
    "outcome", ["y", sk.EventTime("t", "ill", times=[0.6, 1])], ids=["y", "time"]
)
def test_paths_add_up_and_agree_with_effects(method, outcome):
    data = table(300, binary=True).assign(
        t=lambda x: np.exp(-x["y"] / 4), ill=lambda x: x["w"] > 0.7
    )
    fitted = getattr(model(data, outcome=outcome, weights="w", cluster="site"), method)()
    with quietly():
        paths, effects = fitted.paths(0, 1).estimate.reshape(-1, 4), fitted.effects(0, 1).estimate
        held = fitted.controlled(0, 1, {"d2": 1, "m2": 0}) if method == "fit" else None
    assert_same(paths[:, 1:].sum(axis=1), paths[:, 0])
    assert_same(np.c_[paths[:, :2], paths[:, 2:].sum(axis=1)].ravel(), effects)
    assert held is None or len(held) == len(paths)


@pytest.mark.parametrize("name", ["Mediation", "SequentialMediation"])
def test_one_block_gives_effects(name):
    fitted, doses = build(name, table(200)).fit(), (sk.Always(0), sk.Always(0.5))
    with quietly():
        np.testing.assert_array_equal(
            numbers(fitted.paths(*doses)), numbers(fitted.effects(*doses))
        )


def test_a_controlled_effect_keeps_the_paths_through_earlier_blocks(fit):
    assert_near(fit.controlled(-0.5, 0.5, {"d2": 0, "m2": 0}), 1.5)
    held = fit.controlled(-0.5, [0, 0.5], {"m": [[-0.5], [0.5]], "d2": 0, "m2": 0})
    assert list(held.to_frame())[:6] == ["d", "d_new", "m", "d2", "m2", "estimate"]
    assert_near(held, [0.5, 1, 0.5, 1])


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_a_held_mediator_may_have_any_two_codes_and_lost_units(method):
    data = table(400, binary=True)
    data["d2"] = data["d2"].mask(data["lost1"])
    found = [
        getattr(model(coded, [["m"], ["d2"]], censoring="lost1"), method)().controlled(0, 1, held)
        for coded, held in ((data, {"d2": 1}), (data.assign(d2=3 + 4 * data["d2"]), {"d2": 7}))
    ]
    assert_same(*map(numbers, found))
    assert_near(found[0], 1.5)


def test_a_value_that_the_dose_rules_out_is_flagged():
    data = table(500)
    fitted = model(data.assign(m=data["d"] + 0.1 * data["m2"]), ["m"]).fit()
    with pytest.warns(sk.SupportWarning):
        assert not fitted.controlled(-1, 1, {"m": 0}).supported.any()
    with pytest.warns(sk.SupportWarning, match="history rules out"):
        assert fitted.effects(sk.Natural(), sk.Shift(0.5)).supported.tolist() == [
            True,
            False,
            False,
        ]
    report = fitted.check(sk.Natural(), sk.Shift(0.5)).to_frame().set_index("check")
    assert report.loc["mediator_overlap", "status"] == "warn"


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_a_lottery_splits_as_the_linear_system_says(method):
    fitted = getattr(model(table(800, binary=True), [["m"], ["m2"]]), method)()
    paths = fitted.paths(sk.Natural(), sk.Randomized({0: 0.1, 1: 0.9}))
    via_m = 0.5 + 0.5 * 0.75 * 0.3 / np.sqrt(2 * np.pi * 1.1)  # m also moves the 0/1 d2
    assert_near(paths, 0.4 * np.array([1 + via_m, 1, via_m, 0]))


def test_shifts_have_a_column_and_their_total_the_bound_without_mediators(fit):
    effects = fit.effects(sk.Natural(), sk.Shift([0.2, 0.4]))
    assert effects.to_frame()["amount"].tolist() == [0.2] * 3 + [0.4] * 3
    plain = sk.GFormula(table(600), outcome="y", treatments=["d"], covariates=["age", "sex"]).fit()
    ours, theirs = (
        result.sensitivity().to_frame()["bias_bound"][0]
        for result in (effects, plain.contrast(sk.Shift(0.2), sk.Natural()))
    )
    assert ours == pytest.approx(theirs, rel=0.05)  # the two are tuned on rows in another order


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_ratios_multiply_and_equal_the_contrasts(scale):
    data = table(500)
    fitted = model(data.assign(y=data["y"] > 0.5)).fit()
    with quietly():
        effects = fitted.effects(0, [0.3, 0.6], scale=scale, by="sex")
        direct = fitted.contrast((0, [0.3, 0.6]), (0, 0), scale, by="sex").to_frame()
        paths = fitted.paths(0, 0.6, scale=scale).estimate
    assert_same(effects.estimate[1::3] * effects.estimate[2::3], effects.estimate[::3])
    columns = [*NUMBERS, "conf_low", "conf_high", "p_value"]
    assert_same(effects.to_frame()[columns][1::3], direct[columns])
    assert_same(paths[1:].prod(), paths[0])


def test_dask_gives_the_same_controlled_effect():
    data = table(300, binary=True)
    found = [
        model(each, [["m"], ["d2"]]).fit().controlled(0, 1, {"d2": 1})
        for each in (data, dd.from_pandas(data, 3))
    ]
    assert_same(*map(numbers, found))


def test_the_check_states_the_order(fit):
    detail = fit.check(0, 0.5).to_frame().set_index("check").loc["cross_world", "detail"]
    assert "'m', then 'd2', 'm2'" in detail and "controlled()" in detail


def test_paths_share_one_forest_and_curves_get_a_panel_each(fit):
    names = [label.get_text() for label in fit.paths(0, 1).plot().get_yticklabels()]
    assert names == ["Total", "Direct", "Via m", "Via d2, m2"]
    axes = fit.paths(0, np.linspace(0, 1, 5)).plot()
    assert [ax.get_title() for ax in axes] == ["Total effect", "Direct effect", *names[2:]]
    assert -axes[0].get_ylim()[0] < axes[0].get_ylim()[1] / 3
    close("all")


def test_long_names_do_not_overlap():
    names = {"d": "hours_of_vocational_classes_in_the_first_year_after_assignment"}
    fitted = build("Mediation", table(200).rename(columns=names), names).fit()
    with quietly():
        axes = fitted.effects(0, np.linspace(0, 1, 5)).plot()
    axes[0].figure.canvas.draw()
    left, middle, right = (ax.xaxis.label.get_window_extent() for ax in axes)
    assert left.x1 < middle.x0 and middle.x1 < right.x0
    close("all")


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda f: f.controlled(0, 1, {"m": 0}), sk.DataError, "the last blocks"),
        (lambda f: f.controlled(0, 1, {"m2": 0}), sk.DataError, "the last blocks"),
        (lambda f: f.controlled(0, 1, 0), sk.DataError, "must be a dict"),
        (lambda f: f.controlled(0, sk.Shift(1), {"d2": 0, "m2": 0}), ValueError, "needs GFormula"),
        (lambda f: f.effects(sk.Natural(), sk.Shift(1), True), ValueError, "one split"),
        (lambda f: f.effects(sk.Shift(1), sk.Natural()), ValueError, "natural course"),
        (lambda f: f.effects(0, 1, scale="log"), ValueError, "`scale` must be"),
        (lambda f: f.effects(-1, 1, scale="ratio"), ValueError, "positive"),
        (lambda f: model(table(50), [["m"], []]), sk.DataError, "empty block"),
        (lambda f: model(table(50), [["m"], ["m"]]), sk.DataError, "given twice"),
        (lambda f: build("GFormula", table(50)).fit().paths(0, 1), TypeError, "no mediators"),
    ],
)
def test_bad_calls_are_named(fit, call, error, cause):
    with pytest.raises(error, match=cause), quietly():
        call(fit)


def test_what_a_method_cannot_do_is_named():
    small = model(table(150, binary=True), [["m"], ["m2"]])
    with pytest.raises(sk.DataError, match=r"continuous .* held mediator \('m2'\)"):
        small.dml(folds=2).controlled(0, 1, {"m2": 0})
    for fitted in small.fit("paper"), small.dml("paper", folds=2):
        with pytest.raises(sk.DataError, match="takes no policy or natural dose with mediators"):
            fitted.effects(sk.Natural(), lambda history: 1 * (history["age"] > 0))
    with pytest.raises(sk.DataError, match="takes no controlled"):
        small.fit("paper").controlled(0, 1, {"m2": 0})


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_cross_fit_is_saved_whole(method, tmp_path):
    data = table(200, binary=True)
    fitted = model(data, censoring="lost1", cluster="site").dml(
        method, folds=2, repeats=2, trim=0.05
    )
    fitted.save(tmp_path / "fit")
    loaded = sk.load(tmp_path / "fit")
    assert isinstance(loaded, sk.DMLFit) and repr(loaded) == repr(fitted)
    assert (loaded.folds == fitted.folds).all()
    for who in {}, {"population": sk.Population(table(150, 1, True), transitions=True)}:
        with quietly():
            pd.testing.assert_frame_equal(
                *(f.paths(0, 1, **who).to_frame() for f in (loaded, fitted))
            )

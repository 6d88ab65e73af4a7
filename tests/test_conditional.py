"""Effects by a modifier, among the exposed, and for single units."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.pyplot import close
from matplotlib.text import Text
from small_studies import MODELS, NUMBERS, answers, assert_same, build, doses, quietly, table

import seqkernel as sk
from benchmarks.designs import DESIGNS

DESIGN = {"weights": "w", "cluster": "site", "censoring": ["lost1", "lost2"]}
SEXES = ("Female", "Male")


def numbers(result):
    return result.to_frame()[NUMBERS].to_numpy()


def assert_near(result, truth):
    """Allow 3.5 standard errors, which a sound row passes with a chance of 99.95%."""
    estimate, error = numbers(result).T
    np.testing.assert_array_less(abs(estimate - np.ravel(truth)), 3.5 * error)


def assert_equals_subgroups(ask, column, labels):
    with quietly():
        both = ask(by=column).to_frame()
        for label in labels:
            alone = ask(subgroup=lambda units, label=label: units[column] == label)
            assert_same(both.loc[both["by"] == label, NUMBERS], numbers(alone))


@pytest.mark.parametrize("design", [{}, DESIGN], ids=["plain", "design"])
@pytest.mark.parametrize("method", ["fit", "dml"])
@pytest.mark.parametrize("model", MODELS)
def test_a_label_gives_its_subgroup(model, method, design):
    fit = getattr(build(model, table(300, binary=method == "dml"), **design), method)()
    given, reference = doses(model, 0, 1), doses(model, 0, 0)
    assert_equals_subgroups(lambda **who: fit.response(*given, **who), "sex", SEXES)
    assert_equals_subgroups(lambda **who: fit.contrast(given, reference, **who), "sex", SEXES)


@pytest.fixture(scope="module")
def fit():
    return build("GFormula", table(400)).fit()


@pytest.mark.parametrize(
    "keywords",
    [{"derivative": True}, {"population": table(200, 1)}, {"exposed": lambda dose: dose > 0}],
    ids=["slope", "population", "exposed"],
)
def test_a_label_gives_its_subgroup_beside_other_keywords(fit, keywords):
    assert_equals_subgroups(lambda **who: fit.response(0, 0.5, **keywords, **who), "sex", SEXES)


def test_a_label_gives_its_subgroup_under_a_policy_and_in_a_sensitivity_analysis(fit):
    def ask(**who):
        return fit.contrast(sk.Shift(0.3), sk.Natural(), **who)

    assert_equals_subgroups(ask, "sex", SEXES)
    both, men = ask(by="sex"), ask(subgroup=lambda units: units["sex"] == "Male")
    found, expected = (each.sensitivity().to_frame().select_dtypes(float) for each in (both, men))
    assert_same(found.iloc[1:], expected)


def test_a_label_gives_its_subgroup_over_time():
    cohort = sk.datasets.simulate_cohort(600, periods=3)
    data = cohort.data.assign(odd=cohort.data[cohort.roles["id"]] % 2 == 1)
    roles = cohort.roles | {"baseline": [*cohort.roles.get("baseline", []), "odd"]}
    fit = sk.GFormula.from_long(data, **roles).fit()

    def ask(**who):
        return fit.contrast(sk.Shift(0.2), sk.Natural(), **who)

    assert_equals_subgroups(ask, "odd", (False, True))
    assert_equals_subgroups(lambda **who: fit.response(sk.Natural(), **who), "odd", (False, True))


@pytest.mark.parametrize("name", ["by_label", "by_number", "by_two_periods"])
def test_known_conditional_effects_are_found_with_no_warning(name):
    study = DESIGNS[name](2000, 0)
    fit = study.build().fit()
    for question in study.questions:
        assert_near(question.ask(fit), question.truth)


def test_dask_gives_the_same_curve():
    data = table(500)
    eager, lazy = (build("Mediation", each).fit() for each in (data, dd.from_pandas(data, 3)))
    with quietly():
        assert_same(*(numbers(each.effects(0, 1, by="age")) for each in (eager, lazy)))


def test_the_shapes_and_the_grid(fit):
    with quietly():
        curve = fit.response([0, 0.5], 0, by="age").to_frame()
        values = fit.predict([0, 0.5], 0, by="age")
    assert curve.columns[0] == "by" and values.shape == (11, 2)
    assert_same(values.ravel(), curve["estimate"])
    assert np.allclose(curve["by"].iloc[[0, -1]], table(400)["age"].quantile([0.1, 0.9]), atol=0.02)


def test_a_value_outside_the_data_is_flagged(fit):
    with pytest.warns(sk.SupportWarning):
        assert fit.response(0, 0, by={"age": [0, 6]}).supported.tolist() == [True, False]


def test_a_hole_in_the_modifier_is_flagged_and_left_out_of_the_grid():
    data = table(400)
    fit = build("GFormula", data.assign(age=data["age"] + 3 * np.sign(data["age"]))).fit()
    with pytest.warns(sk.SupportWarning, match="value of the modifier"):
        assert fit.response(0, 0, by={"age": [0, 3.5]}).supported.tolist() == [False, True]
    with quietly():
        assert fit.response(0, 0, by="age").to_frame()["by"].abs().min() > 2


def test_a_far_row_is_named(fit):
    with pytest.warns(sk.SupportWarning, match="far outside.*'age' = 99"):
        fit.individual(table(5).assign(age=99), 0, 0)


def test_results_for_different_groups_are_not_pooled(fit):
    with quietly(), pytest.raises(ValueError, match="same"):
        sk.pool([fit.response(0, 0, exposed=lambda dose: dose > 0), fit.response(0, 0)])


@pytest.mark.parametrize("by", ["sex", "age"])
@pytest.mark.parametrize("model", MODELS)
def test_plots_tell_the_groups_apart(model, by):
    axes = np.ravel(build(model, table(300)).fit().plot(by=by))
    texts = {each.get_text() for each in axes[0].figure.findobj(Text)}
    assert any(by in text for text in texts)
    assert by == "age" or all(any(sex in text for text in texts) for sex in SEXES)
    close("all")


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"by": "m"}, sk.DataError, "before the first treatment"),
        ({"by": ["age", "sex"]}, TypeError, "one column"),
        ({"by": {"sex": ["Other"]}}, sk.DataError, "Other"),
        ({"by": {"age": [0, 0]}}, sk.DataError, "distinct values"),
        ({"by": {"age": ["old"]}}, sk.DataError, "distinct values"),
        ({"exposed": lambda d: d > 0, "population": table(50)}, ValueError, "population"),
        ({"exposed": lambda d: d}, sk.DataError, "True or False"),
        ({"exposed": table(400)["d"] > 0}, sk.DataError, "no value for each row"),
        ({"exposed": 0.123}, sk.DataError, "exposed"),
    ],
)
def test_bad_keywords_are_named(fit, keywords, error, cause):
    with pytest.raises(error, match=cause):
        fit.response(0, 0, **keywords)


@pytest.fixture(scope="module")
def selected():
    """The effect is 1 + x, and units with a larger x are treated more."""
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 3000))
    d = (rng.random(3000) < 1 / (1 + np.exp(-x))).astype(int)
    data = pd.DataFrame({"x": x, "d": d, "y": x + d * (1 + x) + e})
    return data, sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x"])


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_the_effect_among_the_exposed(selected, method):
    data, model = selected
    fit = getattr(model, method)()
    for arm in 0, 1:
        own, effect = data[data["d"] == arm], fit.contrast(1, 0, exposed=arm)
        assert_near(effect, 1 + own["x"].mean())
        assert f"d = {arm}" in str(effect)
        # The exposed's own dose needs no adjustment, so their plain mean is its estimate.
        ((mean, error),) = numbers(fit.response(arm, exposed=arm))
        assert abs(mean - own["y"].mean()) < 0.5 * error
        assert error == pytest.approx(own["y"].sem(), rel=0.1)


def test_everyone_exposed_is_the_whole_study(fit):
    assert_same(answers("GFormula", fit, exposed=np.isfinite), answers("GFormula", fit))


def test_individual_values_follow_the_truth_and_average_to_the_mean(selected):
    data, model = selected
    fit = model.fit()
    values = fit.individual(data[["x"]], [0, 1])
    # Four coefficients from 3,000 rows leave an error near 0.07 in a unit's effect.
    assert np.sqrt(np.mean((np.diff(values)[:, 0] - 1 - data["x"]) ** 2)) < 0.2
    assert_near(fit.response([0, 1]), values.mean(axis=0))
    assert_same(fit.individual(data[::-7], [0, 1]), values[::-7])


@pytest.mark.parametrize("model", MODELS)
def test_individual_values_average_to_the_mean_in_every_model(model):
    fit = build(model, data := table(200)).fit()
    with quietly():
        found = fit.individual(data[["sex", "age"]], *doses(model))
        assert_near(fit.response(*doses(model)), found.mean())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda units: units.drop(columns="age"), "age"),
        (lambda units: units.assign(age=np.nan), "missing"),
        (lambda units: units.assign(sex="Other"), "Other"),
    ],
)
def test_individual_names_what_is_wrong_with_a_row(fit, change, cause):
    with pytest.raises(sk.DataError, match=cause):
        fit.individual(change(table(5)), 0, 0)


def regions(n, count, rare=0):
    """Only region 7 has an effect. The last region has just `rare` units, if that is given."""
    rng = np.random.default_rng(0)
    region = np.r_[np.arange(n - rare) % (count - bool(rare)), np.full(rare, count - 1)]
    data = pd.DataFrame({"region": region, "a": rng.integers(2, size=n), "e": rng.normal(size=n)})
    return data.assign(w=rng.uniform(1, 2, n), site=range(n)).eval("y = 2 * a * (region == 7) + e")


def by_region(data, **design):
    return sk.GFormula(data, outcome="y", treatments=["a"], covariates=["region"], **design)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_twenty_numbers_each_give_their_subgroup(method):
    fit = getattr(by_region(regions(800, 20), weights="w", cluster="site"), method)()
    assert_equals_subgroups(lambda **who: fit.contrast(1, 0, **who), "region", (0, 7, 19))
    with quietly():
        result = fit.contrast(1, 0, by="region")
    assert result.to_frame()["by"].tolist() == [*range(20)] and "smooth" not in str(result)


def test_more_numbers_are_said_to_be_smoothed():
    with quietly():
        result = by_region(regions(800, 21)).fit().contrast(1, 0, by="region")
    for summary in result.summary(), result.summary(digits=2), result.project("by").summary():
        assert "smoothed over region" in summary.title


def test_a_rare_number_is_left_out_and_one_that_nobody_has_is_refused():
    fit = by_region(regions(500, 12, rare=3)).fit()
    for by in "region", {"region": range(12)}:
        with pytest.warns(UserWarning, match="leaves out 'region' = 11"):
            assert fit.contrast(1, 0, by=by).to_frame()["by"].tolist() == [*range(11)]
    with pytest.raises(sk.DataError, match=r"too few units with 'region' = 6\.5"):
        fit.contrast(1, 0, by={"region": [6, 6.5]})


@pytest.mark.parametrize("lazy", [False, True])
def test_values_are_counted_in_every_row_and_not_in_a_subsample(lazy, monkeypatch):
    monkeypatch.setattr("seqkernel.questions.modifiers.SAMPLE", 15)
    data = regions(600, 20, rare=12)
    fit = by_region(dd.from_pandas(data, 2) if lazy else data).fit()
    with quietly():
        assert len(fit.contrast(1, 0, by="region")) == 20


def test_large_neighbouring_codes_stay_apart():
    fit = by_region(regions(300, 3).eval("region = region + 20240101")).fit()
    named = fit.predict(1, by={"region": [20240103, 20240101]})
    assert_same(named, fit.predict(1, by="region")[[2, 0]])


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, _: fit.response(0, 0, by={"age": range(10**12)}),
        lambda fit, _: fit.predict(0, 0, by={"age": np.linspace(-1, 1, 50_000)}),
        lambda fit, _: fit.response(np.zeros(100), 0, by={"age": np.linspace(-1, 1, 1000)}),
        lambda fit, rows: fit.individual(rows, np.linspace(-1, 1, 200_000), 0),
    ],
)
def test_too_large_a_request_is_refused_before_memory_is_spent(fit, call):
    rows = table(400)
    tracemalloc.start()
    try:
        with pytest.raises(sk.DataError, match="limit"):
            call(fit, rows)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()

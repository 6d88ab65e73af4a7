"""Several treatments in a period, against single treatments, joined labels and known truths."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from small_studies import NUMBERS, assert_close, assert_same, quietly

import seqkernel as sk
from benchmarks.designs import DESIGNS
from benchmarks.studies.several import several_study

pytestmark = pytest.mark.filterwarnings("error")
X = ["x", "z"]


def table(n=500, seed=0):
    """Draw two periods, each with two doses and two drugs. The truth is linear but for a * b."""
    rng = np.random.default_rng(seed)
    x, z, u, v, *e = rng.normal(size=(9, n))
    a, b = 0.4 * x + u, 0.3 * z + 0.5 * u + v
    p = 1 * (rng.logistic(size=n) < 0.5 * x)
    q = 1 * (rng.logistic(size=n) < 0.5 * z + p - 0.5)
    m = 0.5 * a + 0.5 * b + 0.5 * p + e[0]
    a2, b2 = 0.3 * m + e[1], 0.3 * m + 0.5 * e[1] + e[2]
    y = a + 0.5 * b + 0.4 * a * b + p - 0.5 * q + p * q + m + 0.5 * a2 - b2 + x + z + 0.5 * e[3]
    columns = {"x": x, "z": z, "a": a, "b": b, "p": p, "q": q, "m": m, "m2": a2 + e[4], "y": y}
    design = {"w": rng.uniform(0.5, 2, n), "site": np.arange(n) // 5, "lost": rng.random(n) < 0.1}
    return pd.DataFrame(columns | design).assign(
        a1=a, b1=b, a2=a2, b2=b2, pq=(2 * p + q).astype(str)
    )


DATA = table()


def once(treatment, data=DATA, covariates=X, **options):
    return sk.DoseResponse(data, outcome="y", treatment=treatment, covariates=covariates, **options)


def twice(first=("a1", "b1"), second=("a2", "b2"), data=DATA, **options):
    roles = {"treatments": [[*first], [*second]], "covariates": [X, ["m"]]}
    return sk.GFormula(data, outcome="y", **roles, **options)


def mediated(treatment, data=DATA, covariates=X):
    return sk.Mediation(
        data, outcome="y", treatment=treatment, mediators=["m"], covariates=covariates
    )


def sequential(first=("a1", "b1"), second=("a2", "b2")):
    roles = {"mediators": [["m"], ["m2"]], "covariates": [[*X, "p"], ["w"]]}
    return sk.SequentialMediation(DATA, outcome="y", treatments=[[*first], [*second]], **roles)


def numbers(result):
    return result.to_frame()[NUMBERS].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return once(["a", "b"]).fit()


def test_a_list_of_one_is_the_plain_name():
    plain = sk.GFormula(DATA, outcome="y", treatments=["a"], covariates=X).fit().contrast(1, 0)
    listed = once(["a"]).fit().contrast({"a": 1}, 0).to_frame()
    assert list(listed)[:2] == ["dose", "reference_dose"]
    np.testing.assert_array_equal(listed.to_numpy(), plain.to_frame().to_numpy())
    one, named = (mediated(each).fit().effects(0, 1).to_frame() for each in (["a"], "a"))
    pd.testing.assert_frame_equal(one, named)


ORDERS = {
    "doses": (lambda s: once(["a", "b"][s]).fit(), {"a": sk.Shift(0.3), "b": 0.5}),
    "mixed": (
        lambda s: once(["a", "p", "b"][s], weights="w", cluster="site").fit(),
        {"p": 1, "a": 0},
    ),
    "paper": (lambda s: once(["a", "b"][s]).fit("paper"), {"a": sk.Shift(0.3), "b": 0.5}),
    "dml": (lambda s: once(["p", "q"][s]).dml(folds=2), {"q": 1}),
    "periods": (lambda s: twice(("a1", "b1")[s], ("b2", "a2")[s]).fit(), sk.Always({"a": 0.3})),
    "short": (lambda s: twice(second=("b2", "a2")[s], history=0).fit(), sk.Always({"a": 0.3})),
}


@pytest.mark.parametrize("case", ORDERS)
def test_the_order_of_the_treatments_changes_nothing(case):
    make, doses = ORDERS[case]
    first, second = (make(slice(None, None, k)).contrast(doses, sk.Natural()) for k in (1, -1))
    assert_same(numbers(first), numbers(second))


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_two_drugs_agree_with_their_four_joined_labels(method):
    data, arms = table(1500), {"p": [0, 1, 1], "q": [1, 0, 1]}
    apart = getattr(once(["p", "q"], data), method)().contrast(arms, 0)
    joined = getattr(once("pq", data), method)().contrast(["1", "2", "3"], "0")
    # The same rows under two sets of features, which differ by far less than sampling does.
    assert_close(numbers(apart), numbers(joined), 0.4)


def test_the_published_method_is_kernel_ridge_with_a_product_kernel():
    data, kernel = DATA[:80], sk.kernels.Gaussian(1.5)
    fitted = once(["a", "b"], data, ["x"]).fit(
        "paper", kernels=dict.fromkeys("abx", kernel), penalty=0.01
    )
    seen = data[["a", "b", "x"]].to_numpy()

    def mean(a, b):
        rows = data.assign(a=a, b=b)[["a", "b", "x"]].to_numpy()
        return np.mean(
            kernel(rows, seen) @ np.linalg.solve(kernel(seen) + 0.8 * np.eye(80), data["y"])
        )

    coin = sk.Randomized({0: 0.25, 1: 0.75})
    both = sum(
        p * q * mean(a, b)
        for a, p in coin.probabilities.items()
        for b, q in coin.probabilities.items()
    )
    slope = (mean(data["a"] + 1e-5, data["b"]) - mean(data["a"] - 1e-5, data["b"])) / 2e-5
    with quietly():
        found = [fitted.predict(d) for d in ({"a": 1, "b": 0}, {"b": 1}, sk.Shift(0.5), coin)]
        found.append(fitted.predict(sk.Natural(), derivative=True, wrt="a"))
    expected = [mean(1, 0), mean(data["a"], 1), mean(data["a"] + 0.5, data["b"] + 0.5), both, slope]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def near(result, truth):
    """Require 3.5 standard errors, which all of this file's rows pass together 49 times in 50."""
    estimate, error = numbers(result).T
    np.testing.assert_array_less(abs(estimate - truth), 3.5 * error)
    assert (error < 0.2).all()


def test_each_is_set_from_the_natural_values():
    fitted = once(["a", "b"], table(3000)).fit()
    # Shifting a does not move b. With its paths through m, a2 and b2, it is worth 1.425.
    near(fitted.contrast({"a": sk.Shift(0.5)}, sk.Natural()), 0.5 * 1.425)
    swapped = fitted.contrast(lambda h: {"a": h["b"], "b": h["a"]}, sk.Natural())
    near(swapped, 0)
    near(
        fitted.contrast(lambda h: {"a": h["a"] + 0.5, "b": h["a"] / 2}, sk.Natural()),
        0.7125 + 0.4 * 0.08,
    )


def test_a_treatment_left_natural_is_as_a_covariate():
    beside = once(["a", "b"]).fit().contrast({"a": 0.5}, {"a": -0.5})
    assert_close(
        numbers(beside), numbers(once("a", covariates=[*X, "b"]).fit().contrast(0.5, -0.5)), 0.5
    )
    beside = mediated(["a", "b"]).fit().effects({"a": -0.5}, {"a": 0.5})
    assert_close(
        numbers(beside), numbers(mediated("a", covariates=[*X, "b"]).fit().effects(-0.5, 0.5)), 0.5
    )
    data = table(1500)
    beside = mediated(["p", "q"], data).dml(folds=2).effects({"p": 0}, {"p": 1})
    assert_close(
        numbers(beside), numbers(mediated("p", data, [*X, "q"]).dml(folds=2).effects(0, 1)), 1
    )


@pytest.mark.slow
def test_mediation_and_periods_find_their_truths():
    data = table(3000)
    fitted = mediated(["a", "b"], data, [*X, "p"]).fit()
    near(fitted.effects(0, 0.5), [1.275, 0.85, 0.425])
    near(fitted.effects(sk.Natural(), {"b": sk.Shift(0.5)}), [0.4625, 0.25, 0.2125])
    near(fitted.controlled({"a": 0}, {"a": 0.5}, {"m": 0}), 0.5)
    for markov in False, True:
        fitted = twice(data=data, markov=markov).fit()
        near(fitted.contrast(({"a1": 0.5, "b1": 0}, {"a2": 0.5, "b2": -0.5}), sk.Always(0)), 1.5)
        near(fitted.contrast(sk.Always({"b": sk.Shift(0.3)}), sk.Natural()), 0.3 * (0.925 - 1))


def test_sequential_mediation_splits_a_joint_change():
    both, one = sk.Always(0.4), sk.Always({"a": 0.4})
    fitted, swapped = sequential().fit(), sequential(("b1", "a1"), ("b2", "a2")).fit()
    near(result := fitted.effects(sk.Always(0), both), [0.864, 0.464, 0.4])
    assert_same(numbers(result), numbers(swapped.effects(sk.Always(0), both)))
    assert list(fitted.effects(sk.Always({"a": 0}), one).to_frame())[:4] == [
        "d_a",
        "d_b",
        "d_new_a",
        "d_new_b",
    ]


def test_a_panel_equals_its_wide_table():
    long = pd.wide_to_long(
        DATA.drop(columns=["a", "b"]).reset_index(), ["a", "b"], "index", "t"
    ).reset_index()
    long = long.assign(c=long["m"].where(long["t"] == 2))
    roles = {"outcome": "y", "treatment": ["a", "b"], "covariates": ["c"], "baseline": X}
    panel = sk.GFormula.from_long(long, id="index", time="t", **roles).fit()
    doses = sk.Always({"a": [0, 0.5], "b": sk.Shift(0.2)})
    result = panel.contrast(doses, sk.Natural())
    assert_same(numbers(result), numbers(twice().fit().contrast(doses, sk.Natural())))
    assert list(result.to_frame())[:4] == [
        "dose_a",
        "dose_b",
        "reference_dose_a",
        "reference_dose_b",
    ]
    given = panel.delivered(sk.Always({"b": sk.Shift(0.2)})).set_index(["time", "treatment"])
    np.testing.assert_allclose(given.eval("delivered - observed")[1], [0, 0.2], atol=1e-9)
    assert list(given["changed"]) == [0, 1, 0, 1]


def test_a_derivative_names_its_treatment(fit):
    at, h = {"a": 0.2, "b": -0.1}, 1e-5
    for name in at:
        ends = fit.predict(at | {name: at[name] + np.array([-h, h])})
        assert fit.predict(at, derivative=True, wrt=name) == pytest.approx(
            np.diff(ends)[0] / 2 / h, rel=1e-4
        )
    assert fit.predict({"b": 0}, derivative=True) == fit.predict({"b": 0}, derivative=True, wrt="b")
    with pytest.raises(ValueError, match="say which to differentiate in"):
        fit.response(at, derivative=True)


def test_percentiles_are_fixed_doses(fit):
    result = fit.contrast(sk.Percentile([25, 50, 75]), sk.Percentile(50))
    quartiles = DATA[["a", "b"]].quantile([0.25, 0.5, 0.75])
    assert_same(numbers(result), numbers(fit.contrast(quartiles, quartiles.iloc[1])))
    assert list(result.to_frame()["percentile"]) == [25, 50, 75]
    np.testing.assert_allclose(result.to_frame()["dose_b"], quartiles["b"])
    assert result.test("equal").p_value < 1e-3
    assert fit.response(sk.Percentile(range(20, 81, 10))).plot().get_xlabel() == "percentile"


def test_a_surface_projects_on_its_interaction_and_marks_weak_support(fit):
    grid = np.linspace(-2, 2, 7)
    near(
        fit.response({"a": grid[1:-1, None], "b": grid[1:-1]}).project("a * b"),
        [0.53, 1.425, 0.925, 0.4],
    )
    with pytest.warns(sk.SupportWarning, match="did not have together"):
        surface = fit.response({"a": grid[:, None], "b": grid})
    supported = surface.supported.reshape(7, 7)
    assert supported[[1, 3, 5], [1, 3, 5]].all() and not supported[[0, -1], [-1, 0]].any()
    ax = surface.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a\nHatched: weak support", "b")


@pytest.mark.parametrize("kinds", ["doses", "drugs", "one of each"])
def test_two_common_doses_that_never_go_together_are_flagged(kinds):
    rng = np.random.default_rng(0)
    arm, noise = rng.integers(3, size=900), rng.normal(size=(2, 900)) / 6
    noise *= np.array([[kinds != "drugs"], [kinds == "doses"]])
    data = table(900).assign(a=(arm == 1) + noise[0], b=(arm == 2) + noise[1])
    fitted = once(["a", "b"], data).fit()
    with pytest.warns(sk.SupportWarning, match="did not have together"):
        result = fitted.response({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1]})
        natural = fitted.response({"b": 1})
    assert list(result.supported) == [True, True, True, False] and not natural.supported
    assert (
        fitted.check({"a": 1, "b": 1}).to_frame().set_index("check")["status"]["positivity"]
        == "warn"
    )


def test_drugs_that_one_kind_of_unit_never_has_together_are_flagged():
    data = table(2000)
    data.loc[(data["x"] > 0) & (data["p"] == 1), "q"] = 0
    fitted = once(["p", "q"], data).fit()
    with pytest.warns(sk.SupportWarning, match="did not have together"):
        assert list(fitted.response({"p": [0, 1], "q": 1}).supported) == [True, False]
    assert fitted.response(1, subgroup=lambda units: units["x"] < 0).supported


def test_it_goes_with_groups_populations_and_the_exposed(fit):
    doses, high = ({"a": 0.5}, {"a": 0}), lambda units: units["sex"] == 1
    split = once(["a", "b"], DATA.assign(sex=DATA.index % 2), [*X, "sex"], censoring="lost").fit()
    assert_same(
        numbers(split.contrast(*doses, by="sex"))[1:],
        numbers(split.contrast(*doses, subgroup=high)),
    )
    own = fit.contrast(*doses, population=DATA)
    assert abs(own.estimate - fit.contrast(*doses).estimate) < numbers(own)[0, 1] / 3
    among = fit.contrast(*doses, exposed={"b": lambda dose: dose > 0})
    assert_same(numbers(among), numbers(fit.contrast(*doses, exposed=lambda d: d["b"] > 0)))
    near(among, 0.5 * (1.425 + 0.4 * DATA["b"][DATA["b"] > 0].mean()))
    assert fit.response(doses[0], quantile=[0.25, 0.75]).estimate @ [-1, 1] > 0
    assert fit.individual(DATA[:3], {"a": [0, 1], "b": 0}).shape == (3, 2)
    bound = fit.contrast(*doses).sensitivity(benchmark="x").to_frame()
    assert 0 < bound["bias_bound"][0] < 0.1


def test_dml_weighs_the_exposed_given_a_drug_that_stays_natural():
    data, doses = table(2000), ({"p": 1}, {"p": 0})
    model, keywords = once(["p", "q"], data), {"exposed": {"p": 1, "q": 1}}
    near(crossed := model.dml(folds=2).contrast(*doses, **keywords), 2.425)
    assert_close(numbers(crossed), numbers(model.fit().contrast(*doses, **keywords)), 1)


@pytest.mark.parametrize("kind", ["fit", "dml"])
def test_a_saved_fit_keeps_its_treatments(kind, tmp_path):
    fitted = getattr(once(["p", "q"]), kind)()
    fitted.save(tmp_path / "fit")
    again = sk.load(tmp_path / "fit").contrast({"p": 1}, 0)
    pd.testing.assert_frame_equal(again.to_frame(), fitted.contrast({"p": 1}, 0).to_frame())


def test_dask_gives_the_same_answers(fit):
    lazy = once(["a", "b"], dd.from_pandas(DATA, npartitions=3)).fit()
    arms = sk.Strategies({"rule": lambda h: {"a": h["b"] / 2}, "high": sk.Percentile(75)})
    assert_same(*(numbers(each.contrast(arms, sk.Natural())) for each in (lazy, fit)))


def test_a_policy_chooses_among_joint_candidates(tmp_path):
    rng = np.random.default_rng(0)
    x, a, b = rng.uniform(-1, 1, 1200), *rng.uniform(-2, 2, (2, 1200))
    data = pd.DataFrame(
        {"x": x, "a": a, "b": b, "y": -((a - x) ** 2) - (b - a) ** 2 + rng.normal(size=1200) / 4}
    )
    policy = once(["a", "b"], data, ["x"]).learn_policy(
        maximize=True, cost=lambda d: d["b"] / 2, folds=2
    )
    given = policy.recommend(data)
    # The best doses are x - 1/4 and x - 1/2, and the candidates are 0.2 apart.
    assert np.sqrt(np.mean((given - np.c_[x - 0.25, x - 0.5]) ** 2, axis=0)).max() < 0.15
    values = policy.value().to_frame().set_index("policy")
    assert values["estimate"]["natural"] == pytest.approx(data.eval("y - b / 2").mean())
    assert abs(values["estimate"]["learned"] - 0.125) < 3.5 * values["std_error"]["learned"]
    policy.save(tmp_path / "policy")
    pd.testing.assert_frame_equal(sk.load(tmp_path / "policy").recommend(data), given)
    assert policy.plot().shape[0] == 2 and len(policy.summary().tables[0][1]) == 2


@pytest.mark.parametrize(
    "model",
    [
        once(["a", "b"]),
        once(["a", "p"]),
        once(["a", "b", "m"]),
        once(["p", "q"]),
        twice(),
        mediated(["a", "p"]),
    ],
    ids=range(6),
)
def test_every_default_is_defined(model):
    fitted = model.fit()
    with quietly():
        assert np.isfinite(fitted.predict()).all()
    assert "dose_" not in fitted.summary(digits=2).as_text() and fitted.plot() is not None
    assert "warn" not in set(
        fitted.check().to_frame().set_index("check")["status"][["positivity", "balance"]]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.response({"c": 1}), "the treatments there are 'a', 'b'"),
        (lambda fit: fit.response([0, 1]), "Give a dict by name"),
        (lambda fit: fit.response(0, 1), "one dict of doses"),
        (lambda fit: fit.response(lambda h: {"c": h["a"]}), "names 'c'"),
        (lambda fit: fit.response(0, exposed=1), "is a dict such as"),
        (
            lambda _: once(["a", "p"]).fit().response(sk.Shift(1)),
            "A dict names the treatments to move",
        ),
        (lambda _: once(["a", "p"]).fit().response(sk.Percentile(50)), "'p' is discrete"),
        (lambda _: once(["a", "p"]).dml(), "continuous treatment"),
        (lambda _: once(["a", "a"]), "given twice"),
        (lambda _: once([]), "names none"),
        (
            lambda _: once(["a", "b"]).fit(kernels={("a", "b"): sk.kernels.Gaussian()}),
            "Use one each",
        ),
        (
            lambda _: mediated(["a", "b"]).fit().effects({"a": 0}, {"b": 1}),
            "fixed dose in both regimes",
        ),
    ],
)
def test_mistakes_are_refused_by_name(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


SIX = ["LBX153LA", "LBX180LA", "LBX118LA", "LBXPCBLA", "LBXHXCLA", "LBXF03LA"]


@pytest.mark.parametrize("count", [6, 18])
def test_a_shift_of_pollutants_agrees_with_least_squares(shared_data, count):
    data = pd.read_csv(shared_data / "nhanes_pollutants.csv")
    every = [name for name in data if name.endswith("LA")]
    names, others = SIX if count == 6 else every, list(data.columns[19:])
    data = data.assign(**np.log(data[every]), y=np.log(data["TELOMEAN"]))
    steps = data[names].std() / 4
    found = once(names, data, others).fit().contrast(steps.map(sk.Shift), sk.Natural())
    line = sm.OLS(data["y"], sm.add_constant(data[names + others])).fit()
    expected = line.t_test(steps.reindex(line.params.index, fill_value=0).to_numpy())
    (estimate, error), limit = numbers(found)[0], expected.sd.item()
    assert abs(estimate - expected.effect.item()) < limit and error < 1.5 * limit


@pytest.mark.parametrize("seed", range(3))
def test_random_studies_of_several_treatments(seed):
    study = several_study(1000, seed)
    with warnings.catch_warnings(action="ignore", category=sk.SupportWarning):
        fitted = study.build().fit()
        rows = pd.concat([each.answer(fitted) for each in study.questions]).query("supported")
    assert len(rows) and (abs(rows.eval("(estimate - truth) / std_error")) < 3.5).all()


@pytest.mark.parametrize("design", ["two_doses", "mixture", "dose_and_drug"])
@pytest.mark.slow
def test_the_benchmark_designs_are_near_their_truths(design):
    study = DESIGNS[design](2000, 0)
    fitted = study.build().fit()
    for question in study.questions:
        near(question.ask(fitted), np.ravel(question.truth))


def test_drugs_that_exclude_each_other_are_flagged_though_few_are_moved_to_both():
    rng = np.random.default_rng(0)
    arm, (x, y) = rng.choice(3, 1500, p=[0.5, 0.4, 0.1]), rng.normal(size=(2, 1500))
    data = pd.DataFrame({"x": x, "a": 1 * (arm == 1), "b": 1 * (arm == 2), "y": y})
    fit = sk.DoseResponse(data, outcome="y", treatment=["a", "b"], covariates=["x"]).fit()
    fit.response({"a": 1, "b": 0})
    with pytest.warns(sk.SupportWarning, match="did not have together"):
        fit.response({"a": 1})


@pytest.mark.slow
def test_the_interaction_of_correlated_doses_is_not_shrunk():
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(
            0.8 * rng.normal(size=(2000, 1)) + 0.6 * rng.normal(size=(2000, 4)), columns=[*"abcd"]
        )
        data["x"] = rng.normal(size=2000)
        data["y"] = data.eval("3 * a + 2 * tanh(b) + a * b + x") + 6 * rng.normal(size=2000)
        fit = sk.DoseResponse(data, outcome="y", treatment=[*"abcd"], covariates=["x"]).fit()
        grid = np.linspace(-0.6, 0.6, 3)
        with quietly():
            terms = fit.response({"a": grid[:, None], "b": grid}).project("a * b").to_frame()
        errors.append((terms["estimate"][3] - 1) / terms["std_error"][3])
    assert abs(np.mean(errors)) < 3 / np.sqrt(6)  # three standard errors of that mean

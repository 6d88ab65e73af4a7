"""Outcomes of labels, and several outcomes, against models of one number."""

import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
ROLES = {"treatment": "d", "covariates": ["x"]}
SCALE = ["poor", "fair", "good"]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, u, v, e, f = rng.normal(size=(5, n))
    m = (d := x / 2 + u) / 2 + v
    y = np.sin(d) + x + m / 2 + e
    data = pd.DataFrame({"x": x, "d": d, "m": m, "y": y, "cost": 1e4 * np.exp((d + e + f) / 3)})
    health = pd.cut(y, [-np.inf, -1, 0.5, np.inf], labels=SCALE)
    return data.assign(health=health, ill=1 * (y < -1), arm=1 * (u > 0), site=np.arange(n) // 5)


def panel():
    waves = [table(300, seed).assign(id=range(300), t=seed) for seed in range(3)]
    return pd.concat(waves, ignore_index=True).query("t < 2 or id % 7 > 0")


def long_model(data, outcome, **keywords):
    return sk.GFormula.from_long(
        data, id="id", time="t", outcome=outcome, **ROLES, gaps="censor", **keywords
    )


@pytest.fixture(scope="module")
def labelled():
    return sk.Mediation(table(), outcome="health", **ROLES, mediators=["m"]).fit()


def test_chances_are_the_shares_and_add_up_to_one(labelled):
    natural = labelled.response(sk.Natural(), sk.Natural()).to_frame()
    assert list(natural["category"]) == SCALE
    np.testing.assert_allclose(
        natural["estimate"], table()["health"].value_counts(True)[SCALE], atol=1e-4
    )
    for chances in (
        labelled.predict([-3, 0, 3], 3),
        labelled.predict(1, 0, by="x"),
        labelled.individual(table(20, 1), 2, 2),
    ):
        assert chances.shape[-1] == 3 and chances.min() >= 0
        np.testing.assert_allclose(chances.sum(axis=-1), 1)
    for effects in labelled.effects(0, 1), labelled.controlled(0, 1, {"m": 0}):
        frame = effects.to_frame().assign(effect=lambda t: t.get("effect", ""))
        np.testing.assert_allclose(frame.groupby("effect")["estimate"].sum(), 0, atol=1e-6)


def test_below_adds_up_ordered_labels(labelled):
    below = labelled.response(0, 1, below=["poor", "fair"]).to_frame()
    assert list(below["below"]) == ["poor", "fair"]
    np.testing.assert_allclose(below["estimate"], labelled.predict(0, 1).cumsum()[:2], atol=1e-6)


def two_labels(data):
    return data.assign(ill=data["ill"].map({0: "no", 1: "yes"}))


@pytest.mark.parametrize(
    "make",
    [
        lambda code: sk.DoseResponse(code(table()), outcome="ill", **ROLES, cluster="site").fit(),
        lambda code: sk.DoseResponse(
            code(table()), outcome="ill", treatment="arm", covariates=["x"]
        ).dml(folds=2),
        lambda code: long_model(code(panel()), sk.Repeated("ill")).fit(),
        lambda code: long_model(code(panel()), "ill", lag_outcome=True).fit(),
    ],
)
def test_two_labels_equal_a_binary_outcome(make):
    numbers, labels = make(lambda data: data), make(two_labels)
    for call in (
        lambda f: f.response(sk.Always(1)),
        lambda f: f.contrast(sk.Always(1), sk.Always(0)),
    ):
        expected, found = (
            call(numbers).to_frame(),
            call(labels).to_frame().query("category == 'yes'"),
        )
        np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS], atol=1e-6)
        # Each band's multiplier has a simulation error of 0.02, which moves it by about 0.002.
        np.testing.assert_allclose(found["band_low"], expected["band_low"], atol=0.01)


def test_labels_are_followed_over_time(tmp_path):
    long_model(panel(), sk.Repeated("health"), history=1).fit().save(tmp_path / "fit")
    fit, shares = (
        sk.load(tmp_path / "fit"),
        pd.crosstab(panel()["t"], panel()["health"], normalize="index"),
    )
    np.testing.assert_allclose(fit.predict(sk.Natural())[:2], shares[:2], atol=1e-3)
    rule = sk.Always(lambda h: np.where(h["previous_health"] == "poor", 0.5, 0))
    np.testing.assert_allclose(
        fit.contrast(rule, sk.Natural()).estimate.reshape(3, 3).sum(axis=1), 0, atol=1e-6
    )
    np.testing.assert_allclose(
        fit.predict(sk.Always(0), measure="sum").sum(axis=1), [1, 2, 3], atol=1e-6
    )
    assert len(fit.delivered(sk.Shift(0.1))) == len(fit.check().by_period()) == 3


def test_the_test_of_no_effect_sees_a_label_that_the_mean_code_hides():
    data = table(600)
    spread = np.random.default_rng(1).normal(size=600) * np.exp(data["d"] / 2)
    data["health"] = pd.cut(spread, [-np.inf, -0.6, 0.6, np.inf], labels=SCALE)
    found = sk.DoseResponse(data, outcome="health", **ROLES).fit().check().to_frame()
    assert "no clear" not in found.set_index("check").loc["no_effect", "detail"].lower()


OUTCOMES = ["y", "cost", "ill"]


@pytest.fixture(scope="module")
def several():
    design = ROLES | {"mediators": ["m"], "cluster": "site"}
    alone = {name: sk.Mediation(table(), outcome=name, **design).fit() for name in OUTCOMES}
    return sk.Mediation(table(), outcome=OUTCOMES, **design).fit(), alone


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.response([0, 1], 1),
        lambda fit: fit.effects(0, 1, by={"x": [0, 1]}),
        lambda fit: fit.effects(0, 1, population=table(50, 1)).sensitivity(benchmark="x"),
        lambda fit: fit.proportion_mediated(0, 1),
        lambda fit: fit.contrast((1, 1), (0.5, 0.5), "ratio"),
        lambda fit: fit.controlled(0, 1, {"m": 0}),
    ],
)
def test_each_of_several_outcomes_has_its_own_models_answer(several, call):
    found = call(several[0]).to_frame()
    for name, fit in several[1].items():
        expected = call(fit).to_frame().drop(columns=["band_low", "band_high"], errors="ignore")
        own = found[found["outcome"] == name].reset_index(drop=True)
        expected = expected.rename(
            columns=lambda key, y=name: key.replace(f"and {y}", "and the outcome")
        )
        pd.testing.assert_frame_equal(own[expected.columns], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit().contrast(1, 0),
        lambda model: model.fit().contrast(1, 0, quantile=0.5),
        lambda model: model.dml(folds=2, repeats=2).contrast(1, 0),
    ],
)
def test_copies_of_an_outcome_move_together(call):
    data = table().assign(twice=lambda t: 2 * t["y"], minus=lambda t: -t["y"])
    roles = {"outcome": ["y", "twice", "minus"], "treatment": "arm", "covariates": ["x"]}
    covariance = call(sk.DoseResponse(data, **roles, strata="site")).cov()
    correlation = covariance[0] / np.sqrt(covariance[0, 0] * covariance.diagonal())
    # The rest is the allowance for bias, a quantile's rounding, or the spread between splits.
    np.testing.assert_allclose(correlation, [1, 1, -1], atol=0.15)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9


def test_several_outcomes_with_dask_imputation_and_files(several, tmp_path):
    design = {"outcome": OUTCOMES, "mediators": ["m"], "cluster": "site", **ROLES}
    expected = several[0].effects(0, 1)
    lazy = sk.Mediation(dd.from_pandas(table(), npartitions=2), **design).fit().effects(0, 1)
    np.testing.assert_allclose(lazy.cov(), expected.cov(), rtol=1e-3, atol=1e-6)
    data = table().assign(x=lambda t: t["x"].mask(t.index % 9 == 0))
    fit = sk.Mediation(data, **design, missing=sk.Impute(2)).fit()
    fit.save(tmp_path / "fit")
    found = sk.load(tmp_path / "fit").effects(0, 1).to_frame()
    pd.testing.assert_frame_equal(found, fit.effects(0, 1).to_frame())
    assert (abs(found["estimate"] - expected.estimate) < found["std_error"]).all()
    np.testing.assert_allclose(fit.predict([0, 1], 1).ravel(), fit.response([0, 1], 1).estimate)


def test_several_outcomes_of_a_panel_of_the_paper_and_of_a_pickle(several):
    names = ["y", "cost"]
    for make in (
        lambda outcome: long_model(panel(), outcome).fit(),
        lambda outcome: sk.DoseResponse(table(200), outcome=outcome, **ROLES).fit("paper"),
    ):
        alone = np.stack([make(name).predict(sk.Always(0.5)) for name in names], axis=-1)
        np.testing.assert_allclose(make(names).response(sk.Always(0.5)).estimate, alone.ravel())
    result = several[0].effects(0, 1)
    again = pickle.loads(pickle.dumps(result))
    assert again.sensitivity().to_frame().equals(result.sensitivity().to_frame())
    pooled = sk.pool([result, again]).to_frame()
    pd.testing.assert_frame_equal(pooled[NUMBERS], result.to_frame()[NUMBERS], rtol=0.01)


def test_rows_are_compared_within_each_outcome(several):
    doses = np.linspace(-1, 1, 5)
    found, alone = several[0].response(doses, doses), several[1]["cost"].response(doses, doses)
    assert found.best(maximize=True).groupby("outcome")["best"].sum().eq(1).all()
    slopes = found.project("dose").to_frame().query("outcome == 'cost'")
    np.testing.assert_allclose(slopes["estimate"], alone.project("dose").estimate)
    assert "within each value of outcome" in found.test("equal").hypothesis
    assert set(several[0].check().balance()["outcome"]) == set(OUTCOMES)


def test_figures_have_a_panel_for_each_outcome(several, labelled):
    assert several[0].plot().shape == (3, 3)
    assert [ax.get_xlabel().split("\n")[0] for ax in several[0].effects(0, 1).plot()] == [
        f"Effect on {name}" for name in OUTCOMES
    ]
    legend = labelled.response([-1, 0, 0.5, 1], 0).plot().get_legend_handles_labels()[1]
    assert legend[:3] == [f"health = {label}" for label in SCALE]
    plt.close("all")


def test_what_needs_one_number_is_refused(labelled):
    def model(outcome, data=None):
        return sk.DoseResponse(table() if data is None else data, outcome=outcome, **ROLES)

    text = table().astype({"health": str})
    for call, message in [
        (lambda: labelled.response(0, 0, quantile=0.5), "takes no outcome of labels"),
        (lambda: labelled.response(0, 0, below="great"), "labels among 'poor'"),
        (lambda: labelled.distribution(0, 0), "each label's chance"),
        (lambda: model("health", text).fit().response(0, below="fair"), "ordered=True"),
        (lambda: model("health").learn_policy(maximize=True), "worth of each label"),
        (lambda: model(["y", "cost"]).learn_policy(maximize=True), "one number"),
        (lambda: model(["y", "health"]), r"\('health'\). Give that outcome its own model"),
        (lambda: model(["y", sk.Event("ill")]), "Give each its own model"),
        (lambda: model(["y", "y"]), "given twice"),
        (
            lambda: model("site", table().assign(site=lambda t: "s" + t["site"].astype(str))),
            "new label|limit of 20",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()

"""Named strategies, grace periods, lotteries, mean slopes and rates."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy
from small_studies import NUMBERS, assert_close, assert_same, build, quietly, table

import seqkernel as sk
from benchmarks.designs import DESIGNS

pytestmark = pytest.mark.filterwarnings("error")
STUDY = DESIGNS["grace_periods"](2500, 0)
ARMS = {
    "early": sk.Start(grace=1),
    "by marker": sk.Start(lambda now: now["x"] < 0),
    "never": sk.Always(0),
}


def numbers(result):
    return result.to_frame()[NUMBERS].to_numpy()


@pytest.fixture(scope="module")
def trial():
    return STUDY.build().fit()


@pytest.fixture(scope="module")
def curve():
    return sk.DoseResponse(table(600), outcome="y", treatment="d", covariates=["age", "sex"]).fit()


def test_strategies_are_their_own_calls_side_by_side(trial):
    means, effects = (
        trial.response(sk.Strategies(ARMS)),
        trial.contrast(sk.Strategies(ARMS), "never"),
    )
    assert_same(numbers(means), np.vstack([numbers(trial.response(arm)) for arm in ARMS.values()]))
    alone = [numbers(trial.contrast(ARMS[name], sk.Always(0))) for name in ("early", "by marker")]
    assert_same(numbers(effects), np.vstack(alone))
    assert list(means.to_frame())[:3] == ["strategy", "time", "estimate"]
    assert list(effects.to_frame())[:3] == ["strategy", "reference_strategy", "time"]
    assert len(trial.contrast(sk.Strategies(ARMS), sk.Natural(), at=6)) == 3
    assert means.best(maximize=False).query("best and time == 6")["strategy"].item() == "early"
    assert means.test("equal", across="strategy").p_value < 0.01


@pytest.mark.parametrize("how", ["fit", "dml", "short"])
@pytest.mark.slow
def test_grace_periods_find_the_risks_of_a_literal_trial(trial, how):
    makers = {
        "dml": lambda: STUDY.build().dml(folds=2),
        "short": lambda: STUDY.build(history=2).fit(),
    }
    fit = makers.get(how, lambda: trial)()
    for question in STUDY.questions:
        with quietly():
            rows = question.answer(fit)
        # Under 30 correlated rows pass 3.5 standard errors together 99 times in 100.
        assert (abs(rows.eval("estimate - truth")) <= 3.5 * rows["std_error"]).all()
        assert rows["std_error"].max() < 0.03


def test_start_is_a_rule_in_the_last_period_and_the_natural_dose(trial):
    def by_hand(now):
        return (
            (now["previous_d"] == 1) | (now["previous_x"] < 0) | ((now["x"] < 0) & (now["d"] == 1))
        )

    expected = numbers(trial.response(sk.Always(by_hand)))
    assert_same(numbers(trial.response(sk.Start(lambda now: now["x"] < 0, grace=1))), expected)
    assert_same(*(numbers(trial.response(arm, at=2)) for arm in (sk.Start(), sk.Always(1))))
    # These give the same doses, but only the first reads the history, and is tuned again.
    assert_close(*(numbers(trial.response(arm)) for arm in (sk.Start(grace=6), sk.Natural())), 0.05)


def test_a_rule_sees_the_last_period_in_wide_and_long_tables():
    wide, seen = table(100).rename(columns={"d": "d1", "age": "x1", "m": "x2"}), []
    long = pd.wide_to_long(
        wide.reset_index().assign(y1=wide["m2"], y2=wide.pop("y")).drop(columns="y"),
        [*"dxy"],
        "index",
        "t",
    )
    roles = {"outcome": "y", "treatment": "d", "covariates": ["x"], "lag_outcome": True}
    panel = sk.GFormula.from_long(long.reset_index(), id="index", time="t", **roles).fit()
    flat = sk.GFormula(
        wide, outcome="m2", treatments=["d1", "d2"], covariates=[["x1"], ["x2"]]
    ).fit()

    def rule(now):
        seen.append(now[["period", "previous_d", "previous_x", *now.filter(["previous_y"])]])
        return now["d"]

    for fit, columns in (panel, ["d1", "x1", "m2"]), (flat, ["d1", "x1"]):
        seen.clear()
        fit.predict(sk.Always(rule))
        first, second = (
            next(f for f in seen if f["period"].iloc[0] == t).drop(columns="period") for t in (1, 2)
        )
        assert first.shape == second.shape and first.isna().all(axis=None)
        np.testing.assert_allclose(second.mean(), wide[columns].mean())
    with pytest.raises(sk.DataError, match="fillna"):
        panel.response(sk.Always(lambda now: now["previous_d"]))


def test_the_figure_names_and_colours_each_strategy_and_counts_its_units(trial):
    ax = trial.response(sk.Strategies(ARMS)).plot()
    lines = [line for line in ax.lines if line.get_label() in ARMS]
    assert [line.get_label() for line in lines] == list(ARMS)
    assert len({line.get_color() for line in lines}) == 3
    untreated = STUDY.data[STUDY.data.groupby("id")["d"].cummax() == 0].groupby("t").size()
    beneath = [each.get_text() for each in ax.texts if each.get_color() == lines[2].get_color()]
    assert beneath == ["never", *(f"{count:,}" for count in untreated)]
    ax.figure.canvas.draw()
    assert all(ax.figure.bbox.contains(*each.get_window_extent().min) for each in ax.texts)
    plt.close("all")


def test_tables_use_the_analysts_names(trial):
    named = trial.contrast(sk.Strategies(ARMS), "never", "ratio", at=6).summary(digits=2).as_text()
    unnamed = trial.response(sk.Always(lambda now: (now["x"] < -0.5) | (now["d"] == 1)), at=6)
    assert (
        all(name in named for name in ARMS)
        and "f(x, -0.5, d, 1)" in unnamed.summary(digits=2).as_text()
    )
    for text in named, repr(unnamed), trial.summary(sk.Strategies(ARMS), digits=2).as_text():
        assert "rule" not in text and "dose_" not in text


def test_check_and_delivered_take_strategies(trial):
    given = trial.delivered(sk.Strategies(ARMS)).set_index("strategy")
    pd.testing.assert_frame_equal(
        given.loc["early"].reset_index(drop=True), trial.delivered(ARMS["early"])
    )
    np.testing.assert_allclose(
        given.loc["early", "delivered"], [STUDY.data.query("t == 1")["d"].mean(), *[1] * 5]
    )
    assert list(trial.check(sk.Strategies(ARMS), at=3).summary().tables[0][1]["strategy"]) == list(
        ARMS
    )


def test_arrays_give_rows_within_a_strategy(curve):
    alike = curve.response(
        sk.Strategies({"up": sk.Shift([0.1, 0.2]), "capped": sk.Shift([0.1, 0.2], upper=1)})
    )
    assert alike.to_frame()[["strategy", "amount"]].to_numpy().tolist()[1:3] == [
        ["up", 0.2],
        ["capped", 0.1],
    ]
    mixed = curve.response(sk.Strategies({"fixed": [0, 1], "as now": sk.Natural()}))
    assert list(mixed.to_frame()["strategy"]) == ["fixed, dose = 0", "fixed, dose = 1", "as now"]
    assert_same(numbers(mixed)[:2], numbers(curve.response([0, 1])))
    fit = build("Mediation", table(300)).fit()
    crossed = fit.contrast(sk.Strategies({"direct": (0, 1), "none": (0, 0)}), "none")
    assert_same(numbers(crossed), numbers(fit.effects(0, 1))[1:2])


def test_a_lottery_is_the_mixture_of_its_arms(curve):
    arms = {sk.Natural(): 0.5, 0: 0.2, sk.Shift(0.3): 0.2, (lambda h: h["age"] / 2): 0.1}
    each = curve.response(sk.Strategies({str(k): arm for k, arm in enumerate(arms)}))
    assert curve.predict(sk.Randomized(arms)) == pytest.approx(each.estimate @ [*arms.values()])
    law, grid = scipy.stats.beta(2, 3, -1, 2), np.linspace(-1, 1, 801)
    expected = np.trapezoid(curve.predict(grid) * law.pdf(grid), grid)
    assert curve.predict(sk.Randomized(law)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_each_treatment_has_its_own_draw_unless_an_arm_sets_both(method):
    data = table(600, binary=True).eval("y = y + 2 * d * d2")
    fit = getattr(
        sk.DoseResponse(data, outcome="y", treatment=["d", "d2"], covariates=["age"]), method
    )()
    cells, coin = fit.predict({"d": [[0], [1]], "d2": [0, 1]}), np.array([0.3, 0.7])
    together = sk.Randomized({sk.Always({"d": 1, "d2": 1}): 0.7, 0: 0.3})
    # Normalised weights make dml linear in the policy only to within a small part of its error.
    tolerance = 1e-9 if method == "fit" else 0.02
    assert fit.predict(sk.Randomized({0: 0.3, 1: 0.7})) == pytest.approx(
        coin @ cells @ coin, abs=tolerance
    )
    assert fit.predict(together) == pytest.approx(cells.diagonal() @ coin, abs=tolerance)
    half = fit.predict({"d": sk.Randomized({sk.Natural(): 0.5, 0: 0.5})})
    assert half == pytest.approx(
        (data["y"].mean() + fit.predict({"d": 0})) / 2, abs=tolerance + 1e-6
    )


def test_the_mean_slope_is_the_limit_of_a_small_shift(curve):
    small = numbers(curve.contrast(sk.Shift(1e-5), sk.Shift(-1e-5))) / 2e-5
    slope = numbers(curve.response(sk.Natural(), derivative=True))
    assert slope[0, 0] == pytest.approx(small[0, 0], rel=1e-4)
    assert_close(slope, small, 0.2)  # a derivative makes no allowance for a corner
    fit = build("GFormula", table(300)).fit()
    small = fit.contrast(sk.Shift(1e-5), sk.Shift(-1e-5)).estimate / 2e-5
    assert fit.predict(sk.Natural(), derivative=True, wrt="dose") == pytest.approx(
        small[0], rel=1e-4
    )


@pytest.mark.slow
def test_a_rate_is_the_risk_over_the_restricted_mean(trial):
    arms = sk.Strategies(ARMS)
    risk, time, rate = (
        trial.response(arms, measure=each, at=[3, 6])
        for each in ("risk", "restricted_mean", "rate")
    )
    np.testing.assert_allclose(rate.estimate, risk.estimate / time.estimate, rtol=1e-6)
    ratio = trial.contrast(arms, "never", "ratio", measure="rate", at=6).to_frame()
    np.testing.assert_allclose(ratio["estimate"], rate.estimate[1:4:2] / rate.estimate[-1])
    assert (ratio["conf_low"] < ratio["estimate"]).all() and ratio["conf_high"][0] < 1
    np.testing.assert_allclose(trial.predict(arms, measure="rate", at=6), rate.estimate[1::2])
    assert len(trial.contrast(arms, "never", measure="rate", at=6, by={"age": [-1, 1]})) == 4
    pooled = sk.pool([rate, rate]).to_frame()
    np.testing.assert_allclose(pooled["conf_high"], rate.to_frame()["conf_high"])


def exponential(n, hazards):
    rng = np.random.default_rng(0)
    d = np.arange(n) % 2
    time = rng.exponential(1 / np.take(hazards, d))
    data = pd.DataFrame({"d": d, "time": time.clip(max=2), "status": 1 * (time < 2)})
    outcome = sk.EventTime("time", "status", times=[2])
    return data, sk.DoseResponse(data, outcome=outcome, treatment="d", covariates=[]).fit()


def test_rates_and_their_ratio_agree_with_poisson_counts():
    data, fit = exponential(2000, [0.3, 0.15])
    events, exposure = data.groupby("d")[["status", "time"]].sum().to_numpy().T
    rates = fit.response([0, 1], measure="rate").to_frame()
    np.testing.assert_allclose(rates["estimate"], events / exposure, rtol=1e-3)
    np.testing.assert_allclose(rates["std_error"], np.sqrt(events) / exposure, rtol=0.05)
    ratio = fit.contrast(1, 0, "ratio", measure="rate").to_frame().iloc[0]
    limits = ratio["estimate"] * np.exp(np.array([-1.96, 1.96]) * np.sqrt((1 / events).sum()))
    np.testing.assert_allclose(ratio[["conf_low", "conf_high"]], limits, rtol=0.02)


def test_an_arm_with_no_event_has_the_score_limit_of_a_poisson_count():
    _, fit = exponential(400, [0.2, 1e-9])
    row = fit.response(1, measure="rate").to_frame().iloc[0]
    assert row["conf_low"] == 0 and row["conf_high"] == pytest.approx(1.96**2 / 400, rel=0.1)
    ratio = fit.contrast(1, 0, "ratio", measure="rate").to_frame().iloc[0]
    assert ratio["conf_low"] == 0 and 0.02 < ratio["conf_high"] < 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.contrast(sk.Strategies(ARMS), "Never"), "the strategies are 'early'"),
        (
            lambda fit: fit.response(sk.Strategies({"short": (0, 1)})),
            "The strategy 'short' must give",
        ),
        (lambda fit: fit.response(*[0] * 5, sk.Start()), "stands for every period"),
        (lambda fit: fit.response(sk.Start(lambda now: now["x"])), "True or False"),
        (lambda fit: fit.response(sk.Start(lambda now: now["d"] == 1, grace=1)), "sees only these"),
        (lambda fit: fit.response(sk.Start(lambda now: now["x"].cummax() > 0)), "another order"),
        (
            lambda fit: fit.contrast(sk.Always(1), sk.Always(0), "odds_ratio", measure="rate"),
            "rate",
        ),
        (
            lambda _: (
                STUDY.build(history=1).fit().response(sk.Start(lambda now: now["x"] < 0, grace=2))
            ),
            "Raise `history`",
        ),
        (
            lambda _: build("GFormula", table(100)).fit().response(sk.Start()),
            "treatment of 0 and 1",
        ),
        (lambda _: sk.Randomized(scipy.stats.norm([0, 1])), "one distribution"),
        (lambda _: sk.Randomized({sk.Shift([0, 1]): 1}), "one amount"),
    ],
)
def test_mistakes_are_refused_by_name(trial, call, message):
    with pytest.raises(ValueError, match=message):
        call(trial)


@pytest.mark.slow
def test_protein_and_calories_reach_a_figure(shared_data):
    patients, days = (pd.read_csv(shared_data / f"icu_{name}.csv") for name in ("patients", "days"))
    days = days.merge(patients[:1500]).query("2 <= Study_Day <= 5 and Study_Day < survhosp")
    ending = days["survhosp"] <= days["Study_Day"] + 1
    days = days.assign(
        died=ending & (days["PatientDied"] == 1), left=ending & (days["PatientDied"] == 0)
    )
    roles = {
        "treatment": ["proteinGproKG", "caloriesPercentage"],
        "covariates": [],
        "gaps": "censor",
    }
    roles |= {"outcome": sk.Event("died", competing="left"), "baseline": ["Age", "ApacheIIScore"]}
    fit = sk.GFormula.from_long(days, id="CombinedID", time="Study_Day", **roles).fit()
    arms = {
        "as fed": sk.Natural(),
        "both": sk.Scale(1.1),
        "protein": {"proteinGproKG": sk.Scale(1.1)},
    }
    result = fit.response(sk.Strategies(arms))
    assert [each.get_text() for each in result.plot().get_legend().get_texts()][:3] == list(arms)
    assert np.ptp(result.estimate.reshape(3, -1)[:, -1]) < 0.02
    plt.close("all")

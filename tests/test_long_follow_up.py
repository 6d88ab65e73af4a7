"""Many periods, untreated periods, thin ends, sustained doses, and tables that are refused."""

import warnings
from datetime import date

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

STUDY = sk.datasets.simulate_cohort(300, periods=3)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def model(long=STUDY.data, **roles):
    return sk.GFormula.from_long(long, **STUDY.roles | roles)


@pytest.fixture(scope="module")
def fit():
    return model().fit()


def thinned(binary, left, why):
    """Let only a few units begin the third of four periods, and none the fourth."""
    long = sk.datasets.simulate_cohort(300, periods=4, binary=binary, loss=False).data
    kept = long.loc[long["period"] == 3, "id"].head(left)
    last = (long["period"] == 2 + long["id"].isin(kept)) & (long["competing"] == 0)
    long.loc[last & (long["event"] == 0), why] = 1
    if why == "lost":  # the exact time says that the mark is meant as it stands
        long["share_at_risk"] = 1 - long["lost"]
    return long.assign(kind=np.array([*"abc"])[long.index % 3])


@pytest.mark.parametrize(("method", "binary"), [("fit", False), ("fit", True), ("dml", True)])
@pytest.mark.parametrize(("left", "why"), [(0, "lost"), (2, "event"), (11, "lost")])
def test_a_thin_end_warns_and_keeps_the_early_periods(method, binary, left, why):
    long = thinned(binary, left, why)
    long.loc[long["period"] == 4, "dose"] = 1
    built = model(long, covariates=["severity", "kind"])
    fit = built.fit(rank=20) if method == "fit" else built.dml(folds=2, rank=20)
    with pytest.warns(sk.SupportWarning, match="earliest is at time"):
        result = fit.response(sk.Natural())
    assert list(result.supported[:1]) == [True] and not result.supported[2:].any()
    assert result.estimate[0] == pytest.approx(long.loc[long["period"] == 1, "event"].mean())
    if why == "event":  # everyone's end is known
        first = long[long["event"] + long["competing"] > 0].groupby("id").head(1)
        assert result.estimate[-1] == pytest.approx(first["event"].sum() / 300)
    with warnings.catch_warnings(action="error"):
        fit.contrast(sk.Always(1) if binary else sk.Shift(0.1), sk.Natural(), at=1).sensitivity()
    with warnings.catch_warnings(action="ignore", category=sk.SupportWarning):
        old = fit.response(sk.Always(1), subgroup=lambda units: units["age"] > 0).to_frame()
        assert np.isfinite(old[["estimate", "conf_low", "band_high"]]).all(axis=None)
        assert len(fit.delivered(sk.Always(1))) == 4 and fit.summary().as_text()
    assert fit.check().to_frame().set_index("check").status["at_risk"] == "warn"


def test_a_period_may_have_no_event_and_no_variation_in_treatment():
    long = sk.datasets.simulate_cohort(400, periods=3, binary=True).data
    first = long["period"] == 1
    long.loc[first, ["dose", "competing", "event", "lost"]] = (0, 0, 0, 0)
    long = long[long["id"].isin(long.loc[~first, "id"])]
    fit = model(long).fit()
    with warnings.catch_warnings(action="error"):
        start = fit.response(0, 1, 1).to_frame().iloc[0]
    assert start["estimate"] == start["conf_low"] == 0 < start["conf_high"] < 0.02
    with pytest.warns(sk.SupportWarning, match="3 of these 3"):
        fit.response(sk.Always(1))


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_a_period_with_no_treatment_takes_no_dose(method):
    rng = np.random.default_rng(0)
    x, u, v, e = rng.normal(size=(4, 800))
    first = 1.0 * (x / 2 + u > 0)
    middle = first + x + v
    last = 1.0 * (rng.normal(middle / 4) > 0)
    data = pd.DataFrame({"x": x, "a": first, "z": middle, "b": last, "y": middle + last + e})
    roles = {"treatments": ["a", None, "b", None], "covariates": [["x"], ["z"], [], []]}
    built = sk.GFormula(data, outcome="y", **roles)
    fit = built.fit() if method == "fit" else built.dml(folds=3)
    row = fit.contrast((1, 1), (0, 0)).to_frame().iloc[0]
    assert list(row.index[:2]) == ["dose_1", "dose_3"]
    assert abs(row["estimate"] - 2) < 4 * row["std_error"] < 1.5  # missed once in 15,000
    assert "warn" not in set(fit.check().to_frame()["status"])
    if method == "fit":
        assert fit.distribution(1, 1).mean() == pytest.approx(fit.predict(1, 1), abs=0.3)
        assert fit.delivered(1, 1)["delivered"].isna().tolist() == [False, True, False, True]


def test_an_empty_dose_in_a_long_table_is_no_treatment():
    long = STUDY.data.assign(dose=STUDY.data["dose"].mask(STUDY.data["period"] == 1))
    table = model(long).fit().response(0.0, 0.5).to_frame()
    assert list(table)[:3] == ["dose_2", "dose_3", "time"]


def test_a_short_history_serves_more_than_fifty_periods():
    rng = np.random.default_rng(0)
    doses = pd.DataFrame(rng.normal(size=(150, 52))).add_prefix("d")
    data = doses.assign(y=doses.sum(axis=1) + rng.normal(size=150))
    roles = {"outcome": "y", "treatments": list(doses), "covariates": []}
    with pytest.raises(sk.DataError, match="pass history=2"):
        sk.GFormula(data, **roles)
    fit = sk.GFormula(data, **roles, history=0).fit(rank=5)
    gain = fit.contrast(sk.Shift(0.02), sk.Natural())
    row = gain.to_frame().iloc[0]
    assert abs(row["estimate"] - 52 * 0.02) < 4 * row["std_error"] < 0.5  # missed once in 15,000
    assert len(gain.summary().tables[0][0]) < 80
    with pytest.raises(sk.DataError, match="With history=0, older columns are dropped"):
        fit.response(lambda history: history["d0"])


def test_a_history_that_drops_nothing_changes_nothing(fit):
    short = model(history=2).fit()
    np.testing.assert_allclose(short.predict(sk.Always(0.3)), fit.predict(sk.Always(0.3)))


def test_sustained_doses_and_curves_of_shifts_are_their_parts(fit):
    np.testing.assert_allclose(fit.predict(sk.Always([0, 0.3])), fit.predict(*[[0, 0.3]] * 3))
    curve = fit.contrast(sk.Shift([0.1, 0.2], upper=1), sk.Natural(), at=3)
    single = fit.contrast(sk.Shift(0.2, upper=1), sk.Natural(), at=3).to_frame()
    assert list(curve.to_frame()["amount"]) == [0.1, 0.2] and "amount" not in single
    assert curve.to_frame()["std_error"][1] == pytest.approx(single["std_error"][0])
    capped = fit.predict(lambda history: history.iloc[:, -1].clip(upper=0.5))
    np.testing.assert_allclose(fit.predict(sk.Clip(upper=0.5)), capped)


def test_a_rule_for_every_period_reads_long_names(fit):
    rule = sk.Always(lambda now: now["dose"] + now["severity"] / (10 * now["period"]))
    each = [lambda h, t=t: h[f"dose_{t}"] + h[f"severity_{t}"] / (10 * t) for t in (1, 2, 3)]
    np.testing.assert_allclose(fit.predict(rule), fit.predict(*each))
    with pytest.raises(sk.DataError, match=r"need sk\.Always\(rule\)"):
        fit.predict(rule.dose)
    long = STUDY.data.rename(columns={"period": "t", "age": "period"})
    with pytest.raises(sk.DataError, match="'period' would then name two columns"):
        model(long, time="t", baseline=["period"]).fit(rank=5).predict(rule)


def test_what_is_delivered_is_what_the_policy_gives(fit):
    means = STUDY.data.groupby("period")["dose"].mean().to_numpy()
    table = fit.delivered(sk.Clip(upper=0))
    assert list(table) == ["time", "observed", "delivered", "changed"]
    np.testing.assert_allclose(table["observed"], means)
    first = STUDY.data.query("period == 1")["dose"]
    np.testing.assert_allclose(table.iloc[0, 2:], [first.clip(upper=0).mean(), (first > 0).mean()])
    np.testing.assert_allclose(
        fit.delivered(sk.Always(0.2))[["delivered", "changed"]], [[0.2, 1]] * 3
    )
    assert not fit.delivered(sk.Natural())["changed"].any()


@pytest.mark.parametrize(
    "times",
    [
        [2001.5, 2003.0, 2010.0],
        ["wave 2", "wave 9", "wave 10"],
        pd.to_datetime(["2001-03-01", "2001-09-01", "2002-03-01"]).tz_localize("Europe/Paris"),
        pd.period_range("2001Q1", periods=3, freq="Q"),
        pd.to_timedelta([1, 2, 30], "D"),
        [date(2001, 1, 1), date(2002, 1, 1), date(2003, 1, 1)],
        pd.Categorical(["early", "middle", "late"], ["early", "middle", "late"], ordered=True),
    ],
    ids=lambda times: type(times[0]).__name__,
)
def test_results_keep_the_panels_own_times(times, tmp_path):
    long = STUDY.data.assign(period=pd.Series(times).take(STUDY.data["period"] - 1).array)
    model(long).fit(rank=3).save(tmp_path / "fit")
    fit = sk.load(tmp_path / "fit")
    result = fit.response(sk.Natural())
    dated = isinstance(times[0], date)  # dates come back as local ones, with no zone
    own = pd.to_datetime(times).tz_localize(None) if dated else times
    assert list(result.to_frame()["time"]) == list(own)
    assert fit.predict(sk.Natural(), at=times[1]) == result.estimate[1]
    assert len(result.plot().get_xticklabels()) == 3
    plt.close("all")


def test_marks_after_the_first_in_a_row_may_be_empty_but_not_true(fit):
    marks = STUDY.data[["lost", "competing", "event"]]
    later = marks.cumsum(axis=1) > marks
    long = STUDY.data.assign(**marks.mask(later))
    assert np.array_equal(model(long).fit().predict(sk.Natural()), fit.predict(sk.Natural()))
    with pytest.raises(sk.DataError, match="two ends in one period"):
        model(STUDY.data.assign(**marks.mask(later, 1)))


def test_what_is_delivered_is_the_same_under_dml():
    study = sk.datasets.simulate_cohort(400, periods=3, binary=True, loss=False)
    fit = model(study.data).dml(folds=2, rank=5)
    natural, always = fit.delivered(sk.Natural()), fit.delivered(sk.Always(1))
    np.testing.assert_allclose(natural["delivered"], natural["observed"])
    assert list(always["changed"][1:]) == [0, 0]  # those who have started never stop


def test_follow_up_that_simply_ends_is_marked_as_the_message_says():
    """The hazard is 0.2 for all. Four standard errors are passed once in 15,000."""
    rng = np.random.default_rng(0)
    long = pd.DataFrame({"id": np.arange(4500) // 3, "period": np.arange(4500) % 3 + 1})
    long = long.assign(dose=rng.normal(size=4500), event=rng.random(4500) < 0.2, lost=False)
    last = long["id"] % 3 + 1
    roles = {"outcome": sk.Event("event"), "covariates": [], "baseline": []}
    with pytest.raises(sk.DataError, match='gaps="censor"'):
        model(long[long["period"] <= last], **roles)
    fit = model(long[long["period"] <= last], **roles, gaps="censor").fit(rank=5)
    assert "are lost" in " ".join(fit.summary().as_text().split())
    table = fit.response(sk.Natural()).to_frame()
    assert (abs(table["estimate"] - (1 - 0.8 ** np.arange(1, 4))) < 4 * table["std_error"]).all()


def test_a_time_with_few_events_or_no_units_has_honest_limits():
    data = pd.DataFrame({"d": np.arange(300) % 2, "t": 5.0, "s": 0})
    data.loc[:59, ["t", "s"]] = 3, 1
    outcome = sk.EventTime("t", "s", times=[1, 4, 20])
    fit = sk.GFormula(data, outcome=outcome, treatments=["d"], covariates=[]).fit()
    spent = fit.response(1, measure="restricted_mean", at=1).to_frame().iloc[0]
    assert 0.97 < spent["conf_low"] < 0.995 and spent["conf_high"] == pytest.approx(1)
    with pytest.warns(sk.SupportWarning, match="the data say nothing"):
        late = fit.response(1, at=20).to_frame().iloc[0]
    assert late["conf_low"] < 0.2 and late["conf_high"] == pytest.approx(1)
    report = fit.check(1)
    assert list(report.by_period()["at_risk"]) == [300, 240, 0]
    assert report.to_frame().set_index("check").status["censoring"] == "warn"


def test_a_short_history_does_not_fault_a_treatment_that_is_never_stopped():
    study = sk.datasets.simulate_cohort(500, periods=3, binary=True)
    report = model(study.data, history=0).fit(rank=5).check().to_frame().set_index("check")
    assert report.status["positivity"] == "ok"


WIDE = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=["t", "d", "d2"])
WIDE = WIDE.assign(s=np.arange(60) % 3, y=np.arange(60) % 2)


def wide(outcome, treatments=("d",), data=WIDE, **roles):
    return sk.GFormula(data, outcome=outcome, treatments=treatments, covariates=[], **roles)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wide(sk.Event("s")), "event column 's' holds 2"),
        (lambda: model(STUDY.data.eval("event = event * 2")), "event column 'event' holds 2"),
        (lambda: wide(sk.Event("y"), data=WIDE.assign(y=WIDE.y.shift())), "missing values in 'y'"),
        (lambda: wide(sk.EventTime("t", "s", times=[1])), "has the value 2, which is in none"),
        (lambda: wide(sk.EventTime("t", "y", times=1), data=WIDE - [1, 0, 0, 0, 0]), "negative"),
        (lambda: wide(sk.EventTime("t", "y", times=[1]), ["d", "d2"]), "no second period"),
        (lambda: model(outcome=sk.EventTime("period", "event", times=[1])), "use sk.Event"),
        (lambda: wide(sk.Event("y"), ["d", "d2"]), "names 1 column.* 2 period"),
        (lambda: wide(sk.Event("y", competing="y")), "given twice"),
        (lambda: wide("y", [None]), "No period has a treatment"),
        (lambda: wide("y", history=-1), "`history` must be"),
        (
            lambda: model(
                STUDY.data.assign(severity=lambda t: t.severity.mask(t.period + t.id == 9)),
                missing="drop",
            ),
            "Only survivors",
        ),
        (lambda: model(markov=True), "markov=True takes no outcome over time"),
        (lambda: model(lag_outcome=True), "no earlier values"),
        (lambda: model(outcome="event"), r"end early.*sk\.Event"),
        (lambda: model().fit("paper"), "takes no outcome over time"),
    ],
)
def test_a_bad_table_or_model_is_refused(call, message):
    with pytest.raises(sk.DataError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.response(0.5), r"sk\.Always\(dose\)"),
        (lambda fit: fit.response(sk.Always(0), 0, 0), "Give it alone"),
        (lambda fit: fit.response(sk.Natural(), at=4), "asks for 4, but the times are 1, 2, 3"),
        (lambda fit: fit.response(sk.Natural(), at=[]), "asks for nothing"),
        (lambda fit: fit.response(sk.Natural(), measure="mean"), "must be one of 'risk'"),
        (
            lambda fit: fit.response(sk.Always(0), population=STUDY.data),
            r"rename\(columns={'severity': 'severity_1'}",
        ),
        (lambda fit: fit.distribution(sk.Natural()), "takes no outcome over time"),
        (lambda fit: fit.delivered(sk.Shift([1, 2])), "takes one policy"),
        (lambda fit: fit.predict(sk.Always(np.zeros(9000) + np.arange(9000))), "whole curve"),
        (lambda _: wide("y").fit().response(0.5, at=1), "need an outcome over time"),
        (lambda _: wide(sk.Event("y")).fit().response(0.5, measure="competing"), "competing="),
    ],
)
def test_a_bad_call_is_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)

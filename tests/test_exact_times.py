"""Risks follow the exact times, and restricted means the unit of time."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from small_studies import quietly

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROLES = {"id": "id", "time": "period", "treatment": "a", "censoring": "lost"}


def aalen_johansen(end, status, at, weight):
    """Loop over the exact times. A status of -1 is censored just before its time."""
    free, risks, found = 1.0, np.zeros(2), {}
    for time in np.unique(np.append(end, at)):
        there = weight @ ((end > time) | ((end == time) & (status >= 0)))
        hazards = np.array([weight @ ((end == time) & (status == k)) for k in (1, 2)])
        risks = risks + free * hazards / max(there, 1e-9)
        free, found[time] = 1 - risks.sum(), risks
    return np.array([found[time] for time in at]).T


def with_visits(rng, units):
    """Give each unit an entry of its own, and some later visits."""
    later = units.assign(day=rng.random(len(units)) * units["end"]).query("day > 0")
    rows = pd.concat([units.assign(day=0.0), later.sample(frac=0.5, random_state=rng)])
    entry = rng.integers(-50, 50, len(units))[rows["id"]]
    return rows.assign(day=rows["day"] + entry, end=rows["end"] + entry)


def fitted(visits, width, periods, method="fit", eliminate=False, covariates=(), **options):
    ends = {"end": "end", "status": "status", "competing": 2}
    long = sk.person_periods(visits, id="id", time="day", width=width, periods=periods, **ends)
    outcome = sk.Event("event", competing="competing", eliminate=eliminate)
    model = sk.GFormula.from_long(long, outcome=outcome, covariates=covariates, **ROLES, **options)
    return model.fit(rank=20) if method == "fit" else model.dml(folds=2, rank=20)


@pytest.mark.parametrize("seed", range(12))
def test_the_natural_course_is_aalen_johansen_on_the_exact_times(seed):
    """Each unit has a twin in the other arm, so that adjusting for the arm changes nothing."""
    rng, n = np.random.default_rng(seed), 150
    width, periods, eliminate = rng.choice([2, 4, 8]), rng.integers(1, 4), seed % 4 == 3
    stops = np.append(rng.integers(0, width * periods, 4), [width * periods] * 2)
    event, lost = rng.integers(0, 3 * width * periods, n), rng.choice(stops, n)
    rival = rng.choice(np.append(stops, [99] * 12), n)
    end = np.minimum.reduce([event, rival, lost])
    status = np.select([rival == end, event == end], [2, 1], 0)
    units = pd.DataFrame({"end": end, "status": status, "w": rng.uniform(1, 3, n) ** (seed % 2)})
    units = pd.concat([units.assign(a=0), units.assign(a=1)]).assign(id=range(2 * n))
    options = {"weights": "w", "history": [None, 0, 1][seed % 3], "eliminate": eliminate}
    fit = fitted(with_visits(rng, units), width, periods, **options)
    status = np.where(eliminate & (status == 2), -1, status)
    exact = aalen_johansen(end, status, width * np.arange(1, periods + 1), units["w"].values[:n])
    for measure, expected in zip(["risk", "competing"][: 2 - eliminate], exact, strict=False):
        with quietly():
            np.testing.assert_allclose(
                fit.predict(sk.Natural(), measure=measure), expected, atol=1e-6
            )


def test_ties_at_time_zero_have_their_events_first():
    end, lost = np.random.default_rng(0).poisson(2, (2, 200))
    end, status = np.minimum(end, lost), 1 * (end <= lost)
    units = pd.DataFrame(
        {"t": np.tile(end, 2), "s": np.tile(status, 2), "a": np.repeat([0, 1], 200)}
    )
    outcome = sk.EventTime("t", "s", times=[0.5, 2])
    fit = sk.GFormula(units, outcome=outcome, treatments=["a"], covariates=[]).fit()
    expected = aalen_johansen(end, status, [0.5, 2], np.ones(200))[0]
    np.testing.assert_allclose(fit.predict(sk.Natural()), expected, atol=1e-8)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_censoring_within_periods_may_depend_on_the_arm(method, tmp_path):
    """The dose does nothing, but most of the treated leave within the first period."""
    rng, n = np.random.default_rng(0), 2500
    x = rng.integers(2, size=n)
    a = 1 * (rng.random(n) < expit(x - 0.5))
    event, lost = rng.exponential(3 / (1 + x)), rng.exponential(np.where(a, 1, 20))
    units = pd.DataFrame({"id": range(n), "day": 0, "x": x, "a": a})
    units = units.assign(end=np.minimum(event, lost), status=1 * (event < lost))
    fit = fitted(units, 1, 1, method, covariates=["x"])
    table = fit.response(sk.Always([0, 1])).to_frame()
    truth = 1 - np.exp([-1 / 3, -2 / 3]).mean()
    # Whole periods would put the treated seven standard errors too high. Three is a 1 in 400 miss.
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    fit.save(tmp_path / "fit")
    assert sk.load(tmp_path / "fit").response(sk.Always([0, 1])).to_frame().equals(table)
    periods = fit.check().by_period()
    assert (periods["at_risk"] + periods["lost"]).tolist() == [n]


@pytest.mark.parametrize(("stop", "supported"), [(729.9, True), (600, False)])
def test_follow_up_that_ends_before_its_period(stop, supported):
    event = np.tile(np.random.default_rng(0).exponential(2000, 200), 2)
    units = pd.DataFrame({"id": range(400), "day": 0, "a": np.repeat([0, 1], 200)})
    fit = fitted(units.assign(end=np.minimum(event, stop), status=1 * (event < stop)), 365, None)
    with quietly():
        result = fit.response(sk.Natural())
    np.testing.assert_allclose(result.estimate, [np.mean(event < t) for t in (365, stop)])
    assert result.supported.tolist() == [True, supported]


def test_a_table_of_periods_needs_its_shares_and_its_marks():
    units = pd.DataFrame({"id": range(40), "day": 0, "a": [0, 1] * 20, "end": np.arange(40) / 9})
    ends = {"end": "end", "status": "status"}
    long = sk.person_periods(
        units.assign(status=units["id"] % 3 < 1), id="id", time="day", width=9, **ends
    )
    roles = ROLES | {"outcome": sk.Event("event"), "covariates": []}
    for part in long.drop(columns="share_at_risk"), long[["id", "period", "a", "event", "lost"]]:
        with pytest.raises(sk.DataError, match="lacks its column 'share_at_risk'"):
            sk.GFormula.from_long(part, **roles)
    gone = long.assign(m=long["id"].mask(long["lost"]))
    with pytest.raises(sk.DataError, match="at risk for part of a period, but lack its mediators"):
        sk.SequentialMediation.from_long(gone, mediators="m", **roles)
    with pytest.raises(sk.DataError, match="not marked as ending"):
        sk.GFormula.from_long(long, **roles | {"censoring": None})
    models = (
        sk.GFormula.from_long(long, **roles | more)
        for more in ({}, {"gaps": "carry"}, {"censoring": None, "gaps": "censor"})
    )
    first, *others = (model._table.rows.block.x for model in models)
    assert all(np.array_equal(first, other) for other in others)


STUDY = sk.datasets.simulate_cohort(200, periods=3, binary=True, loss=False)
CLOCKS = {  # the times of the three periods, any `until`, their lengths, and the unit
    "months": ([6, 12, 18], None, [6, 6, 6], "units of when"),
    "tenths": ([1e6, 1e6 + 0.1, 1e6 + 0.2], None, [0.1] * 3, "units of when"),
    "uneven": ([2011, 2013, 2018], 2019.5, [2, 5, 1.5], "units of when"),
    "calendar": (pd.date_range("2019-12-31", periods=3, freq="ME"), None, [31, 29, 31], "days"),
    "text": (["2020-01-01", "2020-01-08", "2020-02-01"], "2020-02-03", [7, 24, 2], "days"),
    "zoned": (pd.date_range("2021-10-24", periods=3, freq="7D", tz="CET"), None, [7] * 3, "days"),
    "hours": (pd.to_timedelta([0, 6, 12], "h"), None, [0.25] * 3, "days"),
    "years": (pd.period_range("2019", periods=3, freq="Y"), None, [365, 366, 365], "days"),
    "labels": (["wave 1", "wave 5", "wave 12"], None, [1, 1, 1], "periods"),
}


def on_clock(times, until=None, long=STUDY.data, **options):
    long = long.assign(when=pd.Index(times)[long["period"] - 1])
    outcome = sk.Event("event", competing="competing", until=until)
    return sk.GFormula.from_long(
        long, **STUDY.roles | {"outcome": outcome, "time": "when"}, **options
    )


@pytest.mark.parametrize(
    ("clock", "method"), list(zip(CLOCKS, ["fit", "fit", "dml"] * 3, strict=True))
)
def test_a_change_of_clock_changes_only_labels_and_restricted_means(clock, method, tmp_path):
    times, until, lengths, unit = CLOCKS[clock]
    options = {"rank": 10} | ({"folds": 2} if method == "dml" else {})
    plain, fit = (getattr(on_clock(*c), method)(**options) for c in (([1, 2, 3],), (times, until)))
    fit.save(tmp_path / "fit")
    fit, question = sk.load(tmp_path / "fit"), (sk.Always(1), sk.Natural())
    with quietly():
        first, second = (
            f.contrast(*question).to_frame().drop(columns="time") for f in (plain, fit)
        )
        pd.testing.assert_frame_equal(first, second)
        spent = fit.response(sk.Natural(), measure="restricted_mean")
        gained = fit.contrast(*question, measure="restricted_mean").estimate
        survival = fit.contrast(*question, measure="survival").estimate
        assert fit.predict(sk.Natural(), at=times[1]) == fit.predict(sk.Natural())[1]
    begun = STUDY.data.groupby("period").size().to_numpy() / 200
    np.testing.assert_allclose(spent.estimate, (begun * lengths).cumsum(), rtol=1e-6)
    np.testing.assert_allclose(gained, (np.r_[0, survival[:2]] * lengths).cumsum(), atol=1e-6)
    assert spent.summary().title.endswith(f", in {unit}")


def test_periods_from_entry_keep_their_length():
    long = STUDY.data.assign(when=30 * STUDY.data["period"] + STUDY.data["id"] % 7)
    fit = sk.GFormula.from_long(long, **STUDY.roles | {"time": "when"}, align="entry").fit(rank=10)
    found = fit.predict(sk.Natural(), measure="restricted_mean", at=3)
    np.testing.assert_allclose(found, 30 * len(long) / 200)


def test_the_last_period_needs_a_length():
    fit = on_clock([0, 1, 5]).fit(rank=10)
    assert len(fit.response(sk.Natural())) == 3
    with pytest.raises(sk.DataError, match="until="):
        fit.response(sk.Natural(), measure="restricted_mean")
    for times, until in ([0, 1, 5], 5), ([0, 1, 5], "2020-01-01"), (["w1", "w2", "w3"], 4):
        with pytest.raises(sk.DataError, match="`until`"):
            on_clock(times, until)


@pytest.mark.parametrize("gaps", ["raise", "censor", "carry"])
def test_a_unit_that_leaves_as_a_period_begins_brings_no_stale_values_into_it(gaps):
    """The rows are (0, 1], (1, 2] and (2, 3], and a marker of high risk becomes common."""
    rng, n, rows = np.random.default_rng(0), 1500, []
    going = np.ones(n, bool)
    for t, chance in enumerate([0.1, 0.5, 0.8]):
        x = 1 * (rng.random(n) < chance)
        row = {"id": range(n), "day": t, "end": t + 1, "x": x, "a": rng.integers(2, size=n)}
        rows.append(pd.DataFrame(row | {"status": 1 * (rng.random(n) < 0.05 + 0.4 * x)})[going])
        going &= (rows[-1]["status"].reindex(range(n)) == 0) & (rng.random(n) > 0.3)
    rows = pd.concat(rows)
    roles = {"id": "id", "time": "day", "treatment": "a", "covariates": "x", "gaps": "censor"}
    outcome = sk.Event("status", competing="other")
    direct = sk.GFormula.from_long(rows.assign(other=0), outcome=outcome, **roles).fit(rank=20)
    found = fitted(rows, 1, None, covariates="x", gaps=gaps).predict(sk.Natural())
    np.testing.assert_allclose(found, direct.predict(sk.Natural()), atol=1e-6)
    hazards = rows.groupby("day")["status"].mean()
    # Adjusting for a loss that is random moves the risk by much less than its standard error, 0.02.
    np.testing.assert_allclose(found, 1 - (1 - hazards).cumprod(), atol=0.01)


def test_a_long_follow_up_is_still_cut_where_its_units_leave():
    """One arm's units leave early in the first period, the other's late. There is no effect."""
    rng, n = np.random.default_rng(0), 600
    a, event = np.repeat([0, 1], n), np.tile(6 * rng.weibull(0.6, n), 2)
    lost = np.where(np.tile(rng.random(n), 2) < 0.4, np.where(a, 0.1, 0.9), 13)
    units = {"id": range(2 * n), "day": 0, "a": a, "end": np.minimum(event, lost)}
    units = pd.DataFrame(units | {"status": 1 * (event <= lost)})
    fit = fitted(units, 1, 13, history=0)
    for arm, own in units.groupby("a"):
        exact = aalen_johansen(own["end"].values, own["status"].values, [1], np.ones(n))[0]
        with quietly():
            np.testing.assert_allclose(fit.predict(sk.Always(arm), at=1), exact, atol=0.002)


def test_an_end_on_the_calendar_is_refused_where_periods_count_from_entry():
    rows = pd.DataFrame({"id": np.repeat(range(40), 3), "a": [0, 1] * 60, "y": 0})
    rows = rows.assign(year=2001 + rows["id"] % 2 + [0, 1, 2] * 40, y=1 * (rows.index % 9 == 2))
    roles = {"id": "id", "time": "year", "treatment": "a", "covariates": [], "align": "entry"}
    with pytest.raises(sk.DataError, match="counts from each unit's entry"):
        sk.GFormula.from_long(rows, outcome=sk.Event("y", until=2005), **roles)
    model = sk.GFormula.from_long(rows, outcome=sk.Event("y", until=4), **roles)
    assert model._table.schema.roles.course.spans == (1, 1, 2)

"""Visits at any times become periods, as a literal loop makes them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from small_studies import quietly
from statsmodels.duration.survfunc import CumIncidenceRight

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("error")

ENDS = {"end": "end", "status": "status", "competing": 2}
EVENT = {"outcome": sk.Event("event", competing="competing"), "censoring": "lost"}


@pytest.fixture
def visits():
    """Small whole days, so that many visits and ends fall on the edge of a period."""
    rng = np.random.default_rng(0)
    day = rng.integers(1, 9, (60, 4)).cumsum(axis=1)
    each = {"id": [f"p{i}" for i in range(60)], "status": rng.integers(3, size=60)}
    each |= {"end": day[:, -1] + rng.integers(0, 9, 60)}
    frame = pd.DataFrame({name: np.repeat(values, 4) for name, values in each.items()})
    frame = frame.assign(day=day.ravel(), x=rng.normal(size=240), k=rng.choice(["a", "b"], 240))
    frame[["x", "k"]] = frame[["x", "k"]].mask(rng.random((240, 2)) < 0.3)
    return frame.sample(frac=1, random_state=0).set_axis([7] * 240)


def periods(visits, **options):
    return sk.person_periods(visits, **{"id": "id", "time": "day", "width": 4} | ENDS | options)


def by_loop(visits, width, most):
    longest = (visits["end"] - visits.groupby("id")["day"].transform("min").to_numpy()).max()
    for name, own in visits.astype({"k": "category"}).sort_values("day").groupby("id"):
        start, end, status = own["day"].min(), own["end"].max(), own["status"].iloc[0]
        for k in range(1, min(most, -(-longest // width)) + 1):
            known = own[own["day"] <= start].ffill().iloc[-1]
            over = end <= start + width if status else end < start + width
            marks = [over and status == code for code in (1, 2, 0)]
            values = start - known["day"], known["day"], known["x"], known["k"]
            unseen = end == start > known["day"]
            yield name, k, *values, *marks, np.nan if unseen else min((end - start) / width, 1)
            if over:
                break
            start += width


@pytest.mark.parametrize(("width", "most"), [(4, None), (1, None), (5, 3), (100, None)])
def test_periods_equal_a_loop(visits, width, most):
    before = visits.copy()
    names = ["id", "period", "since_visit", "day", "x", "k", "event", "competing", "lost"]
    names += ["share_at_risk"]
    expected = pd.DataFrame(by_loop(visits, width, most or 99), columns=names)
    found = periods(visits, width=width, periods=most)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    pd.testing.assert_frame_equal(visits, before)


def test_no_value_comes_from_after_the_start_of_its_period(visits):
    late = visits["day"] > visits.groupby("id")["day"].transform("min") + 8
    changed = visits.assign(x=visits["x"].mask(late, 1e9))
    first, second = (periods(frame).query("period <= 3") for frame in (visits, changed))
    pd.testing.assert_frame_equal(first, second)
    assert not {"end", "status"} & set(first)


def days(start, zone=None):
    return lambda v: (pd.Timestamp(start) + pd.to_timedelta(v, "D")).dt.tz_localize(zone)


@pytest.mark.parametrize(
    ("convert", "width", "unit"),
    [
        (lambda v: v / 10, 0.4, 0.1),
        (lambda v: (v / 10).astype("float32"), 0.4, 0.1),
        (lambda v: v.astype(">i4"), np.int64(4), 1),
        (lambda v: v.astype("Int64"), 4, 1),
        (days("2020-01-01"), "4D", 1),
        (days("2021-10-15", "Europe/Paris"), pd.Timedelta(days=4), 1),
        (lambda v: days("2020-01-01")(v).dt.date, "96h", 1),
        (lambda v: days("2020-01-01")(v).astype(str), "4D", 1),
        (lambda v: days("2020-01-01")(v).astype("timestamp[s][pyarrow]"), "4D", 1),
        (lambda v: days("2021-10-15", "Europe/Paris")(v).astype(str), "4D", 1),
        (lambda v: days("2021-03-15", "dateutil/Europe/Paris")(v), "P4D", 1),
        (lambda v: days("2021-03-15")(v).astype("date32[pyarrow]"), pd.DateOffset(days=4), 1),
        (lambda v: pd.to_timedelta(v, "D"), np.timedelta64(4, "D"), 1),
    ],
)
def test_any_kind_of_time(visits, convert, width, unit):
    other = visits.assign(day=convert(visits["day"]), end=convert(visits["end"]))
    found, expected = periods(other, width=width), periods(visits)
    np.testing.assert_allclose(found["since_visit"], unit * expected["since_visit"], atol=1e-5)
    pd.testing.assert_frame_equal(
        *(f.drop(columns=["day", "since_visit"]) for f in (found, expected))
    )


def test_start_stop_rows_and_visits_with_no_end():
    rows = pd.DataFrame({"id": 1, "start": [0, 5], "stop": [5, 9], "event": [0, 1], "d": [0, 1]})
    given = {"id": "id", "time": "start", "width": 2}
    found = sk.person_periods(rows, **given, end="stop", status="event")
    assert found["d"].tolist() == [0, 0, 0, 1, 1] and found["event"].tolist() == [0, 0, 0, 0, 1]
    assert sk.person_periods(rows, **given)["since_visit"].tolist() == [0, 2, 4]
    assert "lost" not in sk.person_periods(rows, **given, end="stop")
    found = sk.person_periods(rows.assign(event=[1, 0]), **given, end="stop", status="event")
    assert found["event"].tolist() == [0, 0, 1] and found["share_at_risk"].tolist() == [1, 1, 0.5]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f, {"width": 1e-9}, "makes .* rows.*larger `width`"),
        (lambda f: f, {"width": 0}, "must be positive"),
        (lambda f: f, {"width": "4D"}, "must be a number"),
        (lambda f: f, {"periods": 0}, "`periods` must be"),
        (lambda f: f, {"competing": ()}, "has the value 2, which is in none"),
        (lambda f: f, {"end": None}, "`status` needs `end`"),
        (lambda f: f.assign(day=days("2020")(f.day)), {}, "such as '90D'"),
        (lambda f: f.assign(day=days("2020")(f.day)), {"width": "4D"}, "of one kind"),
        (lambda f: f.assign(day=days("2020")(f.day)), {"width": "1M"}, "fixed duration"),
        (lambda f: f.assign(day="05/01/2020"), {"width": "4D"}, "ambiguous"),
        (lambda f: f.assign(day=f.day.mask(f.id == "p3")), {}, "missing values in 'day'"),
        (lambda f: f.assign(end=f.end.mask(f.id == "p3")), {}, "have no 'end'.*'p3'"),
        (lambda f: f.assign(end=f.end - 99), {}, "end before their first visit"),
        (lambda f: f.assign(day=20200100 + f.day % 28 + 1), {}, "dates as numbers"),
        (lambda f: f.assign(day="25.01.2020"), {"width": "4D"}, "%d.%m.%Y"),
        (lambda f: f.assign(day="01MAR2020"), {"width": "4D"}, "format="),
        (lambda f: f.assign(day=["9999-99-99", "2020-01-01"] * 120), {"width": "4D"}, "'9999-99"),
        (lambda f: f.assign(day=days("2020")(f.day), end=pd.NaT), {"width": "4D"}, "is empty"),
        (lambda f: f.assign(period=1), {}, "adds a column 'period'"),
        (lambda f: pd.concat([f, f[:1]]), {}, "repeated"),
        (lambda f: dd.from_pandas(f, npartitions=1), {}, "Dask"),
    ],
)
def test_faults_are_named(visits, change, options, message):
    with pytest.raises(sk.DataError, match=message):
        periods(change(visits), **options)


@pytest.mark.parametrize(
    ("file", "names", "codes", "width", "roles"),
    [
        ("pbcseq", "day futime status", (2, 1), 365, ("albumin", ["bili", "edema"], ["age"])),
        ("sanad_epileptic", "time with.time with.status2", (1, 2), 180, ("dose", [], ["treat"])),
        ("stanford_heart", "start stop event", (1, 2), 60, ("transplant", [], ["age", "year"])),
    ],
)
def test_real_cohorts_match_aalen_johansen(shared_data, file, names, codes, width, roles):
    visits, (time, end, status) = pd.read_csv(shared_data / f"{file}.csv"), names.split()
    given = {"time": time, "end": end, "status": status, "event": codes[0], "competing": codes[1]}
    long = sk.person_periods(visits, id="id", **given, width=width, periods=6)
    roles = dict(zip(("treatment", "covariates", "baseline"), roles, strict=True))
    fit = sk.GFormula.from_long(long, id="id", time="period", **EVENT, **roles).fit()
    with quietly():  # the last to enter Stanford's study have nobody to stand in for them
        risk, units = fit.response(sk.Natural()).to_frame(), visits.sort_values(end).groupby("id")
    fate = units[status].last().map({0: 0, codes[0]: 1, codes[1]: 2})
    exact = CumIncidenceRight(units[end].max() - units[time].min(), fate)
    expected = exact.cinc[0][np.searchsorted(exact.times, width * risk["time"], "right") - 1]
    # Both come from the same units, so they should differ by well under one's standard error.
    assert (abs(risk["estimate"] - expected) < risk["std_error"]).all()


def spells(start, stop, status, **options):
    rows = pd.DataFrame({"id": 1, "day": start, "end": stop, "status": status})
    other = pd.DataFrame({"id": [2], "day": start[0], "end": 99.5, "status": 0})
    last = periods(pd.concat([rows, other]), width=1, **options).query("id == 1").iloc[-1]
    return last["period"] - 1 + last["share_at_risk"], last[["lost", "event", "competing"]].argmax()


@pytest.mark.parametrize(
    ("start", "stop", "status", "expected"),
    [
        ([0, 2.5, 4], [2.5, 4, 7], [0, 1, 1], (4, 1)),
        ([0, 2.5, 4], [2.5, 4, 7], [2, 1, 0], (2.5, 2)),
        ([0, 2.5, 5], [2.5, 3.5, 7], [0, 0, 1], (3.5, 0)),
        ([0, 2.5, 5], [2.5, 3.5, 7], [0, 1, 0], (3.5, 1)),
        ([0, 1.5, 3], [6, 2.5, 7], [0, 0, 1], (7, 1)),
        ([0, 0.3], [0.7 - 0.4, 1.5], [0, 1], (1.5, 1)),
        ([0, 2, 4], [1.999, 3.97, 6.5], [0, 0, 1], (6.5, 1)),
        ([0, 2, 4], [0, 2, 6.5], [0, 0, 1], (6.5, 1)),
        ([0, 2, 9], [None, 6.5, None], [None, 1, None], (6.5, 1)),
    ],
)
def test_follow_up_stops_at_the_first_event_or_gap(start, stop, status, expected):
    assert spells(start, stop, status) == expected


@pytest.mark.parametrize(
    ("start", "stop", "status", "message"),
    [
        ([0, 2.5], [2.5, 4], [1, 1], "final status"),
        ([0, 1, 2.5], [1, 2.5, 4], [1, None, 1], "final status"),
        ([0, 2], [4, 4], [1, 2], "two ends at once"),
        ([10, 40], [35, 35], [0, 0], "not as a duration"),
    ],
)
def test_rows_with_two_meanings_are_refused(start, stop, status, message):
    with pytest.raises(sk.DataError, match=message):
        spells(start, stop, status)


def test_stops_on_the_last_day_covered_are_passed_over_or_in_short_periods_refused():
    rows = pd.DataFrame({"id": 1, "day": ["2020-01-01", "2020-02-01"], "status": [0, 1]})
    rows = rows.assign(end=["2020-01-31", "2020-02-10"])
    assert periods(rows, width="P1M")["event"].tolist() == [False, True]
    in_years = rows.assign(day=[0, 31 / 365], end=[30 / 365, 40 / 365])
    for table, width in (rows, "7D"), (in_years, 1 / 52):
        with pytest.raises(sk.DataError, match="add one to it"):
            periods(table, width=width)


@pytest.mark.parametrize(
    ("width", "months"), [("P1Y", 12), ("P3M", 3), ("P1Y6M", 18), (pd.DateOffset(months=1), 1)]
)
def test_calendar_periods_begin_on_each_units_own_anniversaries(width, months):
    entries = pd.date_range("2019-01-29", periods=40, freq="11D")
    dates = [entry + pd.DateOffset(months=months * k) for entry in entries for k in range(5)]
    rows = pd.DataFrame({"id": np.repeat(range(40), 5), "day": dates, "k": [1, 2, 3, 4, 5] * 40})
    long = sk.person_periods(rows, id="id", time="day", width=width)
    assert long["k"].equals(long["period"]) and not long["since_visit"].any()
    with pytest.raises(sk.DataError, match="just after a period starts"):
        sk.person_periods(rows, id="id", time="day", width=f"{months * 30.4}D")


def test_numbered_days_that_come_just_late_are_refused():
    rows = pd.DataFrame({"id": np.repeat(range(20), 3), "day": [0, 366, 731] * 20})
    with pytest.raises(sk.DataError, match="just after a period starts"):
        sk.person_periods(rows, id="id", time="day", width=365.25)
    assert len(sk.person_periods(rows, id="id", time="day", width=30)) == 20 * 25


@pytest.mark.parametrize("width", ["3m", "3M", "1d 3m", "90", "P1M2D", pd.offsets.MonthEnd()])
def test_no_width_is_silently_minutes(visits, width):
    with pytest.raises(sk.DataError, match="such as 'P3M'"):
        periods(visits.assign(day=days("2020")(visits["day"])), width=width, end=None, status=None)


def test_events_in_an_ordinary_column_are_not_dropped(visits):
    last = visits["day"] == visits.groupby("id")["day"].transform("max").to_numpy()
    rows = visits.assign(died=last & (visits["status"] == 1)).drop(columns=["end", "status"])
    with pytest.raises(sk.DataError, match="pass status='died'"):
        periods(rows, end=None, status=None)
    rows = rows.assign(died=rows["day"] > 12, x=1.0 * rows["day"])
    roles = {"id": "id", "time": "period", "treatment": "x", "covariates": [], "gaps": "censor"}
    with pytest.raises(sk.DataError, match="carried the outcome 'died'"):
        sk.GFormula.from_long(
            periods(rows, end=None, status=None), outcome=sk.Event("died"), **roles
        )

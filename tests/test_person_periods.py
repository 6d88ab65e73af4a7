"""Visits at any times become periods, as a literal loop makes them."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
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
            yield name, k, start - known["day"], known["day"], known["x"], known["k"], *marks
            if over:
                break
            start += width


@pytest.mark.parametrize(("width", "most"), [(4, None), (1, None), (5, 3), (100, None)])
def test_periods_equal_a_loop(visits, width, most):
    before = visits.copy()
    names = ["id", "period", "since_visit", "day", "x", "k", "event", "competing", "lost"]
    expected = pd.DataFrame(by_loop(visits, width, most or 99), columns=names)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "So many units are censored")
        found = periods(visits, width=width, periods=most)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    pd.testing.assert_frame_equal(visits, before)


def test_no_value_comes_from_after_the_start_of_its_period(visits):
    late = visits["day"] > visits.groupby("id")["day"].transform("min") + 8
    changed = visits.assign(x=visits["x"].mask(late, 1e9))
    first, second = (periods(frame).query("period <= 3") for frame in (visits, changed))
    pd.testing.assert_frame_equal(first, second)
    assert not {"end", "status"} & set(first)


def test_a_width_that_would_raise_the_risk_warns():
    """Both hazards are 0.5, so the risk by time 1 is 0.39; one period of that width gives 0.46."""
    times = np.random.default_rng(0).exponential(2, (2, 5000))
    units = pd.DataFrame(
        {"id": range(5000), "day": 0, "end": times.min(0), "status": times.argmin(0)}
    )
    with pytest.warns(UserWarning, match="period 1 is about 0.0[5-8] too high"):
        periods(units, width=1, periods=1)
    with pytest.warns(UserWarning, match="period 1 is about 0.[89]. too high"):
        periods(units[:200].assign(status=1 * (units["end"] < 0.1), end=0.99), width=1)
    assert periods(units, width=0.1, periods=10)["period"].max() == 10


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
        (lambda v: days("2021-10-15", "UTC")(v).dt.tz_convert("Europe/Paris").astype(str), "4D", 1),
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
    with pytest.warns(UserWarning, match="an event in 'event' before their last row"):
        sk.person_periods(rows.assign(event=[1, 0]), **given, end="stop", status="event")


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
    risk, units = fit.response(sk.Natural()).to_frame(), visits.sort_values(end).groupby("id")
    fate = units[status].last().map({0: 0, codes[0]: 1, codes[1]: 2})
    exact = CumIncidenceRight(units[end].max() - units[time].min(), fate)
    expected = exact.cinc[0][np.searchsorted(exact.times, width * risk["time"], "right") - 1]
    # Both come from the same units, so they should differ by well under one's standard error.
    assert (abs(risk["estimate"] - expected) < risk["std_error"]).all()

"""Marks and gaps that can mean two things are refused, and each remedy gives the clean table."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("error")

STUDY = sk.datasets.simulate_cohort(600, periods=3, binary=True)
LONG, ENDS = STUDY.data.astype({"lost": bool}), ["lost", "competing", "event"]
LONG = LONG.assign(**LONG[ENDS].fillna(0).astype(bool))
LAST = ~LONG.duplicated("id", keep="last")


def from_long(long, **roles):
    return sk.GFormula.from_long(long, **STUDY.roles | roles)


def from_wide(long, convert=lambda frame: frame):
    table = long.drop(columns="age").astype(float).pivot(index="id", columns="period")
    table.columns = [f"{name}{t:.0f}" for name, t in table.columns]
    dose, lost, competing, event = ([f"{v}{t}" for t in "123"] for v in ["dose", *ENDS])
    outcome = sk.Event(event, competing=competing)
    return sk.GFormula(
        convert(table), outcome=outcome, treatments=dose, covariates=[], censoring=lost
    )


def from_dask(long):
    return from_wide(long, lambda frame: dd.from_pandas(frame, npartitions=3))


def rows(model):
    block = model._table.rows.block
    return np.column_stack([block.x, block.y, block.followed_through])


def copied(name):
    return LONG.assign(**{name: LONG.groupby("id")[name].transform("any")})


STATA = LONG.assign(lost=LAST & ~LONG["event"] & ~LONG["competing"])


@pytest.mark.parametrize("build", [from_long, from_wide, from_dask])
@pytest.mark.parametrize(
    ("long", "message"),
    [
        (STATA, "lost after this row"),
        *((copied(name), f"copied to all its periods in '{name}'") for name in ENDS),
        *(
            (
                LONG.assign(**{a: LONG[a] | LONG[b]}),
                f"^{LONG[b].sum()} unit.* two ends.*'{a}'.*'{b}'",
            )
            for a, b in [("competing", "event"), ("lost", "competing"), ("lost", "event")]
        ),
    ],
)
def test_marks_with_two_meanings_are_refused(build, long, message):
    with pytest.raises(sk.DataError, match=message):
        build(long)


def test_lost_after_this_row_is_a_gap():
    """The remedy counts the last row in full, as a mark on one more row would."""
    more = STATA[STATA["lost"] & (STATA["period"] < 3)].assign(period=lambda f: f["period"] + 1)
    marked = from_long(pd.concat([STATA.assign(lost=False), more])).fit(rank=5)
    gaps = from_long(STATA, censoring=None, gaps="censor").fit(rank=5)
    # They adjust for the same losses, in steps of their own: well within a standard error of 0.02.
    np.testing.assert_allclose(*(f.predict(sk.Natural()) for f in (gaps, marked)), atol=0.005)


@pytest.mark.parametrize("build", [from_long, from_wide])
def test_marks_may_be_carried_forward(build):
    full = LONG.set_index(["id", "period"]).unstack().stack(future_stack=True)
    full = full.astype(float).groupby("id").ffill().reset_index()
    np.testing.assert_array_equal(rows(build(full)), rows(build(LONG)))


RNG = np.random.default_rng(0)
UNITS = pd.DataFrame({"a": RNG.integers(2, size=400), "m": RNG.normal(size=400)})
UNITS = UNITS.assign(t=RNG.exponential(size=400), s=RNG.integers(2, size=400))
EARLY = (UNITS["t"] < 0.5) & (UNITS["s"] == 1)


def timed(data, status="s", **options):
    codes = options.pop("codes", {})
    outcome = sk.EventTime("t", status, times=1, **codes)
    return sk.Mediation(data, outcome=outcome, treatment="a", mediators=["m"], **options)


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (UNITS.assign(t=UNITS["t"].where(UNITS["s"] == 1)), "every censored unit"),
        (UNITS.assign(s=UNITS["s"].replace(0, np.nan)), "every censored unit"),
        (UNITS.assign(t=UNITS["t"].where((UNITS["s"] == 1) | (UNITS["a"] == 1))), "bias the risk"),
        (UNITS.assign(m=UNITS["m"].mask(EARLY)), "SequentialMediation"),
    ],
)
def test_no_remedy_drops_units_for_their_fate(data, message, missing):
    with pytest.raises(sk.DataError, match=message) as caught:
        timed(data, missing=missing)
    assert "missing=" not in str(caught.value) and "censoring=" not in str(caught.value)


def test_gaps_that_are_unrelated_to_the_fate_may_be_dropped():
    data = UNITS.assign(t=UNITS["t"].mask(UNITS.index % 9 == 0))
    np.testing.assert_array_equal(rows(timed(data, missing="drop")), rows(timed(data.dropna())))
    with pytest.raises(sk.DataError, match=f"^{EARLY.sum()} unit.* two ends"):
        timed(UNITS.assign(m=UNITS["m"].mask(EARLY), lost=EARLY), censoring="lost")


def test_dropping_the_row_of_every_loss_is_refused():
    long = LONG[LONG["id"].isin(LONG["id"][LONG["period"] == 3])].assign(y=LONG["severity"] * 2)
    long = long.assign(dose=long["dose"].mask(long["lost"]))
    with pytest.raises(sk.DataError, match="every censored unit"):
        from_long(long, outcome="y", missing="drop")


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "pfs_cens"])
def test_a_status_named_for_censoring_needs_its_codes(name):
    data = UNITS.assign(**{name: 1 - UNITS["s"]}, id=UNITS.index, day=0)
    with pytest.raises(sk.DataError, match="event=0 and censored=1"):
        timed(data, name)
    with pytest.raises(sk.DataError, match="event=0 and censored=1"):
        sk.person_periods(data, id="id", time="day", width=1, end="t", status=name)
    found = rows(timed(data, name, codes={"event": 0, "censored": 1}))
    np.testing.assert_array_equal(found, rows(timed(UNITS)))


def test_spaces_do_not_part_units_or_arms_and_case_is_refused():
    words = LONG.assign(id="p" + LONG["id"].astype(str), dose=np.where(LONG["dose"], "on", "off"))
    odd = LONG.index % 3 == 0
    for name in "id", "dose":
        padded = words.assign(**{name: words[name].mask(odd, " " + words[name] + "\u00a0")})
        np.testing.assert_array_equal(rows(from_long(padded)), rows(from_long(words)))
        with pytest.raises(sk.DataError, match="only in case"):
            from_long(words.assign(**{name: words[name].mask(odd, words[name].str.upper())}))
    twins = words.assign(id=words["id"].replace("p1", "P0").astype("category"))
    assert len(rows(from_long(twins))) == 600


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_an_arm_that_responders_lack_gets_a_label_of_its_own(missing):
    responds = UNITS["s"] == 1
    data = UNITS.assign(b=pd.Series(RNG.choice(["add", "switch"], 400)).mask(responds))
    roles = {"outcome": "t", "treatments": ["a", "b"], "covariates": [[], ["s"]]}
    with pytest.raises(sk.DataError, match="label of their own"):
        sk.GFormula(data, **roles, missing=missing)
    fit = sk.GFormula(data.fillna({"b": "none"}), **roles).fit()
    table = fit.response(1, lambda now: np.where(now["s"], "none", "add")).to_frame()
    assert abs(table["estimate"][0] - 1) < 3 * table["std_error"][0]

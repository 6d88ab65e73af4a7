"""Gaps, staggered entry, and waves that are not like the others."""

import warnings

import numpy as np
import pandas as pd
import pytest

import seqkernel as sk
from benchmarks.designs import DESIGNS
from seqkernel.data.roles import gformula_roles
from seqkernel.panels.panel import read_long
from seqkernel.panels.widening import widen

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:With gaps=", "ignore::seqkernel.SupportWarning"),
]
ROLES = {"id": "id", "time": "t", "outcome": "y", "treatment": "d", "covariates": ["x"]}


def panel(n=300, periods=3, binary=False):
    rng = np.random.default_rng(0)
    x, u, v, e = rng.normal(size=(4, n * periods))
    d = (x / 2 + u > 0) * 1 if binary else x / 2 + u
    keys = {"id": np.arange(n).repeat(periods), "t": np.tile(np.arange(1, periods + 1), n)}
    values = {"x": x, "d": d, "m": d + v, "y": d + x + v + e, "e": 1 * (e + x / 2 > 1.3)}
    return pd.DataFrame(keys | values)


def gappy(long):
    return long[(long["t"] == 1) | (np.random.default_rng(1).random(len(long)) > 0.2)]


def model(long, **roles):
    kind = sk.SequentialMediation if "mediators" in roles else sk.GFormula
    return kind.from_long(long, **ROLES | roles)


def rows(long, **roles):
    block = model(long, **roles)._table.rows.block
    return np.column_stack([block.x, block.y, block.followed_through])


@pytest.mark.parametrize("design", ["missed_visits", "missed_waves"])
@pytest.mark.slow
def test_censoring_covers_the_truth_where_dropping_does_not(design):
    study = DESIGNS[design](3000, 0)
    means, kept = study.questions[0], study.data
    table = means.answer(study.build().fit())
    # Four standard errors are passed once in 15,000.
    assert (abs(table["estimate"] - table["truth"]) < 4 * table["std_error"]).all()
    units = kept.groupby("id")
    last = units["t"].transform("max")
    ended = (last == 3) | units["y"].transform("any") & (design == "missed_visits")
    whole = kept[ended & (units["t"].transform("size") == last)]
    dropped = means.answer(sk.GFormula.from_long(whole, **study.roles).fit())
    assert (abs(dropped["estimate"] - dropped["truth"]) > 3 * dropped["std_error"]).any()


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_a_missed_visit_comes_after_the_event(method):
    """With nothing to adjust for, the risk is Kaplan and Meier's on those who began each period."""
    long = gappy(panel(600, binary=True).assign(d=lambda f: (f["t"] == 1) * f["d"]))
    long = long.assign(d=long["d"].where(long["t"] == 1), seen=1.0)
    built = model(long, outcome=sk.Event("e"), covariates=["seen"], gaps="censor")
    units = long.groupby("id")
    counted = long[(units.cumcount() + 1 == long["t"]) & (units["e"].cumsum() == long["e"])]
    first = counted["id"].map(long[long["t"] == 1].set_index("id")["d"])
    hazards = counted[first == 1].groupby("t")["e"].mean()
    fit = built.fit() if method == "fit" else built.dml(folds=3)
    # Smoothing and cross-fitting move it by a small part of its standard error of 0.03.
    np.testing.assert_allclose(fit.predict(1), 1 - (1 - hazards).cumprod(), atol=0.005)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_one_missed_visit_barely_moves_any_interval(method):
    long = panel(400, binary=True).assign(e=lambda f: f["e"] * (f["id"] > 0))
    built = (model(f, outcome=sk.Event("e"), gaps="censor") for f in (long, long.drop(index=2)))
    fits = (m.fit(rank=5) if method == "fit" else m.dml(folds=2, rank=5) for m in built)
    limits = (f.response(sk.Natural()).to_frame()[["conf_low", "conf_high"]] for f in fits)
    np.testing.assert_allclose(*limits, atol=0.005)  # two units of 400


def notes(long, **roles):
    return " ".join(model(long, **roles).fit(rank=3).summary().notes)


def test_carrying_over_a_gap_says_what_it_assumes_of_events():
    with pytest.raises(sk.DataError, match="right only if every event has a row"):
        model(gappy(panel()), outcome=sk.Event("e"))
    assert "every event has a row" in notes(gappy(panel()), outcome=sk.Event("e"), gaps="carry")


OUTCOMES = {
    "final": {},
    "lagged": {"lag_outcome": True},
    "event": {"outcome": sk.Event("e")},
    "short": {"outcome": sk.Event("e"), "history": 0},
    "repeated": {"outcome": sk.Repeated("y")},
    "mediated": {"mediators": ["m"]},
    "mediated event": {"mediators": ["m"], "outcome": sk.Event("e")},
}


@pytest.mark.parametrize("kind", OUTCOMES)
@pytest.mark.parametrize(
    ("gaps", "method"), [("censor", "fit"), ("censor", "dml"), ("carry", "fit")]
)
def test_every_call_works_with_gaps(kind, gaps, method, tmp_path):
    long = gappy(panel(200, binary=method == "dml")).eval("w = 1 + id % 2").eval("site = id // 4")
    built = model(long, **OUTCOMES[kind], gaps=gaps, weights="w", cluster="site")
    fit = built.fit(rank=5) if method == "fit" else built.dml(folds=2, rank=5)
    high, low = sk.Always(1), sk.Always(0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if "mediated" in kind:
            result = fit.effects(low, high)
        else:
            result = fit.contrast(high, low, population=long.query("t == 1").eval("x_1 = x"))
            assert np.isfinite(fit.delivered(high)["observed"]).all()
            assert np.isfinite(
                fit.response(sk.Natural(), subgroup=lambda u: u.x_1 > 0).estimate
            ).all()
        assert np.isfinite(result.to_frame()["std_error"]).all() and fit.summary().as_text()
        assert len(result.sensitivity().to_frame())
    found = fit.check().to_frame().set_index("check")["detail"]
    assert "a missed visit or an early end" in found["censoring"]
    assert ("carried_forward" in found) == (gaps == "carry" and kind != "repeated")
    if method == "fit":
        fit.save(tmp_path / "fit")
        assert str(sk.load(tmp_path / "fit").summary()) == str(fit.summary())


def test_a_mediator_may_decide_who_comes_back():
    """The mean is 0. Four standard errors are passed once in 15,000."""
    long = panel(2500, 2)
    before = long.groupby("id")["m"].shift()
    long["y"] += 2 * before
    stays = ~(np.random.default_rng(2).logistic(size=len(long)) < before - 1)
    fit = model(long[stays], mediators=["m"], gaps="censor").fit()
    row = fit.response(sk.Always(0), sk.Always(0)).to_frame().iloc[0]
    assert abs(row["estimate"]) < 4 * row["std_error"] < 0.7


def test_censoring_a_final_outcome_is_marking_the_row_before():
    long = gappy(panel())
    long = long.assign(lost=(long.groupby("id")["t"].shift(-1) != long["t"] + 1) & (long["t"] < 3))
    censored = rows(long, gaps="censor")
    assert f"{long.groupby('id')['lost'].any().sum()} of 300 unit" in notes(long, gaps="censor")
    unbroken = long[long.groupby("id").cumcount() + 1 == long["t"]]
    np.testing.assert_array_equal(censored, rows(unbroken, censoring="lost"))


@pytest.mark.parametrize("gaps", ["censor", "carry"])
@pytest.mark.parametrize("kind", ["final", "event", "repeated"])
def test_empty_rows_are_no_rows(gaps, kind):
    long = gappy(whole := panel())
    padded = long.reindex(whole.index).assign(id=whole["id"], t=whole["t"])
    np.testing.assert_array_equal(*(rows(f, **OUTCOMES[kind], gaps=gaps) for f in (long, padded)))


def test_carrying_is_a_forward_fill_with_its_ages():
    whole = panel(60, 4).assign(x=lambda f: f["x"].mask((f.index % 7 == 0) & (f["t"] > 1)))
    long = whole[whole.index.isin(gappy(whole).index) | (whole["t"] == 4)]
    wide, _ = widen(long, read_long(**ROLES, gaps="carry", lag_outcome=True), gformula_roles)
    table = long.assign(visit=1).pivot(index="id", columns="t")
    for name in "x", "d", "y":
        expected = table[name].ffill(axis=1).to_numpy()
        np.testing.assert_array_equal(wide.filter(regex=f"^{name}_[123]"), expected[:, :3])
    for name in "visit", "x":
        seen = (table[name] * 0 + np.arange(1, 5)).ffill(axis=1)
        np.testing.assert_array_equal(wide[f"periods_since_{name}_3"], 3 - seen[3])


@pytest.mark.parametrize("outcome", ["y", sk.Repeated("y")])
def test_an_outcome_is_never_carried(outcome):
    long = panel().assign(y=lambda f: f["y"].mask((f["id"] < 50) & (f["t"] == 3)))
    block = model(long, outcome=outcome, gaps="carry")._table.rows.block
    assert block.followed_through.tolist() == [2] * 50 + [3] * 250 and not block.y[:50].any()


def test_an_event_in_a_row_with_no_visit_is_not_censored_away():
    long = panel()
    long.loc[(long["e"] == 1) & (long["t"] > 1), ["x", "d"]] = np.nan
    with pytest.raises(sk.DataError, match="those events would not count"):
        model(long, outcome=sk.Event("e"), gaps="censor")
    events = model(long, outcome=sk.Event("e"), gaps="carry")._table.rows.block.y
    assert events.sum() == long.groupby("id")["e"].any().sum()


@pytest.mark.parametrize(
    "clock",
    [
        lambda t, cohort: 2000 + t + cohort,
        lambda t, cohort: 30 * t + 7 * cohort,
        lambda t, cohort: pd.date_range("2020", periods=12, freq="MS")[t + cohort],
        lambda t, cohort: pd.Timestamp("2020") + pd.to_timedelta(14 * t + cohort, "D"),
        lambda t, cohort: pd.date_range("2019", periods=60, freq="MS")[12 * t + 2 * cohort],
        lambda t, cohort: pd.period_range("2019", periods=20, freq="M")[3 * t + cohort],
        lambda t, cohort: "wave " + (t + cohort).astype(str),
    ],
)
def test_staggered_entry_equals_the_aligned_panel(clock):
    long = panel()
    staggered = long.assign(t=clock(long["t"], long["id"] % 5))
    with pytest.raises(sk.DataError, match=r'align="entry"|person_periods'):
        model(staggered)
    np.testing.assert_array_equal(rows(staggered, align="entry"), rows(long))


@pytest.mark.parametrize("options", [{}, {"gaps": "censor"}, {"align": "entry"}])
def test_visits_on_dates_of_their_own_point_to_person_periods(options):
    long = panel()
    long["t"] = (long["t"] - 1) * np.random.default_rng(0).integers(300, 400, len(long))
    with pytest.raises(sk.DataError, match="person_periods"):
        model(long, **options)


@pytest.mark.parametrize("method", ["auto", "paper", "dml"])
def test_a_first_visit_at_one_dose(method):
    long = panel(periods=2, binary=method == "dml")
    built = model(long.assign(d=long["d"].where(long["t"] == 2, 0)))
    fit = built.dml(folds=3) if method == "dml" else built.fit(method)
    with warnings.catch_warnings(action="error"):
        effect = fit.contrast((0, 1), (0, 0)).estimate.item()
    assert effect == pytest.approx(1, abs=0.6)  # over three of its standard errors
    with pytest.warns(sk.SupportWarning):
        fit.response(1, 1)
    assert fit.summary().as_text() and str(fit.check())


def test_waves_with_no_dose_or_no_covariate_equal_the_wide_table():
    long = panel(periods=4)
    long = long.assign(d=long["d"].where(long["t"].isin([2, 3])), x=long["x"].mask(long["t"] == 2))
    wide = long.pivot(index="id", columns="t")
    wide.columns = [f"{name}_{t}" for name, t in wide.columns]
    roles = {
        "treatments": [None, "d_2", "d_3", None],
        "covariates": [["x_1"], [], ["x_3"], ["x_4"]],
    }
    fit, expected = model(long).fit(rank=5), sk.GFormula(wide, outcome="y_4", **roles).fit(rank=5)
    assert fit.predict(0, 1) == expected.predict(0, 1)
    assert "Nobody has 'x_2'" in " ".join(fit.check().to_frame()["detail"])


def test_the_whole_column_decides_whether_a_dose_is_continuous():
    long = panel(periods=2)
    long = long.assign(d=long["d"].where(long["t"] == 2, 10 * (long["d"] > 0)))
    assert model(long)._table.schema.labels == (None,) * 4


@pytest.mark.parametrize("role", ["baseline", "covariates"])
def test_a_cluster_may_be_a_covariate(role):
    long = panel(periods=2).assign(state=lambda f: "s" + (f["id"] % 12).astype(str))
    roles = {role: ["state"]}
    same = model(long, **roles, cluster="state").fit(rank=5).response(0, 1).to_frame()
    copy = model(long.assign(c=long["state"]), **roles, cluster="c").fit(rank=5).response(0, 1)
    pd.testing.assert_frame_equal(same, copy.to_frame())


def test_a_unit_with_no_value_from_the_start_may_be_dropped_under_an_event():
    long = panel()
    blank = long.assign(x=long["x"].mask(long["id"] < 3))
    found = rows(blank, outcome=sk.Event("e"), missing="drop")
    np.testing.assert_array_equal(found, rows(long[9:], outcome=sk.Event("e")))

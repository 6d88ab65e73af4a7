"""Events and trajectories against hand-made estimates, exact identities and known truths."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqkernel as sk

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "ess"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fitted(model, method):
    return model.fit() if method == "fit" else model.dml(folds=3)


@cache
def cohort(method, n=1500, periods=3, loss=True):
    study = sk.datasets.simulate_cohort(n, periods=periods, binary=method == "dml", loss=loss)
    return study, fitted(sk.GFormula.from_long(study.data, **study.roles), method)


def wide(long):
    table = long.drop(columns="age").pivot(index="id", columns="period")
    table.columns = [f"{name}{t}" for name, t in table.columns]
    return table.assign(age=long.groupby("id")["age"].first())


def wide_roles(periods):
    def each(name):
        return [f"{name}{t}" for t in range(1, periods + 1)]

    roles = {"outcome": sk.Event(each("event"), competing=each("competing")), "baseline": ["age"]}
    roles |= {"treatments": each("dose"), "covariates": [[name] for name in each("severity")]}
    return roles | {"censoring": each("lost")}


def aalen_johansen(long, weights=None):
    """Loop over the periods: loss first, then the competing event, then the event."""
    free, risks = 1.0, [np.zeros(2)]
    for _, rows in long[long["lost"] == 0].groupby("period"):
        w = None if weights is None else rows[weights]
        hazards = np.average(rows[["event", "competing"]], axis=0, weights=w)
        risks.append(risks[-1] + free * hazards)
        free *= 1 - hazards.sum()
    return np.array(risks[1:]).T


def covers(result, truth):
    """Allow four standard errors, which a sound estimate exceeds once in 15,000."""
    table = result.to_frame()
    return (abs(table["estimate"] - np.ravel(truth)) <= 4 * table["std_error"] + 1e-12).all()


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_with_no_loss_the_natural_course_is_aalen_johansen(method):
    study, fit = cohort(method, 500, loss=False)
    for measure, risk in zip(("risk", "competing"), aalen_johansen(study.data), strict=True):
        table = fit.response(sk.Natural(), measure=measure).to_frame()
        np.testing.assert_allclose(table["estimate"], risk, atol=1e-7)
        # Held-out residuals are a little larger than the binomial formula's.
        np.testing.assert_allclose(table["std_error"], np.sqrt(risk * (1 - risk) / 500), rtol=0.1)


def test_survey_weights_and_subgroups_give_their_own_aalen_johansen():
    study = sk.datasets.simulate_cohort(400, periods=3, loss=False)
    long = study.data.assign(w=np.exp(study.data["age"] / 2))
    fit = sk.GFormula.from_long(long, **study.roles, weights="w").fit()
    np.testing.assert_allclose(fit.predict(sk.Natural()), aalen_johansen(long, "w")[0], atol=1e-7)
    old = fit.predict(sk.Natural(), subgroup=lambda units: units["age"] > 0)
    np.testing.assert_allclose(old, aalen_johansen(long[long["age"] > 0], "w")[0], atol=1e-6)


def test_with_independent_loss_it_agrees_within_its_error():
    study = sk.datasets.simulate_cohort(1000, periods=3, loss=False)
    long = study.data.assign(lost=np.random.default_rng(0).random(len(study.data)) < 0.2)
    long = long[long.groupby("id")["lost"].cumsum() == long["lost"]].copy()
    long.loc[long["lost"], ["event", "competing"]] = 0
    table = sk.GFormula.from_long(long, **study.roles).fit().response(sk.Natural()).to_frame()
    # The two differ only by the chance imbalance of those lost, which is a part of the error.
    assert (abs(table["estimate"] - aalen_johansen(long)[0]) < table["std_error"]).all()


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_the_risk_of_a_sustained_dose_is_recovered(method):
    study, fit = cohort(method)
    doses = sk.Always([0, 1] if method == "dml" else [-0.5, 0.5])
    for measure in "risk", "competing", "survival", "restricted_mean":
        result = fit.response(doses, measure=measure)
        assert covers(result, study.truth(doses, measure=measure))
    table = fit.response(doses).to_frame()
    assert list(table)[:2] == ["dose", "time"] and list(table["time"]) == [1, 2, 3] * 2
    ends = table[["estimate", "conf_low", "conf_high", "band_low", "band_high"]]
    assert (ends.groupby(table["dose"]).diff().dropna() >= 0).all(axis=None)


@pytest.mark.parametrize("policy", [sk.Shift([-0.3, 0.3]), sk.Scale([0.5]), sk.Clip(lower=-0.5)])
def test_the_effect_of_a_policy_is_recovered(policy):
    study, fit = cohort("fit")
    truth = study.truth(policy) - study.truth(sk.Natural())
    assert covers(fit.contrast(policy, sk.Natural()), truth)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_the_measures_add_up(method):
    fit, dose = cohort(method)[1], sk.Always(1)
    names = ("risk", "competing", "survival", "restricted_mean")
    *shares, spent = (fit.predict(dose, measure=name) for name in names)
    np.testing.assert_allclose(sum(shares), 1)
    np.testing.assert_allclose(spent, np.r_[1, shares[2][:-1]].cumsum())
    *changes, gained = (fit.contrast(dose, sk.Natural(), measure=name).estimate for name in names)
    np.testing.assert_allclose(sum(changes), 0, atol=1e-7)
    np.testing.assert_allclose(gained, np.r_[0, changes[2][:-1]].cumsum(), atol=1e-7)


@pytest.mark.parametrize("method", ["fit", "dml"])
@pytest.mark.parametrize("mediated", [False, True])
def test_one_period_is_a_binary_outcome(method, mediated):
    data = sk.datasets.simulate_mediation(400, binary=method == "dml").data.eval("y = y > 0.8")
    data["lost"] = np.arange(400) % 9 == 0
    data["y"] &= ~data["lost"]
    model = sk.Mediation if mediated else sk.GFormula
    roles = {"treatment": "d", "mediators": ["m"]} if mediated else {"treatments": ["d"]}
    doses = [(0, 1), (0, 0)] if mediated else [(1,), (0,)]
    plain, event = (
        pd.concat([fit.response(*doses[0]).to_frame(), fit.contrast(*doses).to_frame()])[COLUMNS]
        for fit in (
            fitted(model(data, outcome=y, **roles, covariates=["x"], censoring="lost"), method)
            for y in ("y", sk.Event("y"))
        )
    )
    np.testing.assert_allclose(event, plain, rtol=1e-4)


def test_wide_long_lazy_and_saved_agree(tmp_path):
    study, fit = cohort("fit", 500, loss=False)
    table, asked = wide(study.data), sk.Always([0.0, 0.4])
    carried = table.assign(**table.filter(like="event").ffill(axis=1)).fillna(1)
    fit.save(tmp_path / "fit")
    others = [sk.GFormula(t, **wide_roles(3)).fit() for t in (carried, dd.from_pandas(table, 3))]
    for other in sk.load(tmp_path / "fit"), *others:
        pd.testing.assert_frame_equal(
            other.response(asked).to_frame(), fit.response(asked).to_frame(), rtol=1e-5
        )


def test_copies_in_a_cluster_add_nothing():
    study, fit = cohort("fit", 500, loss=False)
    copies = pd.concat([wide(study.data).reset_index()] * 2)
    clustered = sk.GFormula(copies, **wide_roles(3), cluster="id").fit()
    plain, twice = (each.response(sk.Shift(0.3)).to_frame() for each in (fit, clustered))
    # Only the tuning differs, which moves an estimate by a small part of its error.
    assert (abs(twice["estimate"] - plain["estimate"]) < plain["std_error"] / 3).all()
    np.testing.assert_allclose(twice["std_error"], plain["std_error"], rtol=0.1)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_the_study_as_its_own_population_changes_little(method):
    study, fit = cohort(method)
    units = wide(study.data).rename(columns={"severity1": "severity_1"})
    plain, other = (fit.response(sk.Always(1), population=p).to_frame() for p in (None, units))
    # Under dml, a population is averaged over every fold's regression.
    assert (abs(other["estimate"] - plain["estimate"]) < plain["std_error"] / 3).all()
    old = fit.predict(sk.Always(1), population=units[units["age"] > 0.5], at=3)
    assert old > plain["estimate"].iloc[-1] + 0.02
    with pytest.raises(sk.DataError, match="transitions=True takes no outcome over time"):
        fit.response(sk.Always(1), population=sk.Population(units, transitions=True))


def test_a_shift_in_another_population_is_the_same_in_the_study():
    study, fit = cohort("fit")
    units = wide(study.data).rename(columns={"severity1": "severity_1"})
    plain, other = (fit.response(sk.Shift(0.2), population=p).to_frame() for p in (None, units))
    np.testing.assert_allclose(other["estimate"], plain["estimate"], atol=1e-6)


def test_derivatives_are_those_of_the_contrasts():
    fit, h = cohort("fit")[1], 1e-4
    sustained = fit.contrast(sk.Always(0.2 + h), sk.Always(0.2 - h)).estimate / (2 * h)
    np.testing.assert_allclose(fit.predict(sk.Always(0.2), derivative=True), sustained, rtol=1e-4)
    second = fit.contrast((0, h, 0), (0, -h, 0), measure="survival").estimate / (2 * h)
    slope = fit.response(0, 0, 0, derivative=True, wrt="dose_2", measure="survival")
    np.testing.assert_allclose(slope.estimate, second, rtol=1e-4, atol=1e-9)
    assert slope.estimate[0] == slope.to_frame()["std_error"][0] == 0


def test_a_dose_after_the_last_time_is_not_judged_and_moves_nothing():
    fit = cohort("fit")[1]
    plain, wild = (fit.response(0, 0, dose, at=[1, 2]).to_frame() for dose in (0, 50))
    np.testing.assert_allclose(wild[COLUMNS], plain[COLUMNS], rtol=1e-9)
    with pytest.warns(sk.SupportWarning, match="1 of these 3.*earliest is at time 3"):
        assert list(fit.response(0, 0, 50).supported) == [True, True, False]
    assert fit.predict(0, 0, [0, 1], at=2).shape == (2,)
    assert fit.predict(0, 0, [0, 1], at=[2]).shape == (2, 1)


def test_the_checks_pass_a_sound_cohort_and_see_its_effect():
    study = sk.datasets.simulate_cohort(1500, periods=5)
    report = sk.GFormula.from_long(study.data, **study.roles, history=1).fit().check().to_frame()
    found = report.set_index("check")
    assert set(found.status[["natural_course", "at_risk", "history", "balance"]]) == {"ok"}
    assert "is evidence that raising all the doses together" in found.detail["no_effect"]


def test_ratios_sensitivity_and_pooling_keep_their_times():
    fit, pair = cohort("fit")[1], (sk.Always(0.5), sk.Always(-0.5))
    ratio = fit.contrast(*pair, "ratio")
    np.testing.assert_allclose(ratio.estimate, fit.predict(pair[0]) / fit.predict(pair[1]))
    bounds = fit.contrast(*pair).sensitivity().to_frame().filter(like="bias_bound: ")
    assert (np.tri(3, dtype=bool) == (bounds > 0)).all(axis=None)  # a dose acts only on later times
    risks = fit.response(pair[0])
    np.testing.assert_allclose(sk.pool([risks] * 2).to_frame()[COLUMNS], risks.to_frame()[COLUMNS])
    with pytest.raises(ValueError, match="same kind of estimate"):
        sk.pool([risks, fit.response(pair[0], measure="survival")])


def trajectory(n, doses=None, binary=False, seed=0):
    """Draw three periods, in which a poor outcome raises the next dose and causes loss."""
    rng, y, columns = np.random.default_rng(seed), 0, {}
    for t in 1, 2, 3:
        x, u, e = rng.normal(size=(3, n))
        d = u + x / 2 - y / 3 if doses is None else np.full(n, doses[t - 1])
        d = 1.0 * (d > 0) if binary else d
        columns[f"lost{t}"] = rng.random(n) < expit(-3 - y / 2)
        y = y / 2 + d + x + e
        columns |= {f"x{t}": x, f"d{t}": d, f"y{t}": 10 + y}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_a_trajectory_is_recovered(method):
    each = {name: [f"{name}{t}" for t in (1, 2, 3)] for name in ("x", "d", "y", "lost")}
    roles = {"treatments": each["d"], "covariates": [[x] for x in each["x"]]}
    data = trajectory(1000, binary=method == "dml")
    model = sk.GFormula(data, outcome=sk.Repeated(each["y"]), **roles, censoring=each["lost"])
    fit, truth = fitted(model, method), 10 + np.array([1, 1.5, 1.75])
    assert covers(fit.response(sk.Always(1)), truth)
    assert covers(fit.contrast(sk.Always(1), sk.Always(0), measure="sum"), (truth - 10).cumsum())
    sums = fit.predict(sk.Always(1), measure="sum")
    np.testing.assert_allclose(sums, fit.predict(sk.Always(1)).cumsum())


def mediated(n, doses=None, binary=False, seed=0):
    """Draw two periods with a mediator that drives the event and the next dose."""
    rng, columns = np.random.default_rng(seed), {}
    x, m = rng.normal(size=n), 0
    for t in 1, 2:
        d = rng.normal(x / 2 + m / 3)
        d = 1.0 * (d > 0) if binary else d
        d, d_new = doses or (d, d)
        m = rng.normal(d + x / 3)
        event, rival = rng.random((2, n)) < expit([0.8 * m - 0.6 * d_new + x / 2 - 2, x / 2 - 2.5])
        columns |= {f"x{t}": x, f"d{t}": d, f"m{t}": m, f"y{t}": event & ~rival, f"z{t}": rival}
        x = rng.normal(x / 2 + d_new / 2)
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", ["fit", "dml"])
@pytest.mark.slow
def test_events_follow_d_new_in_mediation_over_time(method):
    def risks(*doses):
        units = mediated(400_000, doses, seed=1)
        return np.cumsum([units.y1.mean(), (units.y2 & ~units.y1 & ~units.z1).mean()])

    start, middle, end = risks(0, 0), risks(0, 1), risks(1, 1)
    data = mediated(2000, binary=method == "dml").reset_index()
    long = pd.wide_to_long(data, [*"xdmyz"], "index", "t").reset_index()
    roles = {"outcome": sk.Event("y", competing="z"), "mediators": ["m"], "covariates": ["x"]}
    model = sk.SequentialMediation.from_long(long, id="index", time="t", treatment="d", **roles)
    effects = (fit := fitted(model, method)).effects(sk.Always(0), sk.Always(1))
    assert covers(effects, np.transpose([end - start, middle - start, end - middle]))
    assert list(effects.to_frame())[:4] == ["d", "d_new", "time", "effect"]
    assert effects.to_frame()["conf_low"].iloc[-1] > 0  # the indirect effect is seen
    assert np.isfinite(effects.sensitivity().to_frame()["bias_bound"]).all()
    assert "warn" not in set(fit.check().to_frame()["status"])


@pytest.mark.parametrize("method", ["fit", "dml"])
def test_eliminating_a_competing_event_gives_the_risk_without_it(method):
    """The competing event takes the frail, after their mediator is seen."""

    def draw(n, doses=None):
        rng = np.random.default_rng(n)
        x = rng.normal(size=n)
        d = 1.0 * (rng.normal(x / 2) > 0)
        d, d_new = doses or (d, d)
        m = rng.normal(d + x / 2)
        y, z = rng.random((2, 2, n)) < expit([m - d_new / 2 - 1.5, m - 1.5])[:, None]
        y &= ~z | (doses is not None)  # the competing event comes first, unless it is prevented
        return pd.DataFrame(dict(x=x, d=d, m=m, y1=y[0], y2=y[1], z1=z[0], z2=z[1]))

    outcome = sk.Event(["y1", "y2"], competing=["z1", "z2"], eliminate=True)
    data, units = draw(3000), draw(400_000, (1, 0))
    model = sk.Mediation(data, outcome=outcome, treatment="d", mediators=["m"], covariates=["x"])
    result = fitted(model, method).response(1, 0)
    assert covers(result, [units.y1.mean(), (units.y1 | units.y2).mean()])
    assert result.summary().title == "Risk of y with z eliminated"
    total = (~units.z1 & (units.y1 | (units.y2 & ~units.z2))).mean()
    assert result.to_frame()["conf_low"].iloc[-1] > total


def timed(n, doses=None, binary=False, seed=0):
    """Draw a time to an event, and a loss that depends on the covariate and the mediator."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    d = 1.0 * (rng.normal(x / 2) > 0) if binary else rng.normal(x / 2)
    d, d_new = doses or (d, d)
    m = rng.normal(d)
    scales = np.exp([2 - x - m / 2 + d_new, np.full(n, 3), 1.5 - x - m / 3])
    times = rng.exponential(scales + np.c_[[0, 0, 1e9 * bool(doses)]])
    status = np.array(["died", "other", "alive"])[times.argmin(axis=0)]
    return pd.DataFrame({"x": x, "d": d, "m": m, "t": times.min(axis=0), "status": status})


DEATH = sk.EventTime("t", "status", times=[2, 5], event="died", competing="other", censored="alive")


@pytest.mark.parametrize("method", ["fit", "dml"])
@pytest.mark.slow
def test_a_time_to_an_event_is_split_under_informative_loss(method):
    roles = {"outcome": DEATH, "treatment": "d", "mediators": ["m"], "covariates": ["x"]}
    fit = fitted(sk.Mediation(timed(1500, binary=method == "dml"), **roles), method)
    for doses in (0, 1), (1, 1):
        units = timed(400_000, doses, seed=1)
        risks = [((units.t <= t) & (units.status == "died")).mean() for t in (2, 5)]
        assert covers(fit.response(*doses), risks)
        spent = [units.t.clip(upper=t).mean() for t in (2, 5)]
        assert covers(fit.response(*doses, measure="restricted_mean"), spent)
    bounds = fit.effects(0, 1, at=5).sensitivity().to_frame()
    assert list(bounds.filter(like="bias_bound: ")) == [
        "bias_bound: d and m",
        "bias_bound: m and died",
    ]


def test_the_grid_of_times_changes_neither_a_risk_nor_its_bound():
    data = timed(800).assign(status=1)
    roles = {"treatments": ["d"], "covariates": ["x"]}
    fine = sk.GFormula(data, outcome=sk.EventTime("t", "status", times=range(1, 9)), **roles).fit()
    plain = sk.GFormula(data.assign(y=data.t <= 4), outcome="y", **roles).fit()
    ours, theirs = fine.contrast(0.5, -0.5, at=4), plain.contrast(0.5, -0.5)
    error = theirs.to_frame()["std_error"].item()
    # With no loss the weights never change, so only the tuning sets the two apart.
    assert abs(ours.estimate - theirs.estimate) < error / 2
    assert ours.to_frame()["std_error"].item() == pytest.approx(error, rel=0.15)
    bounds = (each.sensitivity().to_frame()["bias_bound"].item() for each in (ours, theirs))
    assert next(bounds) == pytest.approx(next(bounds), rel=0.15)


def test_a_time_to_an_event_is_the_same_on_dask_and_saved(tmp_path):
    data, roles = timed(700), {"outcome": DEATH, "treatments": ["d"], "covariates": ["x"]}
    fit, lazy = (sk.GFormula(table, **roles).fit() for table in (data, dd.from_pandas(data, 3)))
    fit.save(tmp_path / "fit")
    expected = fit.response(sk.Shift(0.3)).to_frame()
    assert list(expected["time"]) == [2, 5]
    for other in lazy, sk.load(tmp_path / "fit"):
        pd.testing.assert_frame_equal(other.response(sk.Shift(0.3)).to_frame(), expected, rtol=1e-5)

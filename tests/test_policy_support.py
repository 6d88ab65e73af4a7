"""Policies and slopes are judged given the history. Sound studies stay quiet."""

import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("error::seqkernel.SupportWarning")

PROTOCOLS = {
    "line": lambda x: 3 + 0.5 * x.a,
    "table": lambda x: 1.0 + np.digitize(x.a, [-0.7, 0, 0.7]),
    "score": lambda x: 6 + np.round(x.a + x.b),
    "formula": lambda x: (4 + x.a) * np.exp(x.b / 4),
}


def covariates(n=800):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, 4)), columns=[*"abue"])


def once(data):
    data = data.assign(y=2 * data.a + data.e)
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=["a", "b"])


def twice(data):
    data = data.assign(y=data.d1 + data.d2 + data.b + data.e)
    return sk.GFormula(data, outcome="y", treatments=["d1", "d2"], covariates=[["a"], ["b"]])


def positivity(checks):
    return checks.to_frame().set_index("check").loc["positivity"]


@pytest.mark.parametrize("score", ["a", "a + b", "a + b + c + f", "a * b"])
def test_a_threshold_on_a_score_rules_out_the_other_sides_dose(score):
    names = [*"abcf"]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(800, 6)), columns=[*names, "u", "y"])
    high = data.eval(score) > 0
    roles = {"outcome": "y", "treatments": ["d"], "covariates": names}
    with pytest.warns(sk.SupportWarning, match="histories rule out"):
        sk.GFormula(data.assign(d=2 * high + 0.25 * data.u), **roles).fit().contrast(2, 0)
    assert sk.GFormula(data.assign(d=2 * high + data.u), **roles).fit().contrast(1.5, 0.5).supported


def test_a_threshold_on_the_last_dose_rules_out_only_the_other_sides_dose():
    data = covariates().assign(d1=np.random.default_rng(1).normal(size=800))
    fit = twice(data.assign(d2=2 * (data.d1.abs() < 0.67) + 0.25 * data.u)).fit()
    assert fit.response(0, 2).supported.all()
    with pytest.warns(sk.SupportWarning, match="histories rule out"):
        fit.response(0.4, 0)


def test_a_history_of_labels_alone_rules_nothing_out():
    data = covariates().eval("a = a > 0\nb = b > 0")
    assert once(data.assign(d=0.5 * data.a + data.u)).fit().response([-1, 1]).supported.all()


@pytest.mark.parametrize("protocol", PROTOCOLS.values(), ids=PROTOCOLS)
def test_a_dose_set_by_protocol_cannot_be_moved(protocol):
    fit = once(covariates().assign(d=protocol)).fit()
    middle = float(np.median(protocol(covariates())))
    for policy in sk.Shift(0.05), sk.Scale(1.02), lambda h: h.d + 0.1 * (h.b > -1):
        with pytest.warns(sk.SupportWarning, match="history rules out"):
            assert not fit.contrast(policy, sk.Natural()).supported.any()
    with pytest.warns(sk.SupportWarning, match="all but fix"):
        fit.response(middle, derivative=True)
    with pytest.warns(sk.SupportWarning):
        fit.response(middle)
    assert fit.response(sk.Natural()).supported.all()
    for row in positivity(fit.check(sk.Shift(0.05))), positivity(fit.check(middle)):
        assert row.status == "warn" and "all but fixes d" in row.detail
        assert "Shift" not in row.detail.split("all but fixes")[1]


@pytest.mark.parametrize("protocol", PROTOCOLS.values(), ids=PROTOCOLS)
def test_a_dose_with_noise_of_its_own_can_be(protocol):
    data = covariates().assign(d=lambda x: protocol(x) + protocol(x).std() * x.u)
    fit, step = once(data).fit(), 0.2 * data.d.std()
    assert fit.contrast(sk.Shift(step), sk.Natural()).supported.all()
    assert fit.response(data.d.median(), derivative=True).supported.all()
    assert positivity(fit.check(sk.Shift(step))).status == "ok"


def test_a_subgroup_that_the_protocol_leaves_free_is_supported():
    fit = once(covariates(1500).assign(d=lambda x: x.a + x.u * (x.b > 0.3))).fit()
    with pytest.warns(sk.SupportWarning, match="history rules out"):
        fit.contrast(sk.Shift(0.2), sk.Natural())
    assert fit.contrast(sk.Shift(0.2), sk.Natural(), subgroup=lambda h: h.b > 0.5).supported.all()


def test_a_protocol_that_binds_a_third_of_the_units_is_found():
    fit = once(covariates(1500).assign(d=lambda x: x.a + x.u * (x.a > -0.43))).fit()
    with pytest.warns(sk.SupportWarning, match="history rules out"):
        fit.contrast(sk.Shift(0.3), sk.Natural())


@pytest.mark.parametrize("how", ["fit", "dml"])
def test_a_threshold_can_be_moved_only_if_it_was_not_always_kept(how):
    def lowered(h):
        return (h.a > -0.1) * 1

    sharp, fuzzy = (
        getattr(once(covariates().assign(d=(covariates().eval(f"a + {k} * u") > 0) * 1)), how)
        for k in (0, 1.5)
    )
    with pytest.warns(sk.SupportWarning) as caught:
        assert not sharp().contrast(lowered, sk.Natural()).supported.any()
    assert "history rules out" in str(caught[-1].message)
    assert fuzzy().contrast(lowered, sk.Natural()).supported.all()


def test_a_mediation_slope_in_a_fixed_dose_is_flagged():
    data = covariates().assign(d=PROTOCOLS["line"], m=lambda x: x.d + x.u, y=lambda x: x.m + x.e)
    fit = sk.Mediation(data, outcome="y", treatment="d", mediators=["m"], covariates=["a"]).fit()
    with pytest.warns(sk.SupportWarning, match="all but fix"):
        fit.response(3, 3, derivative=True)


@pytest.mark.parametrize("how", ["fit", "dml"])
def test_a_rule_that_stops_what_nobody_stops_is_flagged(how):
    data = covariates().assign(d1=lambda x: (x.u > 0.2) * 1)
    data["d2"] = np.maximum(data.d1, np.random.default_rng(1).random(len(data)) < 0.4)
    fit = getattr(twice(data), how)()  # nothing is said before a question is asked
    with pytest.warns(sk.SupportWarning):
        assert not fit.response(1, lambda h: (h.b > 0) * 1).supported.any()
    assert fit.response(0, lambda h: (h.b > 0) * 1).supported.all()
    assert fit.contrast((1, 1), (0, 0)).supported.all()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_bound_allows_for_rounding(dtype):
    """0.2 + 0.1 is over 0.3 in binary, yet three quarters of the units must move."""
    k = np.arange(1000) % 4
    data = covariates(1000).assign(d=np.array([0, 0.1, 0.2, 0.3], dtype)[k])
    fit = sk.GFormula(data.assign(y=k + data.e / 10), outcome="y", treatments=["d"], covariates=[])
    effect = fit.fit().contrast(sk.Shift(0.1, upper=0.3), sk.Natural())
    assert abs(effect.estimate[0] - 0.75) < 0.03  # five errors of the noise; the fault gives 0.5


def half_untreated(continuous, n=1000):
    """Only the units with a positive `a` are ever treated."""
    data, rng = covariates(n), np.random.default_rng(1)
    dose = rng.uniform(0, 2, n) if continuous else 1 * (rng.random(n) < 0.4)
    return data.assign(d=dose * (data.a > 0), side=np.where(data.a > 0, "high", "low"))


@pytest.mark.parametrize(("continuous", "how"), [(False, "fit"), (False, "dml"), (True, "fit")])
def test_a_dose_that_half_never_had_is_judged_on_the_units_asked_about(continuous, how):
    data = half_untreated(continuous).eval("y = d + b + e")
    model = sk.GFormula(data, outcome="y", treatments=["d"], covariates=["side", "b"])
    fit = getattr(model, how)()
    for dose, among in (1, {}), (lambda h: 1, {}), (1, {"subgroup": lambda h: h.b > 0}):
        with pytest.warns(sk.SupportWarning, match="large group"):
            assert not fit.response(dose, **among).supported.any()
    with pytest.warns(sk.SupportWarning, match="large group"):
        assert fit.response(1, by="side").supported.tolist() == [True, False]
    assert fit.response(1, subgroup=lambda h: h.side == "high").supported.all()
    assert fit.response(1, exposed=lambda d: d > 0).supported.all()
    if how == "fit" and not continuous:  # trimming and a dose's reach are judged on the study
        assert fit.response(1, population=data.query("a > 0")).supported.all()


def test_a_later_dose_that_half_never_had_counts_from_its_own_period_on():
    rng, data = np.random.default_rng(2), half_untreated(False, 1500)
    data = data.assign(**{name: 1 * (rng.random(1500) < 0.5) for name in ("d1", "d3")})
    outcome = sk.Repeated(["b", "u", "e"])
    model = sk.GFormula(
        data, outcome=outcome, treatments=["d1", "d", "d3"], covariates=[["a"], [], []]
    )
    fit = model.fit()
    with pytest.warns(sk.SupportWarning, match="large group"):
        assert fit.response(sk.Always(1)).supported.ravel().tolist() == [True, False, False]
    assert fit.response(sk.Always(0)).supported.all()


def test_the_reach_of_a_fixed_dose_is_counted_on_the_subgroup():
    fit = once(covariates(1500).eval("d = a + 0.2 * u")).fit()
    with pytest.warns(sk.SupportWarning, match="histories rule out"):
        fit.response(0)
    assert fit.response(0, subgroup=lambda h: h.a.abs() < 0.25).supported.all()


@pytest.mark.parametrize(("doses", "never"), [([0, 10, 20], 10), (range(6), 5)])
def test_each_of_a_doses_few_values_is_judged_like_a_label(doses, never):
    data, rng = covariates(1500), np.random.default_rng(1)
    others = rng.choice([dose for dose in doses if dose != never], 1500)
    data = data.assign(d=np.where(data.a > 0.3, others, rng.choice(doses, 1500))).eval("y = b + e")
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=["a", "b"]).fit(rank=20)
    with pytest.warns(sk.SupportWarning, match="large group"):
        assert fit.response([0, never]).supported.tolist() == [True, False]


BARRED = {
    "three columns": "(a > -0.5) & (b > -0.5) & (c < 0.5)",
    "oblique": "a + b + c > 0.5",
}


@pytest.mark.parametrize("barred", BARRED.values(), ids=BARRED)
def test_the_call_the_check_and_a_learned_policy_agree_on_a_barred_group(barred):
    data = pd.DataFrame(np.random.default_rng(3).normal(size=(2000, 5)), columns=[*"abcue"])
    never = data.eval(barred)
    data["d"] = 1 * ((data.u > 0) & ~never)
    roles = {"outcome": "y", "treatments": ["d"], "covariates": [*"abc"]}
    model = sk.GFormula(data.eval("y = 2 * d + a + e"), **roles)
    with pytest.warns(sk.SupportWarning):
        (fit := model.fit()).response(1)
    assert positivity(fit.check(1)).status == "warn" and fit.response(0).supported.all()
    given = model.learn_policy(maximize=True).recommend(data)["d"]
    # Treatment helps everyone. The group's edge is estimated, so a thin rim may be misplaced.
    assert given[never].mean() < 0.05 and given[~never].mean() > 0.85


def test_a_fixed_dose_is_judged_on_the_population_asked_about():
    data = covariates(2000).assign(d=lambda x: x.a + x.u * np.where(x.b > 1, 0.1, 1))
    fit, others = once(data).fit(), covariates(6000)
    assert fit.response(0).supported.all()
    assert fit.response(0, population=others[others.b < 0.8]).supported.all()
    with pytest.warns(sk.SupportWarning):
        fit.response(0, population=others[others.b > 1.2])


def test_a_reference_policy_does_not_change_the_verdict_on_a_population():
    data = covariates(1200).eval("d = a + 0.5 * u")
    fit, low, high = once(data).fit(), data[data.a < -0.3], data[data.a.between(0.3, 1.2)]
    for dose in 0.7, lambda h: 0 * h.a + 0.7:
        with pytest.warns(sk.SupportWarning, match="rules? out"):
            fit.contrast(dose, sk.Natural(), population=low)
        assert fit.contrast(dose, sk.Natural(), population=high).supported.all()


def test_a_small_group_counts_when_it_stands_for_many():
    data = covariates(1000).eval("d = 1 * (u > 0) * (b < 1.5)\ny = d + a + e")
    roles = {"outcome": "y", "treatments": ["d"], "covariates": ["a", "b"]}
    weighted = sk.GFormula(data.eval("w = 1 + 9 * (b >= 1.5)"), **roles, weights="w").fit()
    fit = sk.GFormula(data, **roles).fit()
    assert fit.response(1).supported.all()
    for each, among in (weighted, {}), (fit, {"population": data[data.b > 1.3]}):
        with pytest.warns(sk.SupportWarning, match="never had"):
            each.response(1, **among)


@pytest.mark.parametrize("binary", [False, True])
def test_a_policy_learned_from_a_cluster_trial_moves_whole_clusters(binary):
    site = np.arange(1000) // 25
    data = covariates(40).iloc[site].reset_index(names="site").assign(e=covariates(1000).e)
    data["d"] = 1 * (data.u > 0) if binary else data.u.rank(pct=True)
    roles = {"outcome": "y", "treatments": ["d"], "covariates": ["a", "b"], "cluster": "site"}
    policy = sk.GFormula(data.eval("y = 3 * d + a + e"), **roles).learn_policy(maximize=True)
    assert (policy.recommend(data)["d"] > 0.75).mean() > 0.9  # more is better for everyone


def test_a_treatment_that_few_start_bars_no_group_by_chance():
    for rng in map(np.random.default_rng, range(8)):
        data = pd.DataFrame(rng.normal(size=(1000, 6)), columns=[*"abcfgy"])
        data["d1"] = rng.integers(2, size=1000)
        data["d2"] = data.d1 ^ (rng.random(1000) < 0.07)
        roles = {"treatments": ["d1", "d2"], "covariates": [[*"abc"], [*"fg"]]}
        fit = sk.GFormula(data, outcome="y", **roles).fit(rank=10)
        assert fit.response([0, 1], [1, 0]).supported.all()

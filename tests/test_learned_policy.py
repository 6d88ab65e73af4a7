"""Learned policies find known rules, keep to the data, and report an honest value."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.pyplot import close
from scipy.special import expit
from small_studies import NUMBERS, assert_same, build, quietly, table

import seqkernel as sk
from benchmarks.policies.designs import DESIGNS, roles_of


def one_period(data, covariates=("x", "z"), **options):
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=[covariates], **options)


def hill(n=800, seed=0):
    """The best dose is x + z / 2, and z also drives the observed dose."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, (2, n))
    d = 0.4 * z + rng.uniform(-2.2, 2.2, n)
    y = 2 * z - (d - x - z / 2) ** 2 + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": y})


def error_of(policy, data, best):
    return np.sqrt(np.mean((policy.recommend(data)["d"] - best) ** 2))


def assert_near(result, truth):
    """Allow 3.5 standard errors, which a sound row passes with a chance of 99.95%."""
    estimate, error = result.to_frame()[NUMBERS].to_numpy().T
    np.testing.assert_array_less(abs(estimate - truth), 3.5 * error)


# The candidates of `hill` are 0.08 apart. A rule that ignores z, or a cost, errs by 0.29 or more.
CLOSE = 0.29 / 2
ARMS = ["none", "low", "high"]


@pytest.fixture(scope="module")
def policy():
    return one_period(hill()).learn_policy(maximize=True)


def test_the_rule_and_its_values(policy):
    new = hill(500, 1)
    assert error_of(policy, new, new["x"] + new["z"] / 2) < CLOSE
    values = np.array([0, -(2.2**2 + 1 + 0.01) / 3, -1.25 / 3])
    assert policy.value().to_frame()["policy"].tolist() == ["learned", "natural", "constant"]
    assert policy.gain().to_frame()["reference"].tolist() == ["natural", "constant"]
    assert_near(policy.value(), values)
    assert_near(policy.gain(), -values[1:])
    assert "does better" in str(policy)


def test_minimising_the_negative_gives_the_same_rule(policy):
    data = hill()
    least = one_period(data.assign(y=-data["y"])).learn_policy(maximize=False)
    assert least.recommend(data).equals(policy.recommend(data))
    assert_same(least.gain().estimate, -policy.gain().estimate)
    assert "does better" in str(least)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cost_always_counts_against_the_dose(sign):
    data = hill()
    model = one_period(data.assign(y=sign * data["y"]))
    policy = model.learn_policy(maximize=sign > 0, cost=lambda dose: 0.8 * dose)
    assert error_of(policy, data, data["x"] + data["z"] / 2 - 0.4) < CLOSE
    assert_same(policy.value().estimate[1], sign * np.mean(data["y"] - 0.8 * data["d"]))


def test_restricted_inputs_are_all_that_is_read_and_the_rest_is_adjusted_for():
    data = hill()
    policy = one_period(data).learn_policy(maximize=True, inputs=["x"])
    assert error_of(policy, data[["x"]], data["x"]) < CLOSE
    assert policy.recommend(data).equals(policy.recommend(data[["x"]]))
    assert_near(policy.value(), [-1 / 12, -(2.2**2 + 1.01) / 3, -1.25 / 3])


def test_only_candidates_are_recommended():
    data = hill()
    given = one_period(data).learn_policy(maximize=True, doses=[-1, 0, 1]).recommend(data)["d"]
    assert set(given) == {-1, 0, 1}
    assert np.mean(given == (data["x"] + data["z"] / 2).round().clip(-1, 1)) > 0.93


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
def test_no_unit_is_given_a_dose_that_its_like_never_had():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 10, 1000), rng.choice(["frail", "well"], 1000)
    d, e = x + rng.uniform(-1, 1, 1000), rng.normal(size=1000)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": d + e})
    gap = one_period(data).learn_policy(maximize=True).recommend(data)["d"] - x
    assert gap.max() < 1.25 and gap.median() > 0.6  # the edge is 1, and the expected dose is fitted

    arm = np.where(z == "frail", rng.choice(["none", "low"], 1000), rng.choice(ARMS, 1000))
    data = data.assign(d=arm, y=pd.Series(arm).map(ARMS.index) + e)
    given = one_period(data).learn_policy(maximize=True).recommend(data)["d"]
    assert (given == np.where(z == "frail", "low", "high")).all()


@pytest.mark.parametrize("column", ["site", "x"])
@pytest.mark.parametrize("kind", ["capped", "never", "label"])
def test_a_small_group_keeps_to_its_own_doses(kind, column):
    rng = np.random.default_rng(0)
    x, site = rng.uniform(0, 1, 2000), np.r_[["small"] * 30, rng.choice(["a", "b"], 1970)]
    group = site == "small" if column == "site" else x >= np.sort(x)[-30]
    d = rng.integers(2, size=2000) if kind == "label" else rng.uniform(0, 10, 2000)
    d = np.where(group, d / 5 * (kind == "capped"), d)
    data = pd.DataFrame({"x": x, "site": site, "d": d, "y": d + 0.5 * rng.normal(size=2000)})
    given = (
        one_period(data, ["x", "site"]).learn_policy(maximize=True, folds=2).recommend(data)["d"]
    )
    assert (given[group] <= d[group].max() + 0.06).all()  # a fiftieth of the dose's spread
    assert given[~group].quantile(0.05) > 0.9 * d.max()


def test_a_dose_after_which_a_group_was_always_lost_is_not_given_to_it():
    rng = np.random.default_rng(0)
    x, z, d = rng.normal(size=1500), np.arange(1500) < 150, rng.uniform(0, 10, 1500)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "lost": z & (d > 2)})
    data["y"] = (d + 0.1 * rng.normal(size=1500)) * np.where(data["lost"], np.nan, 1)
    model = one_period(data, censoring=["lost"])
    policy = model.learn_policy(maximize=True, doses=range(11), folds=2)
    assert set(policy.recommend(data[z])["d"]) <= {1, 2}
    assert "Prefer those" not in str(policy) and "constant policy gives 10.0%" in str(policy)


def test_no_drug_is_open_to_all_who_often_had_none():
    rng = np.random.default_rng(0)
    x, z, e = rng.normal(size=(3, 2000))
    d = (rng.random(2000) < (chance := expit(1.5 * x - 0.8))) * rng.uniform(50, 100, 2000)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": x - d / 25 + e})
    given = one_period(data).learn_policy(maximize=True, folds=2).recommend(data)["d"]
    assert not given[chance < 0.85].any()


def test_a_contraindication_binds_the_rules_and_is_named_for_the_fixed_dose():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=1500), np.arange(1500) < 375
    d = ~z & (rng.random(1500) < 0.5)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": d + rng.normal(size=1500)})
    full, blind = (one_period(data).learn_policy(maximize=True, inputs=i) for i in (None, ["x"]))
    assert (full.recommend(data)["d"] == ~z).all() and not blind.recommend(data)["d"].any()
    with pytest.warns(sk.SupportWarning, match="histories rule out"):
        assert full.value().supported.tolist() == [True, True, False]
        assert_same(blind.value().estimate[2], full.value().estimate[2])
    assert "The constant policy gives 25.0% of units" in str(blind)


def test_the_first_dose_looks_ahead():
    design = DESIGNS["investment"]
    data = design.sample(1000, 0)
    model = sk.GFormula(data, **roles_of(data))
    given, best = model.learn_policy(maximize=True).recommend(data), 0.5 + 0.4 * data["x1"]
    greedy = sk.GFormula(data, outcome="y", treatments=["d1"], covariates=["x1", "x2"])
    with quietly():
        assert greedy.learn_policy(maximize=True).recommend(data)["d1"].mean() < 0
    assert abs(given["d1"] - best).mean() < 0.15  # the greedy dose is 0.7 away


def test_weights_and_dropout_count():
    rng, data = np.random.default_rng(1), hill(3000)
    data["w"] = 1 / (chance := expit(1.5 * data["z"]))
    data["lost"] = rng.random(3000) < expit(data["x"] + 0.5 * data["d"] ** 2 - 2)
    data = data[rng.random(3000) < chance]
    model = one_period(data.assign(y=data["y"].mask(data["lost"])), weights="w", censoring=["lost"])
    assert_near(model.learn_policy(maximize=True).value(), [0, -(2.2**2 + 1.01) / 3, -1.25 / 3])


def test_copies_within_clusters_add_no_precision_and_no_gain():
    data = hill(400)
    data["y"] = np.random.default_rng(1).normal(size=400)
    copies = pd.concat([data] * 3).reset_index(names="unit")
    with quietly():
        policy = one_period(copies, cluster="unit").learn_policy(maximize=True)
        assert_near(policy.gain(), 0)
        assert policy.value().to_frame()["std_error"][1] == pytest.approx(data["y"].sem(), rel=0.05)


def cohort(n, seed, rule=None):
    """Three periods. The drug lowers the hazard if the marker is positive, and else raises it."""
    rng, rows, alive = np.random.default_rng(seed), [], np.ones(n, bool)
    marker = rng.normal(size=n)
    for t in 1, 2, 3:
        drug = rng.random(n) < expit(0.4 * marker)
        drug = drug if rule is None else rule(marker)
        event = rng.random(n) < expit(-2 - 1.2 * np.tanh(2 * marker) * drug)
        other = ~event & (rng.random(n) < 0.03)
        now = {"id": range(n), "t": t, "marker": marker, "drug": drug, "ill": event, "dead": other}
        rows.append(pd.DataFrame(now)[alive])
        alive &= ~(event | other)
        marker = 0.5 * marker + rng.normal(size=n)
    return pd.concat(rows)


def panel(data, **options):
    roles = {"id": "id", "time": "t", "treatment": "drug", "covariates": ["marker"]}
    return sk.GFormula.from_long(
        data, outcome=sk.Event("ill", competing="dead"), **roles, **options
    )


@pytest.mark.parametrize("history", [None, 0])
@pytest.mark.slow
def test_a_policy_for_an_event(history):
    model = panel(data := cohort(3000, 0), history=history)
    with pytest.raises(sk.DataError, match="needs `measure`"):
        model.learn_policy(maximize=False)
    policy = model.learn_policy(maximize=True, measure="survival")
    wide = data.pivot(index="id", columns="t", values=["marker", "drug"])
    wide.columns = [f"{name}_{t}" for name, t in wide.columns]
    given = policy.recommend(wide.infer_objects())
    assert given.isna().to_numpy().tolist() == wide.filter(like="marker").isna().to_numpy().tolist()
    for t in 1, 2, 3:
        clear = wide[f"marker_{t}"].abs() > 1  # a line in the marker would change sign near 0.5
        assert np.mean(given.loc[clear, f"drug_{t}"] == (wide.loc[clear, f"marker_{t}"] > 0)) > 0.9
    best, natural, never = (
        1 - cohort(200_000, 1, rule)[["ill", "dead"]].sum().sum() / 200_000
        for rule in (lambda marker: marker > 0, None, lambda marker: marker > np.inf)
    )
    assert_near(policy.value(), [best, natural, never])


def test_a_cost_accrues_only_while_at_risk():
    data = cohort(500, 0)
    with quietly():
        policy = panel(data).learn_policy(maximize=False, measure="risk", cost=lambda d: 0.01 * d)
        assert_same(policy.value().estimate[1], (data["ill"] + 0.01 * data["drug"]).sum() / 500)


def test_it_is_evaluated_on_another_study_after_saving(policy, tmp_path):
    policy.save(tmp_path / "rule")
    loaded, other = sk.load(tmp_path / "rule"), hill(1000, 2)
    assert isinstance(loaded, sk.LearnedPolicy) and str(loaded) == str(policy)
    assert loaded.recommend(other).equals(policy.recommend(other))
    fit = one_period(other).fit()
    assert_near(fit.response(loaded), 0)
    by_hand = fit.predict(lambda history: policy.recommend(history)["d"])
    assert_same(fit.predict(loaded), by_hand)
    assert [ax.get_xlabel() for ax in loaded.plot().flat] == ["x", "z"]
    close("all")


def test_its_own_study_and_an_unlike_one_are_named(policy):
    with pytest.raises(sk.DataError, match=r"value\(\) and gain\(\)"):
        one_period(hill()).fit().response(policy)
    with pytest.raises(sk.DataError, match="reads 'z'"):
        one_period(hill(200, 1), ["x"]).fit().response(policy)


@pytest.fixture(scope="module")
def two_periods():
    return build("GFormula", table(200)).learn_policy(maximize=True, folds=2)


def test_it_recommends_for_each_history_that_is_there(two_periods):
    units = table(9, 1).set_axis([*"aabcdefgh"])
    whole = two_periods.recommend(units)
    assert list(whole) == ["d", "d2"] and whole.index.equals(units.index)
    assert two_periods.recommend(units[["sex", "age"]]).equals(whole[["d"]])
    assert two_periods.recommend(units[:0]).shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda units: units.drop(columns="age"), "age"),
        (lambda units: units.assign(m=np.nan), "missing"),
        (lambda units: units.assign(sex="Other"), "Other"),
    ],
)
def test_a_bad_row_is_named(two_periods, change, cause):
    with pytest.raises(sk.DataError, match=cause):
        two_periods.recommend(change(table(9, 1)))


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"maximize": "more"}, ValueError, "True or False"),
        ({"doses": [50, 60]}, sk.DataError, "inside the data"),
        ({"doses": {"dose": [0]}}, sk.DataError, "the treatments are"),
        ({"doses": 1}, ValueError, "list of candidates"),
        ({"cost": 0.1}, TypeError, "function of a dose"),
        ({"cost": lambda dose: np.nan}, sk.DataError, "one finite number"),
        ({"inputs": ["y"]}, sk.DataError, "Choose among"),
        ({"folds": 1}, ValueError, "folds"),
        ({"at": 1}, ValueError, "at"),
    ],
)
def test_a_bad_keyword_is_named(keywords, error, cause):
    with pytest.raises(error, match=cause):
        one_period(hill(100)).learn_policy(**{"maximize": True} | keywords)


def test_a_row_in_other_units_is_named(policy):
    with pytest.warns(sk.SupportWarning, match="1 of these 2 rows.*'x' = 99"):
        policy.recommend(pd.DataFrame({"x": [0, 99], "z": 0}))


def test_a_misspelt_later_column_is_named():
    data = hill(300).assign(**hill(300, 1).add_suffix("2"))
    covariates = [["x", "z"], ["x2", "z2"]]
    model = sk.GFormula(data, outcome="y2", treatments=["d", "d2"], covariates=covariates)
    policy = model.learn_policy(maximize=True, folds=2)
    with pytest.warns(UserWarning, match="'d2' is left out.*'z2'"):
        assert list(policy.recommend(data.rename(columns={"z2": "Z2"}))) == ["d"]


def test_a_dask_frame_is_refused():
    with pytest.raises(sk.DataError, match="compute"):
        one_period(dd.from_pandas(hill(100), 2)).learn_policy(maximize=True)


def two_stages(n, seed=0):
    """Responders carry on. The others are randomised, and adding a drug helps if s is positive."""
    rng = np.random.default_rng(seed)
    (x, s, e), responds = rng.normal(size=(3, n)), rng.random(n) < 0.4
    second = np.where(responds, "same", rng.choice(["add", "swap"], n))
    y = x + 2 * (second == "add") * s + 0.5 * e
    columns = {"x": x, "first": rng.random(n) < 0.5, "responds": responds, "s": s}
    data = pd.DataFrame(columns | {"second": second, "y": y})
    roles = {"treatments": ["first", "second"], "covariates": [["x"], ["responds", "s"]]}
    return data, sk.GFormula(data, outcome="y", **roles)


def test_inputs_that_leave_out_who_can_have_an_arm():
    (_, model), (new, other) = two_stages(800), two_stages(800, 1)
    policy = model.learn_policy(maximize=True, inputs=["x", "s"], folds=3)
    given = policy.recommend(new)["second"]
    assert ((given == "same") == new["responds"]).all()
    with quietly():  # no fixed second arm is open to everyone
        assert_near(policy.value(), np.array([0.6 * 2 / np.sqrt(2 * np.pi), 0, 0]))
    fit = other.fit()
    by_hand = [lambda h, name=name: policy.recommend(h)[name] for name in ("first", "second")]
    assert_same(fit.predict(policy), fit.predict(*by_hand))
    with pytest.raises(sk.DataError, match=r"also needs 'first'.*'responds'"):
        policy.recommend(new[["x", "s"]])
    assert list(policy.recommend(new[["x"]])) == ["first"]


@pytest.mark.parametrize(("labelled", "inputs"), [(True, None), (False, None), (False, ["z"])])
def test_a_group_of_two_columns_keeps_to_its_own_doses(labelled, inputs):
    rng = np.random.default_rng(0)
    x, z, d = rng.uniform(0, 1, (3, 1500))
    group = (x > 0.72) & (z < 0.15)
    d = np.where(group, 0.2 * d * (not labelled), d > 0.5 if labelled else d)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": d + 0.1 * rng.normal(size=1500)})
    policy = one_period(data).learn_policy(maximize=True, inputs=inputs, folds=2)
    given = policy.recommend(data)["d"]
    assert given[group].max() <= d[group].max() + 0.01  # a fiftieth of the spread, rounded up
    assert given[~group].median() > 0.9


def test_a_policy_that_is_the_best_fixed_dose_gains_exactly_nothing():
    data = hill(300).eval("d = d > 0").eval("y = 10 * d + x")
    policy = one_period(data).learn_policy(maximize=True, folds=2)
    assert policy.gain().to_frame()[NUMBERS].iloc[1].tolist() == [0, 0]
    assert "do not show" in str(policy)


OWN = {
    "reordered": lambda data: data[::-1],
    "a subset": lambda data: data.sample(frac=0.4, random_state=0),
    "a superset": lambda data: pd.concat([hill(1200, 1), data]),
    "most": lambda data: pd.concat([hill(300, 1), data[300:]]),
    "single precision": lambda data: data.astype("float32"),
    "another outcome": lambda data: data.assign(y=data["y"] > 0),
}


@pytest.mark.parametrize("change", OWN.values(), ids=OWN)
def test_its_own_units_are_refused_after_loading(policy, change, tmp_path):
    policy.save(tmp_path / "rule")
    data = change(hill()).assign(more=lambda rows: rows["x"] ** 2)
    fit = one_period(data, ["more", "z", "x"]).fit(rank=5)
    with pytest.raises(sk.DataError, match="gain"):
        fit.contrast(sk.load(tmp_path / "rule"), sk.Natural())


@pytest.mark.parametrize("designed", [False, True])
def test_a_discrete_study_is_told_from_an_independent_one(designed):
    def study(seed):
        rng, k = np.random.default_rng(seed), np.arange(480)
        x, z, d = (k % 2, k // 2 % 2, k // 4 % 2) if designed else rng.integers(2, size=(3, 480))
        y = 1 * (rng.random(480) < 0.3 + 0.4 * x * d)
        return pd.DataFrame({"x": x, "z": np.array(["no", "yes"])[z], "d": d, "y": y})

    policy = one_period(study(0)).learn_policy(maximize=True, folds=2)
    with pytest.raises(sk.DataError, match="gain"):
        one_period(study(0)[:0:-1]).fit(rank=5).response(policy)
    for seed in 1, 2, 3:  # each is mistaken with a chance of about 0.1% at most
        with quietly():
            one_period(study(seed)).fit(rank=5).response(policy)


def test_trials_with_equal_quotas_and_rare_events_are_told_apart():
    def trial(seed):
        k = np.arange(1000)
        y = 1 * (np.random.default_rng(seed).random(1000) < 0.03)
        return one_period(pd.DataFrame({"x": k % 10, "z": k // 10 % 2, "d": k // 20 % 2, "y": y}))

    with quietly():
        policy = trial(0).learn_policy(maximize=False, folds=2)
        for seed in 1, 2, 3:
            trial(seed).fit(rank=5).response(policy)
        with pytest.raises(sk.DataError, match="gain"):
            trial(0).fit(rank=5).response(policy)


def test_its_own_units_are_known_by_columns_that_the_rule_does_not_read():
    data = hill(400).eval("d = d > 0").eval("z = z > 0")
    policy = one_period(data).learn_policy(maximize=True, inputs=["z"], folds=2)
    with pytest.raises(sk.DataError, match="gain"):
        one_period(data.eval("y = 2 * y")).fit(rank=5).response(policy)

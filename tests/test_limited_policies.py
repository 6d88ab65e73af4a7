"""Policies within a budget, and policies that are trees."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
ROLES = {"outcome": "y", "treatment": "d", "covariates": ["age", "job", "z"]}


def table(effect, n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.uniform(20, 70, n), "z": rng.normal(size=n)})
    data = data.assign(job=rng.choice(["clerk", "cook", "nurse"], n), d=rng.integers(2, size=n))
    return data.assign(y=data["z"] + data["d"] * effect(data) + 0.5 * rng.normal(size=n))


def rising(data):
    return (data["age"] - 20) / 25


def cornered(data):
    return np.where((data["age"] > 40) & (data["job"] != "cook"), 1, -1)


def learn(data, roles=None, **keywords):
    model = sk.DoseResponse(data, **ROLES | (roles or {}))
    return model.learn_policy(**{"maximize": True, "folds": 2} | keywords)


@pytest.mark.parametrize("depth", [None, 2])
@pytest.mark.parametrize("effect", [rising, lambda data: 1.0])
def test_a_budget_is_spent_and_holds_on_new_units(effect, depth):
    policy = learn(table(effect), cost=lambda dose: 500 * dose, budget=100, depth=depth)
    new = table(effect, 5000, 1)
    treated = policy.recommend(new)["d"]
    assert treated.mean() == pytest.approx(0.2, abs=0.05)  # the study's share has an error of 0.016
    value = policy.value().to_frame().set_index("policy").loc["learned"]
    best = 0.2 * (1.8 if effect is rising else 1)
    assert abs(value["estimate"] - best) < 3.5 * value["std_error"] and "less cost" not in str(
        policy
    )
    assert np.mean(treated * effect(new)) > 0.9 * best * treated.mean() / 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_spends_its_budget_where_a_price_would_treat_half_or_none(seed):
    data = table(lambda t: 2 * (t["age"] > 45), seed=seed)
    treated = learn(data, cost=float, budget=0.2, depth=1).recommend(data)["d"] == 1
    assert 0.18 < treated.mean() <= 0.2 and (data["age"][treated] > 45).all()


@pytest.mark.parametrize("depth", [None, 1])
def test_a_budget_passes_over_a_group_that_it_cannot_afford(depth):
    data = table(rising, 900).assign(job=np.repeat(["a", "b", "c"], [360, 90, 450]))
    data["y"] = data["z"] / 2 + data["d"] * data["job"].map({"a": 3, "b": 2, "c": -1})
    policy = learn(data, {"covariates": ["job"]}, cost=float, budget=0.3, depth=depth)
    assert (policy.recommend(data)["d"] == (data["job"] == "b")).all() and "draw lots" in str(
        policy
    )


def test_a_cut_is_no_units_own_value():
    data = table(rising).assign(pay=lambda t: np.where(t.index < 22, (t["age"] * 997).round(2), 0))
    data["y"] = data["z"] / 9 + data["d"] * np.where(data["pay"] > data["pay"][:22].median(), 9, -1)
    condition = learn(data, {"covariates": ["pay"]}, depth=1).rules()["condition"][0]
    assert float(condition.removeprefix("pay <= ")) not in set(data["pay"])


def test_a_budget_that_does_not_bind_treats_only_those_who_gain():
    data = table(lambda t: rising(t) - 1)
    free, limited = learn(data), learn(data, cost=float, budget=0.9)
    assert (free.recommend(data) == limited.recommend(data))["d"].mean() > 0.99


def test_a_budget_counts_weights_and_spreads_a_continuous_dose():
    data = table(rising).assign(d=np.random.default_rng(1).uniform(0, 4, 600))
    data = data.assign(y=data["z"] / 4 - rising(data) * np.sqrt(data["d"]), w=data["age"])
    policy = learn(data, {"weights": "w"}, maximize=False, cost=float, budget=1.5)
    given = policy.recommend(data)["d"]
    assert 1.45 < np.average(given, weights=data["w"]) <= 1.5
    assert (
        np.corrcoef(given, rising(data) ** 2)[0, 1] > 0.9
    )  # to which the best dose is proportional


@pytest.fixture(scope="module")
def tree():
    return learn(table(cornered), depth=2)


def test_the_card_is_the_rule_and_is_near_the_best(tree, tmp_path):
    rules, data, new = tree.rules(), table(cornered), table(cornered, 3000, 1)
    assert list(rules.columns) == ["treatment", "condition", "dose", "share"]
    tree.save(tmp_path / "tree")
    given = (loaded := sk.load(tmp_path / "tree")).recommend(new)["d"]
    assert (
        loaded.rules().equals(rules) and sum(len(new.query(c)) for c in rules["condition"]) == 3000
    )
    for _, condition, dose, share in rules.itertuples(index=False):
        assert (given[new.eval(condition)] == dose).all()
        assert data.eval(condition).mean() == pytest.approx(share)
    assert np.mean(given == (cornered(new) > 0)) > 0.96


def test_the_tree_is_drawn_and_summarised(tree):
    words = [text.get_text() for text in tree.plot().texts]
    assert sum("of units" in each.replace("\n", " ") for each in words) == len(tree.rules())
    assert tree.rules()["condition"][0] in str(tree)
    plt.close("all")


@pytest.mark.parametrize("inputs", [None, ["age", "job"]])
def test_a_tree_never_gives_a_dose_that_a_group_never_had(inputs):
    data = table(lambda data: 1.0, 900)
    data["y"], data["d"] = data["y"] - data["d"] * (barred := data["z"] > 0.8), data["d"] * ~barred
    policy = learn(data, depth=1, inputs=inputs)
    new = table(rising, 2000, 1)
    given = policy.recommend(new)["d"]
    assert not (given[new["z"] > 0.9] == 1).any()
    if inputs is None:
        assert (
            policy.rules()["condition"][0].startswith("z <= 0.")
            and given[new["z"] < 0.7].eq(1).all()
        )


def test_empty_cells_have_their_place_on_the_card():
    data = table(cornered).assign(age=lambda t: t["age"].mask(t.index % 3 == 0))
    data["y"] = data["z"] + data["d"] * np.where(
        data["age"] > 55, 2, np.where(data["age"].isna(), 2, -2)
    )
    rules = learn(data, {"missing": "indicator"}, depth=2).rules().set_index("condition")["dose"]
    assert rules["age is empty"] == 1


def test_each_period_has_a_tree_that_may_read_the_last_dose():
    rng, data = np.random.default_rng(2), table(cornered).assign(first=lambda t: t["d"])
    data["second"] = rng.choice(["low", "high"], 600)
    data["y"] += (data["second"] == "high") * np.where(data["first"], -1, 0.5)
    model = sk.GFormula(
        data, outcome="y", treatments=["first", "second"], covariates=[ROLES["covariates"], []]
    )
    rules = (
        model.learn_policy(maximize=True, depth=1, folds=2).rules().query("treatment == 'second'")
    )
    assert dict(zip(rules["condition"], rules["dose"], strict=True)) == {
        "first == 0": "high",
        "first == 1": "low",
    }
    with pytest.raises(sk.DataError, match="no second period"):
        model.learn_policy(maximize=True, cost=lambda dose: float(dose in (1, "high")), budget=0.2)


def test_limits_that_cannot_hold_are_refused():
    data = table(rising, 200)
    for call, message in [
        (lambda: learn(data, budget=0.2), "needs a `cost`"),
        (lambda: learn(data, cost=lambda dose: 1 + dose, budget=0.5), "costs 1 a unit"),
        (lambda: learn(data, cost=float, budget="20%"), "one number"),
        (lambda: learn(data, depth=0), "from 1 to the limit of 5"),
        (lambda: learn(data).rules(), "depth=2"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()

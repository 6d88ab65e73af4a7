"""A rule gets all units at once, in no order, and must not depend on which columns are kept."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from small_studies import assert_same, quietly

import seqkernel as sk

RNG = np.random.default_rng(0)
LONG = pd.DataFrame({"id": np.repeat(range(150), 3), "t": np.tile([1, 2, 3], 150)})
LONG = LONG.assign(x=RNG.normal(size=450), a=RNG.integers(2, size=450), e=RNG.normal(size=450))
LONG = LONG.assign(g=np.repeat(RNG.choice(["north", "south"], 150), 3)).eval("y = x + a + e")
ONCE = LONG.query("t == 1").eval("dose = a + e")


@cache
def panel(history=None, method="fit"):
    roles = {"treatment": "a", "covariates": ["x"], "baseline": ["g"], "history": history}
    model = sk.GFormula.from_long(LONG, id="id", time="t", outcome="y", **roles)
    return model.fit() if method == "fit" else model.dml(folds=2)


@cache
def once():
    return sk.GFormula(ONCE, outcome="y", treatments=["dose"], covariates=["x", "g"]).fit()


def ask(place, rule):
    """Use a true-or-false function of one column in each place that takes a rule."""
    chances = {1: lambda h: 0.5 * rule(h["x"]), 0: lambda h: 1 - 0.5 * rule(h["x"])}
    calls = {
        "policy": lambda: once().response(lambda h: 1 * rule(h["x"])),
        "always": lambda: panel().response(sk.Always(lambda now: 1 * rule(now["x"]))),
        "dml": lambda: panel(None, "dml").response(sk.Always(lambda now: 1 * rule(now["x"]))),
        "lottery": lambda: panel().response(sk.Always(sk.Randomized(chances))),
        "subgroup": lambda: once().response(0, subgroup=lambda units: rule(units["x"])),
        "exposed": lambda: once().response(0, exposed=rule),
    }
    with quietly():
        return calls[place]()


everywhere = pytest.mark.parametrize(
    "place", ["policy", "always", "dml", "lottery", "subgroup", "exposed"]
)


@everywhere
def test_a_rule_that_reads_the_order_of_the_units_is_refused(place):
    rules = [
        lambda x: (x > 0.5).cummax(),
        lambda x: (x > x.min()).cummax(),  # true for everyone, in all but one order in 150
        lambda x: x.shift(fill_value=0) > 0,
        lambda x: x.where(x.abs() > 1).ffill() > 0,
        lambda x: x.rolling(2, min_periods=1).mean() > 0,
        lambda x: x > x.iloc[0],
        lambda x: x.index % 2 == 0,
        lambda x: RNG.random(len(x)) < 0.5,
        lambda x: np.random.default_rng(1).random(len(x)) < 0.5,
    ]
    for rule in rules:
        with pytest.raises(sk.DataError, match="another order"):
            ask(place, rule)


@everywhere
def test_a_rule_may_read_the_units_as_a_whole(place):
    expected = ask(place, lambda x: x > x.median()).estimate
    for rule in lambda x: x.rank(pct=True) > 0.5, lambda x: x.sort_values() > x.median():
        assert_same(ask(place, rule).estimate, expected)


def test_rounding_in_a_sum_is_not_taken_for_order():
    centre = ONCE["x"].mean()
    with quietly():
        found = once().predict(lambda h: h["x"] - h["x"].mean())
        assert_same(found, once().predict(lambda h: h["x"] - centre))


@everywhere
def test_a_rule_for_one_unit_is_told_of_where(place):
    rules = [
        lambda x: 1 if x > 0 else 0,
        lambda x: max(x, 0) > 0,
        lambda x: math.exp(x) > 1,
        lambda x: x > 0 and x < 1,
        lambda x: int(x > 0),
        lambda x: {True: 1, False: 0}[x > 0],
        lambda x: 1 if x > x.median() else 0,
    ]
    for rule in rules:
        with pytest.raises(sk.DataError, match=r"all units at once.*np\.where"):
            ask(place, rule)


def test_another_mistake_keeps_its_own_error():
    with pytest.raises(TypeError, match="unsupported operand"):
        once().response(lambda h: None + 1)


@pytest.mark.parametrize(
    "rule",
    [
        lambda h: h.filter(like="x_").max(axis=1) > 0,
        lambda h: h.filter(like="x_").max(axis=1) >= LONG.query("t == 1")["x"].max(),
        lambda h: h[[name for name in h if name.startswith("a_")]].sum(axis=1) > 1,
        lambda h: h.iloc[:, 1] > 0,
        lambda h: h.mean(axis=1, numeric_only=True) > 0.5,
        lambda h: h.get("x_1", h["x"]) > 0,
    ],
)
def test_a_pattern_is_refused_only_under_a_short_history(rule):
    policy = sk.Always(lambda h: 1 * rule(h))
    with pytest.raises(sk.DataError, match=r"by pattern.*history=1"):
        panel(1).response(policy)
    with quietly():
        assert np.isfinite(panel().predict(policy))


def test_a_pattern_that_finds_the_same_columns_is_kept():
    with quietly():
        named = panel(1).predict(sk.Always(lambda now: 1 * (now["x"] > 0)))
        latest = panel(1).predict(lambda h: 1 * (h.filter(like="x_").iloc[:, -1] > 0))
    assert_same(latest, named)

"""Rules that read the history: the steps are tuned for them, and they see what they name."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from small_studies import NUMBERS, assert_same, quietly

import seqkernel as sk

ROLES = {
    "outcome": "y",
    "treatments": ["a_1", "a_2", "a_3"],
    "covariates": [["x_1"], ["x_2"], ["x_3"]],
}


def draw(n, seed, grace=None):
    """Draw three periods. With `grace`, start within so many of the marker's passing 0.3."""
    rng, columns = np.random.default_rng(seed), {}
    a = x = y = np.zeros(n)
    first = np.full(n, np.inf)
    for t in 1, 2, 3:
        x = 0.5 * x + 0.5 * a + rng.normal(size=n)
        natural = rng.random(n) < expit(-0.5 + 0.5 * x + 0.8 * a)
        first = np.minimum(first, np.where(x > 0.3, t, np.inf))
        if grace is not None:
            natural = (a == 1) | (t >= first + grace) | ((t >= first) & natural)
        a = 1 * natural
        columns |= {f"x_{t}": x, f"a_{t}": a}
        y = y + 0.5 * x + 1.2 * a
    return pd.DataFrame(columns).assign(y=y + rng.normal(size=n))


def start(grace):
    return sk.Start(lambda now: now["x"] > 0.3, grace=grace)


def numbers(result):
    return result.to_frame()[NUMBERS].to_numpy()


@pytest.fixture(scope="module")
def fit():
    data = draw(700, 1).assign(site=np.arange(700) // 5, w=1 + np.arange(700) % 3)
    return sk.GFormula(data, **ROLES, cluster="site", weights="w").fit()


@pytest.mark.slow
def test_a_grace_period_after_a_threshold_has_no_bias():
    # Steps that are tuned for fixed doses put the second row five standard errors off.
    fit = sk.GFormula(draw(8000, 0), **ROLES).fit()
    truth = np.array([draw(1_000_000, 1, grace)["y"].mean() for grace in (0, 1)])
    arms = sk.Strategies({"at once": start(0), "later": start(1)})
    rows = pd.concat([fit.response(arms).to_frame(), fit.contrast(arms, "at once").to_frame()])
    errors = (rows["estimate"] - np.append(truth, np.diff(truth))) / rows["std_error"]
    assert (abs(errors) < 3).all()  # three rows pass together 99 times in 100


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"subgroup": lambda units: units["x_1"] < 1},
        {"by": {"x_1": [-0.5, 0.5]}},
        {"population": draw(200, 2)},
        {"population": sk.Population(draw(400, 2), transitions=True)},
        {"quantile": 0.5},
    ],
    ids=["plain", "subgroup", "by", "population", "transitions", "quantile"],
)
def test_a_strategy_does_not_depend_on_its_companions(fit, asked):
    arms = {"rule": start(0), "never": sk.Always(0), "grid": ([0, 1], 1, lambda h: h["x_1"] > 0)}
    with quietly():
        joint = fit.response(sk.Strategies(arms), **asked).to_frame()
        for name, arm in arms.items():
            alone = fit.response(sk.Strategies({name: arm}), **asked)
            assert_same(joint[joint["strategy"].str.startswith(name)][NUMBERS], numbers(alone))


def test_nor_does_it_in_a_cross_fit():
    crossed, arms = sk.GFormula(draw(500, 4), **ROLES).dml(folds=2), [start(1), sk.Always(0)]
    with quietly():
        joint = numbers(crossed.response(sk.Strategies(dict(zip("ab", arms, strict=True)))))
        assert_same(joint, np.vstack([numbers(crossed.response(arm)) for arm in arms]))


def test_similar_rules_have_a_precise_contrast(fit):
    near = sk.Start(lambda now: now["x"] > 0.33, grace=1)
    errors = [numbers(fit.contrast(start(1), other))[0, 1] for other in (near, sk.Always(1))]
    assert errors[0] < errors[1] / 4  # the first two treat 99 units in 100 alike


def test_rules_that_give_the_same_doses_share_their_tuning(fit):
    same = fit.contrast(start(1), start(1)).to_frame()
    np.testing.assert_allclose(same[["estimate", "std_error"]], 0, atol=1e-9)


def test_the_error_of_a_contrast_is_that_of_its_units_influence(fit):
    both = fit.response(sk.Strategies({"a": start(0), "b": start(1)}))
    (row,) = fit.contrast(start(0), start(1)).to_frame().itertuples()
    sides = np.array([1, -1])
    assert_same(
        [row.estimate, row.std_error**2], [sides @ both.estimate, sides @ both.cov() @ sides]
    )
    assert row.std_error < both.to_frame()["std_error"].min()  # since the two share most units


def test_a_wide_table_gives_long_names_to_a_rule_that_only_looks_for_them(fit):
    named = sk.Always(lambda now: now["previous_a"] == 0)
    looking = sk.Always(lambda now: now.get("previous_a", 1) == 0)
    assert_same(*(numbers(fit.response(rule)) for rule in (named, looking)))

    def by_pattern(history):
        return history.filter(like="x").sum(axis=1) > 0

    each = fit.response(by_pattern, by_pattern, by_pattern)
    assert_same(numbers(fit.response(sk.Always(by_pattern))), numbers(each))


def test_previous_values_are_the_latest_and_never_blank_after_the_first_dose():
    data = draw(300, 3)
    gap = sk.GFormula(data, **ROLES | {"treatments": ["a_1", None, "a_3"]}).fit()
    rule = sk.Always(lambda now: (now["previous_a"] == 1) | (now["x"] > 0.3))
    with quietly():
        assert_same(numbers(gap.response(rule)), numbers(gap.response(start(0))))
    roles = ROLES | {"baseline": ["x_1"], "covariates": [[], ["x_2"], ["x_3"]]}
    with pytest.raises(sk.DataError, match="previous_x"):
        sk.GFormula(data, **roles).fit().response(sk.Always(lambda now: now["previous_x"] > 0))


def test_a_dict_sets_the_one_treatment_in_every_period():
    data = draw(300, 3).rename(columns={"a_3": "last"})
    fit = sk.GFormula(data, **ROLES | {"treatments": ["a_1", "a_2", "last"]}).fit()
    assert_same(*(numbers(fit.response(sk.Always(dose))) for dose in (1, {"a": 1})))
    with pytest.raises(ValueError, match="tuple in a dict"):
        fit.response({"a": (1, 0, 1)})

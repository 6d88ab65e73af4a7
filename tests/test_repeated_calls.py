"""Work is done once for a subgroup or population, and never passed off as another's."""

import pickle
from collections import Counter

import numpy as np
import pytest
from small_studies import assert_same, build, quietly, table

import seqkernel as sk
from seqkernel.auto import estimator

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")


@pytest.fixture(scope="module")
def saved():
    return pickle.dumps(build("GFormula", table(300)).fit(rank=20))


@pytest.fixture
def work(monkeypatch):
    """Count the chains that are tuned, balanced again and solved."""
    counts = Counter()

    def count(name, function):
        def counted(*arguments, **keywords):
            counts[name] += 1
            return function(*arguments, **keywords)

        return counted

    for name in "tune_steps", "tune_step", "rebalanced", "Solution":
        monkeypatch.setattr(estimator, name, count(name, getattr(estimator, name)))
    return counts


def numbers(fit, *doses, **keywords):
    return fit.response(*doses, **keywords).to_frame()[["estimate", "std_error"]].to_numpy()


@pytest.mark.parametrize(
    ("tuning", "first", "whom"),
    [
        ("rebalanced", 0, lambda: {"subgroup": lambda x: x["age"] > 0}),
        ("tune_steps", 0, lambda: {"population": sk.Population(table(200, 1), transitions=True)}),
        ("tune_step", sk.Shift(0.2), lambda: {"population": table(200, 1)}),
    ],
)
def test_an_equal_scope_is_tuned_once(saved, work, tuning, first, whom):
    fit = pickle.loads(saved)
    same, again, other = (numbers(fit, first, last, **whom()) for last in (0, 0, 1))
    assert work == {tuning: 1, "Solution": 2}
    np.testing.assert_array_equal(same, again)
    assert_same(other, numbers(pickle.loads(saved), first, 1, **whom()))


def test_a_changed_frame_function_or_policy_is_seen(saved):
    fit, other, state = pickle.loads(saved), table(200, 1), {"cut": 0.0, "dose": 0.0}
    whom = {
        "subgroup": lambda x: x["age"] > state["cut"],
        "population": sk.Population(other, transitions=True),
    }

    def rule(history):
        return state["dose"] + 0.1 * history["age"]

    changes = (
        lambda: state.update(cut=-0.5),
        lambda: state.update(dose=0.5),
        lambda: other.update(other[["m"]] + 1),
    )
    last = numbers(fit, rule, 0, **whom)
    for change in changes:
        change()
        before, last = last, numbers(fit, rule, 0, **whom)
        assert not np.allclose(before, last)
        assert_same(last, numbers(pickle.loads(saved), rule, 0, **whom))


@pytest.mark.parametrize(
    "keywords", [{"exposed": lambda d: d > 0}, {"by": "sex"}, {"derivative": True}, {"below": 0}]
)
def test_other_keywords_are_not_answered_from_memory(saved, keywords):
    fit, whom = pickle.loads(saved), {"subgroup": lambda x: x["age"] > -1}
    numbers(fit, 0, 0, **whom)
    expected = numbers(pickle.loads(saved), 0, 0, **whom, **keywords)
    assert_same(numbers(fit, 0, 0, **whom, **keywords), expected)


def test_a_remembered_answer_warns_again(saved):
    fit = pickle.loads(saved)
    for _ in range(2):
        with pytest.warns(sk.SupportWarning):
            fit.response(9, 9, subgroup=lambda x: x["age"] > 0)


def test_check_solves_its_doses_once_and_the_test_of_no_effect_once(saved, work):
    pickle.loads(saved).check(subgroup=lambda x: x["age"] > -1)
    assert work == {"rebalanced": 1, "Solution": 2}


def test_a_distribution_warns_without_the_chain_of_the_mean(saved, work):
    fit = pickle.loads(saved)
    with quietly():
        fit.distribution(0, 0)
    with pytest.warns(sk.SupportWarning, match="effective sample size"):
        fit.distribution(9, 9)
    assert work == {"tune_steps": 1}

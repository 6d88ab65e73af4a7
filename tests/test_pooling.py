"""Results say whom they are about, and `pool` joins only answers to one question."""

import pytest
from matplotlib.figure import Figure
from small_studies import build, table

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")


def older(history):
    return history.age > 0


def younger(history):
    return history.age <= 0


@pytest.fixture(scope="module")
def fits():
    return [build("Mediation", table(150 + seed, seed)).fit() for seed in range(2)]


@pytest.mark.parametrize(
    ("whom", "words"),
    [
        ({"subgroup": older}, "in the subgroup older"),
        ({"subgroup": lambda h: h.age > 0}, "in a subgroup"),
        ({"population": table(60, 9)}, "in another population"),
    ],
)
def test_a_result_names_its_units(fits, whom, words):
    result = fits[0].response(0, [0.0, 0.5], **whom)
    assert words in str(result) and words in result.summary()._repr_html_()
    assert words not in str(fits[0].response(0, [0.0, 0.5]))
    result.plot(ax := Figure().subplots())
    assert words in " ".join(f"{ax.get_xlabel()} {ax.get_ylabel()}".split())


@pytest.mark.parametrize(
    ("first", "second", "what"),
    [
        ({}, {"subgroup": older}, "units"),
        ({"subgroup": older}, {"subgroup": younger}, "subgroup"),
        ({}, {"population": table(60, 9)}, "population"),
        ({}, {"mediator_first": True}, "split"),
    ],
)
def test_pool_refuses_different_questions(fits, first, second, what):
    with pytest.raises(ValueError, match=f"differ in their {what}"):
        sk.pool([fits[0].effects(0, 1, **first), fits[1].effects(0, 1, **second)])


def test_pool_refuses_different_mediators(fits):
    other = build("Mediation", table(150), between=("m2",)).fit()
    with pytest.raises(ValueError, match=r"differ in their mediators.*'m'.*'m2'"):
        sk.pool([fits[0].effects(0, 1), other.effects(0, 1)])


def test_pool_joins_subgroups_and_populations_that_differ_only_in_size_or_identity(fits):
    subgroups = [fit.effects(0, 1, subgroup=lambda h: h.age > 0) for fit in fits]
    others = [fit.effects(0, 1, population=table(60 + k, k)) for k, fit in enumerate(fits)]
    assert "in a subgroup" in str(sk.pool(subgroups))
    assert "in another population" in str(sk.pool(others))

"""Joint tests of a table's rows, and the doses that could be the best."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import seqkernel as sk

DOSES = np.linspace(-1.5, 1.5, 13)


@pytest.fixture(scope="module")
def fit():
    """The curve is a hump at 0.5 in group "a", and a rising line in "b"."""
    rng = np.random.default_rng(0)
    (x, u, e), group = rng.normal(size=(3, 2000)), rng.choice(["a", "b"], 2000)
    d = 0.3 * x + 1.2 * u
    y = 9 + x + np.where(group == "a", -((d - 0.5) ** 2), d) + 0.5 * e
    data = pd.DataFrame({"group": group, "x": x, "hours": d, "y": y})
    return sk.GFormula(data, outcome="y", treatments=["hours"], covariates=["group", "x"]).fit()


def test_one_row_gives_its_own_p_value(fit):
    for scale in "difference", "ratio":
        result = fit.contrast(0.01, 0, scale, by={"group": "a"})
        assert result.test().p_value == pytest.approx(result.to_frame()["p_value"].item())


def test_two_groups_give_the_test_of_their_difference(fit):
    from scipy.stats import norm

    result = fit.contrast(0.2, -0.1, by="group")
    (a, b), covariance = result.estimate, np.asarray(result.cov())
    z = (a - b) / np.sqrt([1, -1] @ covariance @ [1, -1])
    assert result.test("equal").p_value == pytest.approx(2 * norm.sf(abs(z)), rel=0.02)


def test_a_bend_and_a_difference_are_found_and_a_line_is_not_rejected(fit):
    hump, line = (fit.response(DOSES, by={"group": each}).test("linear") for each in "ab")
    assert hump.p_value < 1e-6 < 0.001 < line.p_value  # a true line fails one time in 1,000
    found = fit.contrast(DOSES, 0, by="group").test("equal", across="by")
    assert found.p_value < 1e-6 and "group" in found.hypothesis and "hours" in str(found)


def test_the_best_dose_of_each_group(fit):
    found = fit.response(DOSES, by="group").best(maximize=True)
    assert found.groupby("by")["best"].sum().tolist() == [1, 1]
    held = found[found["plausible"]].groupby("by")[found.columns[1]].agg(list)
    assert 0.5 in held["a"] and min(held["a"]) >= 0 and 1.5 in held["b"] and min(held["b"]) >= 1
    least = fit.response(DOSES, by="group").best(maximize=False)
    assert (least.loc[least["best"], least.columns[1]] == -1.5).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda result: result.test("flat"), "`null` must be"),
        (lambda result: result.test("equal"), "`across` must name"),
        (lambda result: result.test("equal", across="age"), "Choose among"),
        (lambda result: result.test("linear", across="by"), "column of numbers"),
        (lambda result: result.test("linear", across="dose"), "3 or more"),
        (lambda result: result.test("zero", across="by"), "takes no `across`"),
        (lambda result: result.best(maximize="yes"), "True or False"),
    ],
)
def test_bad_calls_are_named(fit, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(fit.response([0, 1], by="group"))


def test_rounding_decides_neither_the_best_row_nor_the_plausible_ones(fit):
    """Five rows tie for the top, and the sixth is at the very edge of being ruled out."""
    result, rng, found = fit.response(np.arange(6) / 10), np.random.default_rng(0), set()
    for noise in rng.normal(0, 1e-14, (8, 7, 6)):
        estimate, covariance = np.append(np.ones(5), 1 - 3.15) + noise[0], np.eye(6) + noise[1:]
        joint = replace(result._joint, estimate=estimate, covariance=covariance @ covariance.T)
        table = replace(result, _joint=joint).best(maximize=True)
        found.add((table["best"].idxmax(), *table["plausible"]))
    assert len(found) == 1 and found.pop()[0] == 0

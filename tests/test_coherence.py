"""A result never contradicts itself, whichever features meet in it.

The studies are drawn so that every two features that can meet do so at least once.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

SWITCHES = "weights", "clusters", "loss", "by", "dml", "saved", "pooled"
FEATURES = {
    "model": ["Mediation", "GFormula", "SequentialMediation"],
    "outcome": ["continuous", "binary", "risk", "restricted_mean"],
    "scale": ["difference", "ratio", "odds_ratio"],
}
FEATURES |= dict.fromkeys(SWITCHES, (False, True))
EDGE = 1e-5  # how far from a p-value, as a share of it, the intervals are read


def possible(case):
    return case["scale"] != "odds_ratio" or case["outcome"] in ("binary", "risk")


def covering(seed):
    """Pick at random, each time among the cases that add the most pairs of features."""
    every = [dict(zip(FEATURES, v, strict=True)) for v in product(*FEATURES.values())]
    every = list(filter(possible, every))
    pairs = [set(combinations(case.items(), 2)) for case in every]
    left, order = set().union(*pairs), np.random.default_rng(seed).permutation(len(every))
    while left:
        best = max(order, key=lambda k: len(pairs[k] & left))
        left -= pairs[best]
        yield every[best] | {"seed": int(best)}


def named(case):
    return "-".join(str(k if v is True else v) for k, v in case.items() if v is not False)


def table(case, imputation):
    n = 240 * (1 + case["by"])  # in a smaller group a risk can pass one, and then has no odds
    rng = np.random.default_rng(case["seed"])
    x, *noise = rng.normal(size=(6, n))
    d = 1 * (0.4 * x + noise[0] > -0.3)
    m = 0.8 * d + 0.3 * x + noise[1]
    d2, m2 = 1 * (0.3 * m + noise[2] > 0), noise[3]
    score = 0.3 * x - 0.5 * m + 0.3 * d2
    y1, y2 = 1 * (rng.random((2, n)) < expit(score - 0.5))
    columns = {"x": x, "d": d, "m": m, "d2": d2, "m2": m2, "y1": y1, "y2": y2}
    columns |= {"y": 6 + score + noise[4] if case["outcome"] == "continuous" else y2}
    columns |= {"w": rng.lognormal(0, 0.5, n), "site": rng.integers(0, 12, n)}
    columns |= {"g": rng.choice(["a", "b"], n), "time": rng.exponential(3 * np.exp(-score))}
    lost1, lost2 = rng.random((2, n)) < 0.08
    data = pd.DataFrame(columns).assign(lost1=lost1, lost2=lost2 & ~lost1, status=1)
    if case["outcome"] in ("risk", "restricted_mean"):  # a unit has one end
        data["lost2"] &= data.y1 == 0
        data["y1"] *= ~data.lost1
        data["y2"] *= ~(data.lost1 | data.lost2) & (data.y1 == 0)
        early = case["loss"] & data.lost1 & (data.time > 1)
        data.loc[early, ["time", "status"]] = 1, 0
    if imputation:
        data.loc[:40, "x"] = np.random.default_rng(imputation).normal(size=41)
    return data


def model(case, data):
    timed, two = case["outcome"] in ("risk", "restricted_mean"), ["d", "d2"]
    roles = {"weights": "w"} if case["weights"] else {}
    roles |= {"cluster": "site"} if case["clusters"] else {}
    if case["model"] == "Mediation":
        roles |= {"censoring": "lost1"} if case["loss"] and not timed else {}
        outcome = sk.EventTime("time", "status", times=[1, 2]) if timed else "y"
        roles |= {"treatment": "d", "mediators": ["m"], "covariates": ["x", "g"]}
        return sk.Mediation(data, outcome=outcome, **roles)
    roles |= {"censoring": ["lost1", "lost2"]} if case["loss"] else {}
    roles |= {"outcome": sk.Event(["y1", "y2"]) if timed else "y", "treatments": two}
    if case["model"] == "GFormula":
        return sk.GFormula(data, covariates=[["x", "g"], ["m"]], **roles)
    return sk.SequentialMediation(
        data, mediators=[["m"], ["m2"]], covariates=[["x", "g"], []], **roles
    )


def answers(case, folder):
    """Return a case's means, its comparisons, and any proportions mediated."""
    found = []
    keywords = {"by": "g"} if case["by"] else {}
    keywords |= {"measure": "restricted_mean"} if case["outcome"] == "restricted_mean" else {}
    for imputation in range(1 + case["pooled"]):
        made = model(case, table(case, imputation))
        fit = made.dml(folds=2, repeats=1) if case["dml"] else made.fit()
        if case["saved"]:
            fit.save(folder / "study.fit")
            fit = sk.load(folder / "study.fit")
        if case["model"] == "GFormula":
            means = fit.response([0, 1], 1, **keywords)
            found.append([means, fit.contrast(([0, 1], 1), (0, 0), case["scale"], **keywords)])
        else:
            ends = (0, 1) if case["model"] == "Mediation" else ((0, 0), (1, 1))
            effects = fit.effects(*ends, scale=case["scale"], **keywords)
            shares = fit.proportion_mediated(*ends, **keywords)
            found.append([fit.response(*ends, **keywords), effects, shares])
    return [sk.pool(each) if case["pooled"] else each[0] for each in zip(*found, strict=True)]


@pytest.fixture(
    params=[
        pytest.param(case, id=named(case), marks=[pytest.mark.slow] * bool(seed))
        for seed in range(3)
        for case in covering(seed)
    ],
    scope="module",
)
def study(request, tmp_path_factory):
    return request.param, answers(request.param, tmp_path_factory.getbasetemp())


def at(result, level):
    """The same answer at another level, without estimating it again."""
    return replace(result, _level=float(level))


def around(p):
    """Yield some levels' alphas, and whether each is over `p`."""
    for alpha in 0.05, p * (1 - EDGE), p * (1 + EDGE):
        if 1e-8 < alpha < 1 - EDGE:  # a level holds no smaller alpha to that precision
            yield alpha, p < alpha


def test_a_p_value_agrees_with_its_interval_at_every_level(study):
    case, (_, compared, *_) = study
    null = float(case["scale"] != "difference")
    for result, none in (compared, null), (compared.project("1"), 0):
        p_values = result.to_frame().p_value
        assert at(result, 0.6).to_frame().p_value.equals(p_values)
        for row, p in list(enumerate(p_values))[-3:]:
            for alpha, rejected in around(p):
                low, high = (end[row] for end in result._interval(1 - alpha))
                assert (low > none or high < none) == rejected


def test_a_joint_test_agrees_with_the_band(study):
    case, results = study
    for k, result in enumerate(results):
        null = float(k == 1 and case["scale"] != "difference")
        p = result.test("zero").p_value
        for alpha, rejected in around(p):
            frame = at(result, 1 - alpha).to_frame()
            assert ((frame.band_low > null) | (frame.band_high < null)).any() == rejected


def test_a_test_of_shape_does_not_depend_on_the_level(study):
    case, (_, compared, *_) = study
    across = "dose" if case["model"] == "GFormula" else "effect"
    tests = [each.test("equal", across=across) for each in (compared, at(compared, 0.6))]
    assert tests[0].p_value == tests[1].p_value


def test_a_band_holds_its_interval_and_that_its_estimate(study):
    for result in study[1]:
        narrow, frame = (at(result, level).to_frame() for level in (0.5, 0.95))
        lows = [frame.band_low, frame.conf_low, narrow.conf_low]
        highs = [narrow.conf_high, frame.conf_high, frame.band_high]
        ends = np.array([*lows, frame.estimate, *highs])[:, frame.estimate.notna()]
        assert (ends[:-1] <= ends[1:]).all()


def test_parts_make_up_the_total(study):
    case, (_, compared, *_) = study
    if case["model"] != "GFormula":
        values = compared.estimate if case["scale"] == "difference" else np.log(compared.estimate)
        total, direct, indirect = values.reshape(-1, 3).T
        np.testing.assert_allclose(direct + indirect, total, atol=1e-10)
        if case["scale"] == "difference":
            defined = np.where(total == 0, np.nan, indirect)  # no time is lost in the first period
            np.testing.assert_allclose(study[1][2].estimate * total, defined, atol=1e-10)

"""Where few or no units were treated, the fit neither invents an effect nor overlooks one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs import DESIGNS

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
AGES = {
    "group": lambda rng, n: rng.choice([60, 85], n, p=[0.8, 0.2]),
    "years": lambda rng, n: rng.integers(40, 90, n),
    "exact": lambda rng, n: rng.uniform(40, 90, n),
}


@pytest.mark.parametrize("recorded", AGES)
def test_a_step_where_treatment_stops_is_not_taken_for_its_effect(recorded):
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        age, x = AGES[recorded](rng, 2000), rng.normal(size=2000)
        d = rng.binomial(1, (age < 80) * expit(0.5 * x))
        data = pd.DataFrame({"age": age, "x": x, "d": d, "y": rng.normal(d + x - 8 * (age >= 80))})
        fit = sk.DoseResponse(data, outcome="y", treatment="d", covariates=["age", "x"]).fit()
        errors.append(fit.contrast(1, 0).estimate.item() - 1)
    # Least squares on the true model errs by 0.05. Reading the step as an interaction adds up to
    # 1.6, and doing so in one study of the twelve would take the root mean square to 0.46.
    assert np.sqrt(np.mean(np.square(errors))) < 0.2


def test_an_effect_that_is_largest_where_treatment_is_rare():
    studies = (DESIGNS["poor_overlap"](2000, seed) for seed in range(12))
    estimates = [study.build().fit().contrast(1, 0).estimate.item() for study in studies]
    # An estimate errs by about 0.14, and the mean of twelve by 0.04. An effect that is linear in
    # the covariates, fitted where units are treated, is 0.45 too small.
    assert abs(np.mean(estimates) - (1 + np.sqrt(2 / np.pi))) < 3.5 * 0.04


def _seldom(rng, n=2000):
    """Draw a group that is a fifth of the units, of which exactly 8 are treated."""
    age, x = np.sort(rng.uniform(40, 90, n)), rng.normal(size=n)
    old, d = np.arange(n) >= 0.8 * n, rng.binomial(1, expit(x / 2))
    d[old] = rng.permutation(np.arange(old.sum()) < 8)
    return pd.DataFrame({"age": age, "x": x, "d": d, "y": rng.normal(d * (1 + 2 * old) + x)}), old


@pytest.mark.parametrize(
    ("coding", "pair"),
    [
        (lambda d: d, (1, 0)),
        (lambda d: 1 - d, (0, 1)),
        (np.array(["no", "yes"]).take, ("yes", "no")),
    ],
    ids=["few treated", "few controls", "labels"],
)
def test_a_few_treated_units_stand_for_their_group(coding, pair):
    gaps, ratios = [], []
    for rng in map(np.random.default_rng, range(8)):
        data, old = _seldom(rng)
        told = sm.OLS(data.y, np.c_[np.ones(2000), old, data.x, data.d * (old - 0.2), data.d]).fit()
        data["d"] = coding(data.d.to_numpy())
        fit = sk.DoseResponse(data, outcome="y", treatment="d", covariates=["age", "x"]).fit()
        effect = fit.contrast(*pair).to_frame()
        gaps.append(effect.estimate.item() - told.params.iloc[-1])
        ratios.append(effect.std_error.item() / told.bse.iloc[-1])
    # A fit differs by about 0.06 from least squares that is told the group, so the mean of eight by
    # 0.02. Borrowing the others' effect costs up to 0.4, and takes half off the standard error.
    assert abs(np.mean(gaps)) < 4 * 0.02
    assert 0.8 < np.median(ratios) < 1.25


def _effect(data, *pair):
    covariates = list(data.columns.drop(["d", "y"]))
    fit = sk.DoseResponse(data, outcome="y", treatment="d", covariates=covariates).fit()
    return fit.contrast(*pair).to_frame().iloc[0]


def test_a_group_with_two_edges_in_which_one_of_three_labels_is_rare():
    gaps = []
    for rng in map(np.random.default_rng, range(12)):
        data = pd.DataFrame(rng.normal(size=(2000, 4)), columns=[*"abce"])
        group = (data.a > 0) & (data.c > 0.25)
        first = rng.random(2000) < np.where(group, 0.02, 1 / 3)
        data["d"] = np.where(first, "first", rng.choice(["second", "third"], 2000))
        data["y"] = rng.normal(first * (1 + 2 * group) + data.b)
        terms = np.c_[np.ones(2000), group, data.b, first * (group - group.mean()), first]
        told = sm.OLS(data.y, terms).fit().params.iloc[-1]
        gaps.append(_effect(data, "first", "second").estimate - told)
    # A fit differs by about 0.08 from least squares that is told the group, so the mean of twelve
    # by 0.025. Borrowing the others' effect costs up to 0.4.
    assert abs(np.mean(gaps)) < 4 * 0.025


def _by_risk_score(rng):
    """Draw a fifth of the units, set by a score of four columns, of which 2.5% are treated."""
    data = pd.DataFrame(rng.normal(size=(2000, 6)), columns=[*"abcefg"])
    group = data @ np.array([2, 0, -1, 1, 1.5, 0]) > 2.4
    data["d"] = rng.binomial(1, np.where(group, 0.025, 0.5))
    return data.assign(y=rng.normal(data.d * (1 + 2 * group) + data.b)), group


@pytest.mark.parametrize("copied", ["", "ac"])
def test_a_group_that_a_risk_score_sets(copied):
    gaps = []
    for data, group in map(_by_risk_score, map(np.random.default_rng, range(10))):
        data = data.assign(**{f"{name} in pounds": (22 * data[name]).round() for name in copied})
        terms = np.c_[np.ones(2000), group, data.b, data.d * (group - group.mean()), data.d]
        gaps.append(_effect(data, 1, 0).estimate - sm.OLS(data.y, terms).fit().params.iloc[-1])
    # A fit differs by about 0.08 from least squares that is told the group, so the mean of ten by
    # 0.025. Splits of single columns leave a gap of 0.25.
    assert abs(np.mean(gaps)) < 4 * 0.025


def test_a_risk_score_is_found_whatever_the_layout_and_is_saved(tmp_path):
    data, _ = _by_risk_score(np.random.default_rng(0))
    other = data.iloc[::-1, ::-1].assign(a=lambda f: 50 - 7 * f.a)
    fit = sk.DoseResponse(other, outcome="y", treatment="d", covariates=[*"gfecba"]).fit()
    fit.save(tmp_path / "study.fit")
    saved = sk.load(tmp_path / "study.fit").contrast(1, 0).to_frame().iloc[0]
    own = _effect(data, 1, 0)
    assert saved.estimate == pytest.approx(own.estimate, abs=0.01 * own.std_error)


def test_a_risk_score_beside_many_small_sites():
    data, group = _by_risk_score(np.random.default_rng(0))
    effect = _effect(data.assign(site=pd.Categorical(np.arange(2000) % 200)), 1, 0)
    assert abs(effect.estimate - (1 + 2 * group.mean())) < 3.5 * effect.std_error < 0.5


@pytest.mark.parametrize("share", [0.01, 0.98])
def test_a_trial_with_a_small_arm_is_as_precise_as_least_squares(share):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(10_000, 4)), columns=[*"abce"])
    data["d"] = rng.binomial(1, share, 10_000)
    data["y"] = rng.normal(data.d + data.a + data.b)
    least = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit(cov_type="HC3").bse["d"]
    # Balancing curves and products costs a few percent. Trees that learn the arm by heart cost 35%.
    assert _effect(data, 1, 0).std_error < 1.15 * least

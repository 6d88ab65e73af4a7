"""With a known confounder hidden, the bound at its true strength holds the true effect."""

import pickle
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqkernel as sk

N = 4000


def draws(count: int, n: int = N) -> Any:
    return np.random.default_rng(0).normal(size=(count, n))


def binary_study(n: int = N) -> tuple[pd.DataFrame, float]:
    """Return a study with an effect of 1, and the true `treatment_r2` of `u`."""
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, n))
    u = rng.choice([-1.0, 1.0], n)
    d = rng.random(n) < expit(0.8 * u)
    # The weights' mean square is 1 / (p (1 - p)), and p is a half without u.
    share = 1 - 4 * expit(0.8) * expit(-0.8)
    return pd.DataFrame({"x": x, "u": u, "d": d, "y": d + x + 0.8 * u + e}), share


def model(data: pd.DataFrame, *covariates: str) -> Any:
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=list(covariates))


def assert_bounded(
    result: Any, truth: float, outcome_r2: float, treatment_r2: float, row: int = 0
) -> None:
    """The plain interval misses the truth, and the bound, with sampling error, holds it."""
    plain = result.to_frame().iloc[row]
    bound = result.sensitivity(outcome_r2, treatment_r2).to_frame().iloc[row]
    assert not plain.conf_low < truth < plain.conf_high
    # A linear confounder can attain the bound, so allow three standard errors beyond it.
    assert bound.bound_low - 3 * plain.std_error < truth < bound.bound_high + 3 * plain.std_error
    assert abs(plain.estimate - truth) > 3 * plain.std_error  # those alone would not do


@pytest.mark.parametrize("estimator", ["fit", "dml"])
def test_binary_treatment(estimator: str) -> None:
    data, share = binary_study()
    left = 0.8**2 * (1 - share)  # the variance of 0.8 u given d
    result = getattr(model(data, "x"), estimator)().contrast(True, False)
    assert_bounded(result, 1, left / (1 + left), share)
    # Here it does attain it, so the truth is at the lower end and a wider bound is wrong too.
    low = result.sensitivity(left / (1 + left), share).to_frame().bound_low[0]
    assert low == pytest.approx(1, abs=3 * result.to_frame().std_error[0])


def test_continuous_dose() -> None:
    x, u, v, e = draws(4)
    d = 0.5 * x + 0.6 * u + v
    data = pd.DataFrame({"x": x, "d": d, "y": d + x + u + e})
    left = 1 / 1.36  # the variance of u given d and x
    result, strengths = model(data, "x").fit().contrast(1, -1), (left / (1 + left), 0.36 / 1.36)
    assert_bounded(result, 2, *strengths)
    # With even noise and a constant effect, the bound is the omitted variable bias of least
    # squares, times the ratio of the weights' spread to that of a line's, which is at least 1.
    bias = 2 * 0.6 / 1.36
    assert 0.95 * bias < result.sensitivity(*strengths).to_frame().bias_bound[0] < 1.3 * bias


def test_confounded_mediator_and_outcome() -> None:
    x, u, v, w, e = draws(5)
    d = v > 0
    m = 0.8 * d + 0.6 * u + w
    data = pd.DataFrame({"x": x, "d": d, "m": m, "y": d + m + x + u + e})
    fit = sk.Mediation(data, outcome="y", treatment="d", mediators=["m"], covariates=["x"]).fit()
    # The indirect effect's weights are 1 less a ratio of normal densities, whose mean square is
    # exp(shift² / variance) - 1. The mediator's variance is 1 given u, and 1.36 without it.
    share, left = 1 - np.expm1(0.64 / 1.36) / np.expm1(0.64), 1 / 1.36
    assert_bounded(fit.effects(False, True), 0.8, left / (1 + left), share, row=2)


def test_two_periods() -> None:
    x, u, v, w, z, e = draws(6)
    d1 = 0.5 * x + v
    x2 = 0.5 * d1 + z
    d2 = 0.3 * x2 + 0.6 * u + w
    data = pd.DataFrame({"x": x, "d1": d1, "x2": x2, "d2": d2, "y": d1 + x2 + d2 + u + e})
    fit = sk.GFormula(data, outcome="y", treatments=["d1", "d2"], covariates=[["x"], ["x2"]]).fit()
    left = 1 / 1.36
    assert_bounded(fit.contrast((0.5, 1), (0, -1)), 2.75, left / (1 + left), 0.36 / 1.36)


@pytest.mark.parametrize("estimator", ["fit", "dml"])
def test_benchmark_recovers_known_gains(estimator: str) -> None:
    data, share = binary_study()
    result = getattr(model(data, "x", "u"), estimator)().contrast(True, False)
    row = result.sensitivity(benchmark="u").to_frame().iloc[0]
    # Three standard errors of each gain at this size: about 0.03 and 0.017.
    assert row.benchmark_outcome_r2 == pytest.approx(0.8**2 * (1 - share), abs=0.09)
    assert row.benchmark_treatment_r2 == pytest.approx(share / (1 - share), abs=0.05)


def test_benchmark_keeps_a_subgroup_that_reads_the_covariate() -> None:
    fit = model(binary_study(1000)[0], "x", "u").fit()
    result = fit.contrast(True, False, subgroup=lambda f: f.u > 0)
    table = result.sensitivity(benchmark="u").to_frame()
    assert table.notna().all(axis=None)
    # In the subgroup u is constant, and says nothing of the dose. Among everyone its gain is 0.17,
    # with a standard error of 0.034 at this size.
    assert table.benchmark_treatment_r2[0] < 0.05


def test_benchmark_of_ratios_and_pooled_results() -> None:
    data = binary_study(400)[0].assign(y=lambda f: f.y + 10)
    result = model(data, "x", "u").fit().contrast(True, False, "ratio")
    alone, pooled = (
        r.sensitivity(benchmark=["x"]).to_frame() for r in (result, sk.pool([result, result]))
    )
    assert alone.benchmark_outcome_r2[0] > 0.5  # x doubles the residual variance
    assert pooled.benchmark_outcome_r2[0] == pytest.approx(alone.benchmark_outcome_r2[0])


@pytest.mark.parametrize("name", ["d", "y", "absent"])
def test_benchmark_names_the_covariates(name: str) -> None:
    result = model(binary_study(100)[0], "x", "u").fit().contrast(True, False)
    with pytest.raises(sk.DataError, match=f"'{name}' is not one. Choose among 'x', 'u'"):
        result.sensitivity(benchmark=name)


def test_a_pickled_result_leaves_the_rows_behind() -> None:
    fit = model(binary_study(1000)[0], "x", "u").fit()
    result = fit.contrast(True, False, subgroup=lambda f: f.x > 0)
    saved = pickle.dumps(result)
    assert len(saved) < 8 * 1000  # less than one column
    restored = pickle.loads(saved)
    assert restored.sensitivity().to_frame().equals(result.sensitivity().to_frame())
    with pytest.raises(ValueError, match="pickled"):
        restored.sensitivity(benchmark="x")

"""Distributions and herding, from made-up signed weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from seqkernel.kernels import Gaussian
from seqkernel.report.distribution import Distribution

LAWS = {  # rising maps of a normal variable
    "normal": lambda z: z,
    "bimodal": lambda z: 0.3 * z + 3 * np.tanh(20 * z),
    "skewed": lambda z: np.exp(1.5 * z),
}


def noisy(law, seed, n=1500):
    """Weights, a fifth of them negative, that move z to a mean of 0.5; they are worth 500 rows."""
    rng = np.random.default_rng(seed)
    z = np.sort(rng.normal(size=n))
    weights = np.exp(z / 2 - 1 / 8) * (1 + 1.15 * rng.normal(size=n)) / n
    return z, Distribution(law(z), weights, Gaussian().resolve(law(z[::5])), "pay", "hours = 1")


@pytest.mark.parametrize("law", LAWS)
def test_herding_matches_the_truth_and_beats_random_draws(law):
    distances = []
    for seed in range(3):
        z, result = noisy(LAWS[law], seed)
        y, sample = result.values, result.sample(500)
        distances.append(stats.kstest(z[np.searchsorted(y, sample)] - 0.5, "norm").statistic)
        target = result.embedding(y) / result.weights.sum()
        random = result.quantile(np.random.default_rng(seed).random(500))
        herded, drawn = (
            np.abs(result.kernel(s, y).mean(0) - target).max() for s in (sample, random)
        )
        assert herded < drawn
    assert np.mean(distances) < 0.07  # about the 99% point for one sample of 500


def test_counts_stay_counts():
    _, result = noisy(lambda z: np.floor(np.exp(z)), 0)
    sample, grid = result.sample(200), np.arange(-1, 60)
    assert np.isin(sample, result.values).all()
    assert_array_equal(sample[:50], result.sample(50))
    cdf = result.cdf(grid)
    assert cdf[0] == 0 and cdf[-1] == 1 and (np.diff(cdf) >= 0).all()
    assert_allclose((sample[:, None] <= grid).mean(0), cdf, atol=0.02)  # four points in 200


def test_plain_sums():
    _, result = noisy(LAWS["normal"], 0)
    y, w, grid = result.values, result.weights, np.linspace(-2, 2, 2000)
    assert_allclose(result.embedding(grid.reshape(2, -1)).ravel(), w @ result.kernel(y, grid))
    assert result.expect(np.square) == pytest.approx(np.average(y**2, weights=w))
    assert result.mean() == pytest.approx(np.average(y, weights=w))
    q = np.linspace(0, 1, 11)
    assert (result.cdf(result.quantile(q)) >= q - 1e-12).all()


def test_constant_outcome():
    result = Distribution(np.full(4, 7), np.full(4, 0.25), Gaussian(1.0), "pay", "hours = 1")
    assert_array_equal(np.r_[result.sample(2), result.quantile([0, 1])], 7)
    assert "pay at hours = 1" in repr(result)


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("cdf", "high", "must be a number"),
        ("cdf", [np.nan], "missing"),
        ("quantile", 1.5, "between 0 and 1"),
        ("embedding", np.inf, "finite"),
        ("sample", 0, "whole number"),
        ("sample", 2.5, "whole number"),
        ("expect", np.mean, "a value for each"),
        ("expect", lambda y: y * np.inf, "finite"),
    ],
)
def test_bad_arguments(method, argument, message):
    result = Distribution([1, 2], [0.5, 0.5], Gaussian(1.0), "pay", "hours = 1")
    with pytest.raises(ValueError, match=message):
        getattr(result, method)(argument)


@pytest.mark.parametrize("weights", [[1.0], [0.0, 0.0], [np.inf, 1.0]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights"):
        Distribution([1, 2], weights, Gaussian(1.0), "pay", "hours = 1")

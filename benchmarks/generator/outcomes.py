"""Kinds of outcome and of noise: from an index to a mean, and from the mean to what is seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.special import expit, logit, ndtr

from benchmarks.designs.study import Array
from benchmarks.generator.scores import soften

KINDS = {"continuous": 0.6, "0/1": 0.2, "count": 0.2}
NOISES = {
    "continuous": ("normal", "skewed", "heavy-tailed", "varying spread"),
    "0/1": ("Bernoulli",),
    "count": ("Poisson", "overdispersed"),
}


@dataclass(frozen=True)
class Outcome:
    """An outcome's law, given its index.

    Attributes
    ----------
    kind, noise : str
        One of `KINDS`, and one of its `NOISES`.
    level : float
        From 0 to 1. At an index of 0 it gives a risk of 10 to 50%, or a mean count of 1 to 6.
    shape : float
        From 0 to 1. It sets the noise's skew, tails, changes of spread or overdispersion.
    spread : float
        Of a continuous outcome's noise, on the scale of the index.
    unit : float
        Of a continuous outcome.
    """

    kind: str
    noise: str
    level: float
    shape: float
    spread: float
    unit: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """Draw a kind of outcome and its noise."""
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        noise = str(rng.choice(NOISES[kind]))
        level, shape = rng.random(2)
        return cls(kind, noise, level, shape, rng.uniform(0.6, 1.4), 10 ** rng.uniform(-1, 2))

    def mean(self, index: Array) -> Array:
        """Return the mean, given the index. A count's is log-linear, short of the far tails."""
        if self.kind == "0/1":
            return np.asarray(expit(logit(0.1 + 0.4 * self.level) + index))
        if self.kind == "count":
            return np.asarray((1 + 5 * self.level) * np.exp(soften(index / 2, 2.5)))
        return self.unit * (10 * self.level + index)

    def _error(self, z: Array, driver: Array) -> Array:
        """Return noise with mean 0 and a variance of about 1."""
        if self.noise == "skewed":
            s = 0.5 + 0.4 * self.shape
            return np.asarray(np.expm1(s * z - s**2 / 2) / np.sqrt(np.expm1(s**2)))
        if self.noise == "heavy-tailed":
            df = 3 + 2 * self.shape
            return np.asarray(stats.t.ppf(ndtr(z), df) * np.sqrt(1 - 2 / df))
        if self.noise == "varying spread":
            return np.asarray(z * np.exp((0.4 + 0.4 * self.shape) * np.tanh(driver)))
        return z

    def __call__(self, mean: Array, z: Array, driver: Array) -> Array:
        """Return outcomes with these means, from standard normals. `driver` may set the spread."""
        if self.kind == "continuous":
            return mean + self.unit * self.spread * self._error(z, driver)
        if self.kind == "0/1":
            return (ndtr(-z) < mean).astype(int)
        size = 2 + 6 * self.shape
        poisson = self.noise == "Poisson"
        law = stats.poisson(mean) if poisson else stats.nbinom(size, size / (size + mean))
        return np.asarray(law.ppf(ndtr(z)), dtype=int)

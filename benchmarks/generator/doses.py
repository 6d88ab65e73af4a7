"""Kinds of dose: how each follows from the history, and which of its values are asked about."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import poisson

from benchmarks.designs.study import Array
from benchmarks.generator.scores import soften

KINDS = ("bell-shaped", "skewed", "count", "bounded", "mostly zero")
REACH = 0.35  # no dose asked about is outside the quantiles ½ ± REACH


@dataclass(frozen=True)
class Dose:
    """A rising function of a nearly standard normal index, part history and part noise.

    Attributes
    ----------
    kind : str
        One of `KINDS`.
    pull : float
        The history's weight in the index, where the noise has 1. The history is softened to ± 2.
    shape : float
        From 0 to 1. It sets the skew, the mean count, the pile at the bounds or the share of zeros.
    unit : float
        Of any dose but a count.
    """

    kind: str
    pull: float
    shape: float
    unit: float

    @classmethod
    def draw(cls, rng: np.random.Generator, periods: int) -> Self:
        """Draw a kind of dose. Overlap multiplies over periods, so several have a weaker pull."""
        pull = rng.uniform(0.45, 0.9) if periods == 1 else rng.uniform(0.4, 0.65)
        return cls(str(rng.choice(KINDS)), pull, rng.random(), 10 ** rng.uniform(-0.5, 2))

    def _index(self, score: Array, noise: Array, pull: float) -> Array:
        # A softened standard normal has a variance of about 0.7.
        return np.asarray((pull * soften(score, 2) + noise) / np.sqrt(1 + 0.7 * pull**2))

    def _amount(self, index: Array) -> Array:
        if self.kind == "count":
            return np.searchsorted(ndtri(poisson.cdf(np.arange(60), 3 + 9 * self.shape)), index)
        if self.kind == "bell-shaped":
            return np.asarray(self.unit * (5 + index))
        if self.kind == "bounded":
            return self.unit * expit((1 + self.shape) * index + self.shape - 0.5)
        return self.unit * np.exp((0.4 + 0.4 * self.shape) * index)

    def __call__(self, score: Array, noise: Array) -> Array:
        """Return each unit's dose, from its history's score and (2, n) standard normals."""
        index = self._index(score, noise[0], self.pull)
        if self.kind != "mostly zero":
            return self._amount(index)
        taken = index > ndtri(0.55 + 0.2 * self.shape)
        return taken * self._amount(self._index(score, noise[1], self.pull / 2))

    def axis(self, count: int, reach: float = REACH) -> Array:
        """Return at most `count` doses, at about even quantiles within ½ ± `reach`.

        For a mostly-zero dose they are zero, and such quantiles of the rest.
        """
        zero = [0.0] * (self.kind == "mostly zero")
        quantiles = np.linspace(0.5 - reach, 0.5 + reach, count - len(zero))
        amounts = np.unique(self._amount(ndtri(quantiles)))
        return np.r_[zero, amounts] if zero else amounts

    @property
    def usual(self) -> float:
        """The dose that effects are measured from: zero if most are, or else the median."""
        return 0.0 if self.kind == "mostly zero" else self._amount(np.zeros(1)).item()

    @cached_property
    def _ends(self) -> Array:
        return self.axis(3)[[0, -1]]

    def position(self, dose: Any) -> Any:
        """Return the dose on a linear scale, on which those asked about lie from −1 to 1."""
        low, high = self._ends
        return (2 * dose - low - high) / (high - low)

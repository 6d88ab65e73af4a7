"""Baseline covariates of mixed kinds, each a transform of one of several correlated normals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from benchmarks.designs.study import Array

KINDS = {"normal": 0.3, "skewed": 0.2, "bounded": 0.15, "0/1": 0.2, "factor": 0.15}


@dataclass(frozen=True)
class Covariate:
    """One column.

    Attributes
    ----------
    kind : str
        One of `KINDS`.
    group : int
        Columns of one group are correlated.
    link : float
        The correlation of its normal with that of the group's previous column.
    shape : float
        The spread of a skewed column's logarithm, or the power of a bounded column's uniform.
    logged : bool
        Whether a skewed column acts through its logarithm.
    cuts : tuple of float
        Where its normal passes from one level to the next.
    levels : tuple of float
        What each level adds to a score, in no order.
    origin, unit : float
        Of the recorded numbers. They change nothing else.
    """

    kind: str
    group: int
    link: float
    shape: float
    logged: bool
    cuts: tuple[float, ...]
    levels: tuple[float, ...]
    origin: float
    unit: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """Draw a column's kind and parameters."""
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        count = rng.integers(3, 7) if kind == "factor" else 2
        shares = 0.3 / count + 0.7 * rng.dirichlet(np.full(count, 1.5))
        levels = rng.standard_normal(count)
        levels -= shares @ levels
        return cls(
            kind=kind,
            group=int(rng.integers(4)),
            link=rng.uniform(0.3, 0.8) * rng.choice([-1, 0, 0, 1, 1]),
            shape=rng.uniform(0.4, 1.0),
            logged=rng.random() < 0.5,
            cuts=tuple(ndtri(np.cumsum(shares)[:-1])),
            levels=tuple(levels / np.sqrt(shares @ levels**2)),
            origin=rng.uniform(0, 5),
            unit=10 ** rng.uniform(-1, 2),
        )

    @property
    def discrete(self) -> bool:
        """Whether it has levels."""
        return self.kind in ("0/1", "factor")

    def _values(self, z: Array) -> Array:
        if self.discrete:
            return np.searchsorted(self.cuts, z)
        if self.kind == "skewed":
            return np.exp(self.shape * z)
        return ndtr(z) ** (2 * self.shape) if self.kind == "bounded" else z

    def recorded(self, z: Array) -> Any:
        """Return what the analyst sees."""
        values = self._values(z)
        if self.kind == "factor":
            return pd.Categorical(np.array(list("abcdef"))[values])
        if self.kind == "0/1":
            return values
        return self.unit * (values + self.origin * (self.kind == "normal"))

    def acting(self, z: Array) -> Array:
        """Return what the equations see: a function of the record, with mean 0 and variance 1."""
        if self.kind == "normal" or (self.kind == "skewed" and self.logged):
            return z
        values = self._values(z)
        if self.discrete:
            return np.array(self.levels)[values]
        if self.kind == "skewed":
            centred = values * np.exp(-(self.shape**2) / 2) - 1
            return np.asarray(centred / np.sqrt(np.expm1(self.shape**2)))
        mean, square = 1 / (1 + 2 * self.shape), 1 / (1 + 4 * self.shape)
        return np.asarray((values - mean) / np.sqrt(square - mean**2))


def correlate(covariates: tuple[Covariate, ...], noise: Array) -> list[Array]:
    """Return each column's standard normal, from one independent row of `noise` for each."""
    last: dict[int, Array] = {}
    normals = []
    for column, z in zip(covariates, noise, strict=True):
        if column.group in last:
            z = column.link * last[column.group] + np.sqrt(1 - column.link**2) * z
        last[column.group] = z
        normals.append(z)
    return normals


def acting(covariates: tuple[Covariate, ...], noise: Array) -> list[Array]:
    """Return every column as the equations see it."""
    return [c.acting(z) for c, z in zip(covariates, correlate(covariates, noise), strict=True)]

"""What a dose changes on its way to the outcome: mediators, and the next period's covariates."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from benchmarks.designs.study import Array
from benchmarks.generator.curves import DoseCurve
from benchmarks.generator.scores import soften

KINDS = ("normal", "skewed", "0/1")


@dataclass(frozen=True)
class Intermediate:
    """A variable moved by the dose and by what came before, with unit noise of its own.

    Attributes
    ----------
    kind : str
        One of `KINDS`.
    curve : DoseCurve
        What the dose adds. Its range is under the noise's spread, so the variable's distributions
        overlap between the doses asked about.
    memory : float
        The weight of what came before: a score of the baseline, or its own last value.
    effect, bend : float
        The outcome's slope in it, and the curvature.
    """

    kind: str
    curve: DoseCurve
    memory: float
    effect: float
    bend: float

    @classmethod
    def draw(cls, rng: np.random.Generator, curve: str) -> Self:
        """Draw one that answers to the dose by the given kind of curve."""
        return cls(
            kind=str(rng.choice(KINDS, p=[0.5, 0.25, 0.25])),
            curve=DoseCurve.draw(rng, curve, rng.uniform(0.4, 0.9)),
            memory=rng.uniform(0.3, 0.6),
            effect=rng.uniform(0.3, 0.7),
            bend=rng.uniform(-0.25, 0.25),
        )

    def __call__(self, position: Any, before: Array, noise: Array) -> Array:
        """Return it as the equations see it, which is ± 1 if it has two values."""
        value = self.curve(position) + self.memory * before + noise
        return np.where(value > 0, 1.0, -1.0) if self.kind == "0/1" else value

    def recorded(self, value: Array) -> Array:
        """Return what the analyst sees, from which `value` can be recovered."""
        if self.kind == "0/1":
            return (value > 0).astype(int)
        return np.exp(value / 2) if self.kind == "skewed" else value

    def contribution(self, value: Array) -> Array:
        """Return what it adds to the outcome's index."""
        return np.asarray(self.effect * (value + self.bend * soften(value, 4) ** 2))

"""Kinds of curve, as functions of a dose's position between −1 and 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

# Of the position less the curve's centre, and a number from 0 to 1 that varies the shape.
KINDS: dict[str, Callable[[Any, float], Any]] = {
    "straight": lambda t, _: t,
    "saturating": lambda t, s: -np.logaddexp(0, -(1.5 + 2 * s) * (t + 0.5)),
    "sigmoid": lambda t, s: np.tanh((1.5 + 2.5 * s) * t),
    "humped": lambda t, s: np.exp(-0.5 * (t / (0.35 + 0.55 * s)) ** 2),
    "kinked": lambda t, s: np.maximum(t, min(0, 0.5 - 1.5 * s) * t),
    "stepped": lambda t, s: (t > 0) + 0.2 * s * t,
}


@dataclass(frozen=True)
class DoseCurve:
    """One of `KINDS`, shifted and scaled. Its centre is drawn with no regard to the doses asked."""

    kind: str
    centre: float
    shape: float
    level: float = 0.0
    scale: float = 1.0

    @classmethod
    def draw(cls, rng: np.random.Generator, kind: str, height: float) -> Self:
        """Draw a curve, either way up, whose values from −1 to 1 have mean 0 and range `height`."""
        raw = cls(kind, rng.uniform(-0.6, 0.6), rng.random())
        values = raw(np.linspace(-1, 1, 201))
        scale = rng.choice([-1, 1]) * height / np.ptp(values)
        return replace(raw, level=values.mean(), scale=scale)

    def __call__(self, position: Any) -> Any:
        """Return its value at each position."""
        return self.scale * (KINDS[self.kind](position - self.centre, self.shape) - self.level)

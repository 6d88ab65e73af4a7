"""Studies in which each unit's own effect is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.study import Array

COLUMNS = [f"x{j}" for j in range(1, 7)]


@dataclass(frozen=True)
class Design:
    """Six covariates, a dose, and an `effect` of one unit of it. `confounding` is a slope.

    The dose is "binary", "continuous" or "twice", which is 0/1 in two periods with an event.
    """

    title: str
    effect: Callable[[Array], Array]
    confounding: float = 1.0
    dose: str = "binary"

    def covariates(self, n: int, seed: Any) -> pd.DataFrame:
        """Draw the pre-treatment columns."""
        return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 6)), columns=COLUMNS)

    def _risks(self, x: Array, dose: Array | float) -> Array:
        return np.asarray(expit(-1.3 + 0.5 * x[1] - 0.3 * x[2] + dose * self.effect(x)))

    def true_effects(self, units: pd.DataFrame) -> Array:
        """Return each unit's effect of 1 against 0, in every period."""
        x = units[COLUMNS].to_numpy().T
        if self.dose != "twice":
            return self.effect(x)
        return np.asarray((1 - self._risks(x, 0)) ** 2 - (1 - self._risks(x, 1)) ** 2)

    def model(self, n: int, seed: int) -> tuple[sk.GFormula, pd.DataFrame]:
        """Draw a study; return its model and its table."""
        data, rng = self.covariates(n, seed), np.random.default_rng([seed, 1])
        x = data.to_numpy().T
        pull = self.confounding * (0.5 * x[0] + 0.6 * np.tanh(2 * x[1]))
        if self.dose == "twice":
            data["d1"] = 1 * (rng.random(n) < expit(pull))
            data["d2"] = 1 * (rng.random(n) < expit(pull + 2 * data["d1"] - 1))
            for t in "12":
                data[f"y{t}"] = rng.random(n) < self._risks(x, data[f"d{t}"].to_numpy())
            roles: dict[str, Any] = {"treatments": ["d1", "d2"], "covariates": [COLUMNS, []]}
            return sk.GFormula(data, outcome=sk.Event(["y1", "y2"]), **roles), data
        continuous = self.dose == "continuous"
        d = 0.5 + 0.7 * pull + rng.normal(size=n) if continuous else rng.random(n) < expit(pull)
        shape = np.tanh(d) / np.tanh(1) if continuous else d
        y = x[1] + np.sin(2 * x[0]) + 0.5 * x[2] ** 2 + shape * self.effect(x) + rng.normal(size=n)
        data = data.assign(d=1 * d, y=y)
        return sk.DoseResponse(data, outcome="y", treatment="d", covariates=COLUMNS), data


def _same(x: Array) -> Array:
    return np.full(x.shape[1], 0.5)


def _smooth(x: Array) -> Array:
    return np.asarray(0.5 + 0.6 * x[0] + 0.4 * np.cos(2 * x[3]))


def _corner(x: Array) -> Array:
    return np.where((x[0] > -0.3) & (x[3] <= 0.6), 0.7, -0.7)


def _crossed(x: Array) -> Array:
    return np.where(np.where(x[0] > 0.2, x[3] > -0.4, x[4] <= -0.5), 0.7, -0.7)


DESIGNS = {
    "same_randomised": Design("One effect, randomised", _same, 0),
    "same": Design("One effect, confounded", _same),
    "same_dose": Design("One effect, of a continuous dose", _same, dose="continuous"),
    "smooth": Design("A smooth effect", _smooth),
    "smooth_dose": Design("The same, of a continuous dose", _smooth, dose="continuous"),
    "event": Design("The same, on an event over two periods", _smooth, dose="twice"),
    "corner": Design("Treat where two conditions hold", _corner),
    "crossed": Design("A different condition on each side", _crossed),
}

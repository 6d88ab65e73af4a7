"""Any number of periods, with feedback from each dose to the next covariate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from benchmarks.designs.study import Array, Study, path_questions, square

# From the period, counted from 1, and the history up to its natural dose, to the dose given.
Policy: TypeAlias = Callable[[int, pd.DataFrame], Any]


@dataclass(frozen=True)
class Feedback:
    """A process with columns x1, d1, x2, d2, ... and y.

    Each covariate depends only on the period before it, so the Markov property holds. The outcome
    depends on the whole history.

    Attributes
    ----------
    periods : int
        The number of doses.
    start : float
        The mean of the first covariate.
    drift : float
        The intercept of each later covariate.
    """

    periods: int
    start: float = 0.0
    drift: float = 0.0

    @property
    def roles(self) -> dict[str, Any]:
        """The keyword arguments of `GFormula`."""
        periods = range(1, self.periods + 1)
        treatments, covariates = [f"d{t}" for t in periods], [[f"x{t}"] for t in periods]
        return {"outcome": "y", "treatments": treatments, "covariates": covariates}

    def _next(self, x: Any, d: Any) -> Any:
        return self.drift + 0.5 * x + 0.4 * d

    def _outcome(self, x: Sequence[Any], d: Sequence[Any]) -> Any:
        past = sum(0.7**lag * (0.5 * d[-1 - lag] + 0.6 * x[-1 - lag]) for lag in range(len(d)))
        return past + 0.3 * d[-1] ** 2 + 0.2 * d[-1] * x[-1]

    def sample(
        self, n: int, seed: int | Sequence[int], policy: Policy | None = None
    ) -> pd.DataFrame:
        """Draw units as observed, or with every dose replaced by the policy's."""
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x1": self.start + rng.standard_normal(n)})
        for t in range(1, self.periods + 1):
            data[f"d{t}"] = 0.4 * np.tanh(data[f"x{t}"]) + rng.standard_normal(n)
            if policy is not None:
                data[f"d{t}"] = policy(t, data)
            if t < self.periods:
                mean = self._next(data[f"x{t}"], data[f"d{t}"])
                data[f"x{t + 1}"] = mean + 0.75 * rng.standard_normal(n)
        columns = [data[name] for name in data]
        return data.assign(y=self._outcome(columns[::2], columns[1::2]) + rng.standard_normal(n))

    def truth(self, *doses: Any) -> Array:
        """Return the mean under fixed doses, where all is linear in the covariates' means."""
        x = [self.start]
        for dose in doses[:-1]:
            x.append(self._next(x[-1], dose))
        return np.asarray(self._outcome(x, doses))

    def value(self, policy: Policy) -> float:
        """Return the mean under any policy, from a million units: good to about 0.002."""
        return float(self.sample(1_000_000, [0, 2], policy)["y"].mean())

    @property
    def paths(self) -> list[Array]:
        """Doses near the centre of the data: one held until the last period, then another."""
        if self.periods == 1:
            return [np.linspace(-1, 1, 9)]
        held, last = square(np.array([-0.5, 0, 0.5]))
        return [held] * (self.periods - 1) + [last]


def feedback(n: int, seed: int, *, periods: int = 3) -> Study:
    """Draw the feedback process, asked along fixed paths of doses."""
    process = Feedback(periods)
    questions = path_questions(process.truth, process.paths)
    return Study("GFormula", process.sample(n, seed), process.roles, questions)

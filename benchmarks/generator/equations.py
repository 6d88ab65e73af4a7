"""A recipe's structural equations. Samples and truths both come from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from benchmarks.designs.study import Array
from benchmarks.generator.covariates import acting
from benchmarks.generator.recipe import Recipe


def noises(recipe: Recipe) -> int:
    """Return how many standard normals decide a unit's mean outcome once its doses are set."""
    return len(recipe.covariates) + sum(map(len, recipe.between))


@dataclass(frozen=True)
class Course:
    """What became of some units: each period's dose and intermediates, and the mean outcome."""

    doses: list[Any]
    between: list[list[Array]]
    mean: Array


@dataclass(frozen=True)
class Units:
    """Units before any dose: their scores, and the noises of their intermediates."""

    recipe: Recipe
    dose_score: Array
    outcome_score: Array
    between_score: Array
    gain: Array
    noise: Array

    @classmethod
    def of(cls, recipe: Recipe, noise: Array) -> Self:
        """Make a unit from each column of `noise`, which has `noises(recipe)` rows."""
        count = len(recipe.covariates)
        x = acting(recipe.covariates, noise[:count])
        scores = recipe.dose_score(x), recipe.outcome_score(x), recipe.between_score(x)
        gain = 1 + recipe.modification * np.tanh(recipe.modifier(x))
        return cls(recipe, *scores, gain, noise[count:])

    def observe(self, noise: Array) -> Course:
        """Let the doses follow the history, given (periods, 2, n) standard normals."""
        return self._follow(noise=noise)

    def intervene(self, *doses: float) -> Course:
        """Set each period's dose. In mediation, set the mediators' dose and then the outcome's."""
        if self.recipe.mediated:
            return self._follow(doses[1:], felt=doses[:1])
        return self._follow(doses, felt=doses)

    def _follow(
        self, given: Sequence[float] = (), felt: Sequence[float] = (), noise: Any = None
    ) -> Course:
        """Run the periods in order. The outcome has the doses `given`, the intermediates `felt`."""
        recipe, own = self.recipe, iter(self.noise)
        score, before = self.dose_score, [self.between_score] * len(recipe.between[0])
        index = recipe.confounding * self.outcome_score
        doses, positions, between = [], [], []
        for t, (curve, variables) in enumerate(zip(recipe.curves, recipe.between, strict=True)):
            doses.append(given[t] if given else recipe.dose(score, noise[t]))
            positions.append(recipe.dose.position(doses[t]))
            index = index + self.gain * curve(positions[t])
            position = recipe.dose.position(felt[t]) if felt else positions[t]
            between.append([v(position, before[k], next(own)) for k, v in enumerate(variables)])
            for variable, value in zip(variables, between[t], strict=True):
                index = index + np.sign(recipe.confounding) * variable.contribution(value)
            before = between[t]
            if not given and t + 1 < recipe.periods:
                recent = sum(before) / np.sqrt(len(before))
                score = 0.6 * (self.dose_score + recent) + recipe.persistence * np.tanh(
                    positions[t]
                )
        if recipe.model != "one period":
            partner = between[0][0] if recipe.mediated else positions[-2]
            index = index + recipe.interaction * np.tanh(positions[-1]) * np.tanh(partner)
        return Course(doses, between, recipe.outcome.mean(index))

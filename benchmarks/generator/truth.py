"""A recipe's counterfactual means, by setting the doses in its own equations."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from benchmarks.generator.equations import Units, noises
from benchmarks.generator.recipe import Recipe

POINTS = 2**18


def true_curve(recipe: Recipe, points: int = POINTS, scramble: int = 0) -> Callable[..., Any]:
    """Return the mean outcome as a function of the doses, which broadcast as in `response`.

    Every path of doses is given to the same units, and the outcome's noise is left out, since the
    equations give its mean. The units are Sobol points, which err far less than random ones: under
    a fifth of a standard error at n = 100,000. Clusters change no unit's own distribution, and so
    play no part.

    Parameters
    ----------
    recipe : Recipe
        The study.
    points : int
        The number of units, a power of two.
    scramble : int
        Another value gives independent units, and so shows the error.
    """
    rng = np.random.default_rng([recipe.seed, 2, scramble])
    uniform = qmc.Sobol(noises(recipe), bits=30, seed=rng).random(points)
    uniform += 2.0**-31  # to the middle of its cell, and so never 0
    units = Units.of(recipe, ndtri(uniform.T, order="C"))

    @cache
    def mean(*doses: float) -> float:
        return float(units.intervene(*doses).mean.mean())

    return np.vectorize(mean, otypes=[float])

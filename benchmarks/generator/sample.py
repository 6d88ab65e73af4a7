"""From a recipe to the table that an analyst would see, and the study made of it."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.designs.study import Study
from benchmarks.generator.covariates import correlate
from benchmarks.generator.equations import Units, noises
from benchmarks.generator.questions import questions
from benchmarks.generator.recipe import Recipe, draw_recipe
from benchmarks.generator.truth import true_curve


def _names(recipe: Recipe) -> tuple[list[str], list[str], list[list[str]]]:
    """Return the names of the baseline, of the doses, and of what follows each dose."""
    baseline = [f"x{j + 1}" for j in range(len(recipe.covariates))]
    between = [
        [f"m{k + 1}" if recipe.mediated else f"v{k + 1}_{t + 2}" for k in range(len(variables))]
        for t, variables in enumerate(recipe.between)
    ]
    return baseline, [f"d{t + 1}" for t in range(recipe.periods)], between


def roles(recipe: Recipe) -> dict[str, Any]:
    """Return the columns' causal roles, as keywords of the recipe's model."""
    baseline, doses, between = _names(recipe)
    if recipe.mediated:
        return {"outcome": "y", "treatment": "d1", "mediators": between[0], "covariates": baseline}
    return {"outcome": "y", "treatments": doses, "covariates": [baseline, *between[:-1]]}


def sample(recipe: Recipe, n: int) -> pd.DataFrame:
    """Draw `n` units as observed.

    A cluster has a part in every noise. The parts are independent of each other, so clusters
    widen the intervals but confound nothing. Their number grows with `n`, and their sizes vary.
    """
    rng, count = np.random.default_rng([recipe.seed, 1, n]), noises(recipe)
    noise = rng.standard_normal((count + 2 * recipe.periods + 1, n))
    data = {}
    if recipe.cluster_size:
        clusters = max(n // recipe.cluster_size, 1)
        data["cluster"] = rng.integers(clusters, size=n)
        common = rng.standard_normal((len(noise), clusters))[:, data["cluster"]]
        noise = np.sqrt(1 - recipe.shared) * noise + np.sqrt(recipe.shared) * common
    units = Units.of(recipe, noise[:count])
    course = units.observe(noise[count:-1].reshape(recipe.periods, 2, n))
    baseline, doses, between = _names(recipe)
    normals = correlate(recipe.covariates, noise[: len(baseline)])
    for name, covariate, z in zip(baseline, recipe.covariates, normals, strict=True):
        data[name] = covariate.recorded(z)
    for t, dose in enumerate(doses):
        data[dose] = course.doses[t]
        for k, variable in enumerate(recipe.between[t]):
            data[between[t][k]] = variable.recorded(course.between[t][k])
    driver = recipe.dose.position(course.doses[-1]) + units.outcome_score / 2
    return pd.DataFrame(data | {"y": recipe.outcome(course.mean, noise[-1], driver)})


def random_study(n: int, seed: int) -> Study:
    """Draw the seed's recipe, and `n` units from it."""
    recipe = draw_recipe(seed)
    return Study(
        model="Mediation" if recipe.mediated else "GFormula",
        data=sample(recipe, n),
        roles=roles(recipe),
        questions=questions(recipe, true_curve(recipe)),
        options={"cluster": "cluster"} if recipe.cluster_size else {},
        kinds=recipe.kinds,
    )

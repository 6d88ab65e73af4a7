"""What a random study is asked: means and effects, at doses well inside its data."""

import numpy as np

from benchmarks.designs.study import (
    Array,
    Curve,
    Question,
    effects,
    means,
    path_questions,
    square,
)
from benchmarks.generator.recipe import Recipe


def paths(recipe: Recipe) -> list[Array]:
    """Return each period's dose along every path. The middle path has the usual dose throughout.

    Over several periods the others leave it in one period, or in all. A mostly-zero dose is never
    asked to leave zero in all, as hardly any unit does.
    """
    dose, periods = recipe.dose, recipe.periods
    axis = dose.axis(7) if periods == 1 else dose.axis(3, reach=0.22)
    others = axis[~np.isclose(axis, dose.usual)]
    usual = (dose.usual,) * periods
    rows = [(*usual[:t], other, *usual[t + 1 :]) for t in range(periods) for other in others]
    if periods > 1 and dose.kind != "mostly zero":
        rows += [(other,) * periods for other in others]
    rows.insert(len(rows) // 2, usual)
    return list(np.array(rows).T)


def questions(recipe: Recipe, curve: Curve) -> list[Question]:
    """Ask for means, and for the effects of leaving the usual dose."""
    if not recipe.mediated:
        return path_questions(curve, paths(recipe))
    axis, usual = recipe.dose.axis(5, reach=0.3), recipe.dose.usual
    return [means(curve, square(axis)), effects(curve, usual, axis[~np.isclose(axis, usual)])]

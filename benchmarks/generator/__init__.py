"""Studies drawn at random: a seed picks the structural equations, and then a sample from them.

study = random_study(1000, 0)
study.kinds  # such as {"model": "one period", "dose": "count", "curve": "kinked", ...}
fit = study.build().fit()
tables = [question.answer(fit) for question in study.questions]

Every study is identified, and confounded by nonlinear functions of its covariates. The history
shifts a dose by a bounded amount, so that any unit might have had the doses asked about.
"""

from benchmarks.generator.recipe import Recipe, draw_recipe
from benchmarks.generator.sample import random_study

__all__ = ["Recipe", "draw_recipe", "random_study"]

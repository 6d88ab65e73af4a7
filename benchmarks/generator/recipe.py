"""Everything that a seed decides about a study before any unit is drawn."""

from dataclasses import dataclass

import numpy as np

from benchmarks.generator import curves
from benchmarks.generator.covariates import Covariate, acting
from benchmarks.generator.curves import DoseCurve
from benchmarks.generator.doses import Dose
from benchmarks.generator.intermediates import Intermediate
from benchmarks.generator.outcomes import Outcome
from benchmarks.generator.scores import Score, draw_scores

MODELS = {"one period": 0.5, "two periods": 0.15, "three periods": 0.1, "mediation": 0.25}
PILOT = 4000  # units on which the scores are scaled


@dataclass(frozen=True)
class Recipe:
    """The parameters of a study's structural equations, which are in `equations`.

    Attributes
    ----------
    seed : int
        The seed that drew it.
    model : str
        One of `MODELS`.
    covariates : tuple of Covariate
        From 5 to 25, all measured before the first dose.
    dose_score, outcome_score, between_score, modifier : Score
        How they move the doses, the outcome, the intermediates, and the size of the effect.
    dose : Dose
        The same in every period.
    curves : tuple of DoseCurve
        What each period's dose adds to the outcome's index. All are of one kind.
    between : tuple of tuple of Intermediate
        What follows each dose: the mediators, or the covariates of the next period if there is one.
    outcome : Outcome
        The outcome's law.
    confounding : float
        The weight of the outcome's score. The intermediates' effects take its sign.
    modification : float
        How far the modifier scales the curves, either way. It may be 0.
    interaction : float
        Of the last dose with the dose before it, or with the first mediator. It may be 0.
    persistence : float
        The weight of the last dose in the score of the next.
    cluster_size : int
        The mean number of units in a cluster, or 0 for no clusters.
    shared : float
        The share of each noise's variance that is its cluster's.
    """

    seed: int
    model: str
    covariates: tuple[Covariate, ...]
    dose_score: Score
    outcome_score: Score
    between_score: Score
    modifier: Score
    dose: Dose
    curves: tuple[DoseCurve, ...]
    between: tuple[tuple[Intermediate, ...], ...]
    outcome: Outcome
    confounding: float
    modification: float
    interaction: float
    persistence: float
    cluster_size: int
    shared: float

    @property
    def periods(self) -> int:
        """The number of doses."""
        return len(self.curves)

    @property
    def mediated(self) -> bool:
        """Whether the intermediates are mediators."""
        return self.model == "mediation"

    @property
    def kinds(self) -> dict[str, str]:
        """The labels by which results are grouped."""
        return {
            "model": self.model,
            "dose": self.dose.kind,
            "curve": self.curves[0].kind,
            "outcome": self.outcome.kind,
            "noise": self.outcome.noise,
            "modified": "yes" if self.modification else "no",
            "clustered": "yes" if self.cluster_size else "no",
        }


def draw_recipe(seed: int) -> Recipe:
    """Draw the recipe of a seed, which is the same at every sample size."""
    rng = np.random.default_rng([seed, 0])
    model = str(rng.choice(list(MODELS), p=list(MODELS.values())))
    periods = {"two periods": 2, "three periods": 3}.get(model, 1)
    curve = str(rng.choice(list(curves.KINDS)))
    covariates = tuple(Covariate.draw(rng) for _ in range(rng.integers(5, 26)))
    pilot = acting(covariates, rng.standard_normal((len(covariates), PILOT)))
    between = tuple(Intermediate.draw(rng, curve) for _ in range(rng.integers(1, 3)))
    heights = rng.uniform(0.6, 1.6) * rng.uniform(0.4, 0.9) ** np.arange(periods)[::-1]
    return Recipe(
        seed,
        model,
        covariates,
        *draw_scores(rng, covariates, pilot),
        dose=Dose.draw(rng, periods),
        curves=tuple(DoseCurve.draw(rng, curve, height) for height in heights),
        between=(between,) if model == "mediation" else (between,) * (periods - 1) + ((),),
        outcome=Outcome.draw(rng),
        confounding=rng.choice([-1, 1]) * rng.uniform(0.7, 1.4),
        modification=(rng.random() < 0.5) * rng.uniform(0.4, 1.0),
        interaction=(rng.random() < 0.5) * rng.uniform(-0.3, 0.3),
        persistence=rng.uniform(0.2, 0.6),
        cluster_size=int((rng.random() < 0.25) * rng.integers(4, 21)),
        shared=rng.uniform(0.05, 0.3),
    )

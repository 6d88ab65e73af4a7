"""Estimands beyond the plain curve, and samples that misrepresent their population."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import expit

import seqkernel as sk
from benchmarks.designs.longitudinal import Feedback, feedback
from benchmarks.designs.paper import mediation, time_varying
from benchmarks.designs.study import Question, Study, means, path_questions, square

PROCESS = Feedback(2)


def _second_stream(seed: int) -> list[int]:
    """Return a seed whose draws are independent of those that made the sample."""
    return [seed, 1]


def derivative(n: int, seed: int) -> Study:
    """Ask for the slope in the second dose, on the paper's two-period design."""
    slope = means(lambda d1, d2: 1.2 + 2 * d2, square(np.linspace(0, 1, 5)), derivative=True)
    return replace(time_varying(n, seed), questions=[replace(slope, name="slopes")])


def population(n: int, seed: int, *, transitions: bool = False) -> Study:
    """Ask about a second sample of `n` units, whose covariates start higher and drift upwards.

    The drift is part of the truth only when the transitions are taken from that sample.
    """
    other = replace(PROCESS, start=0.5, drift=0.3)
    frame = other.sample(n, _second_stream(seed)).drop(columns="y")
    target = other if transitions else replace(other, drift=0)
    asked = sk.Population(frame, transitions=transitions)
    questions = path_questions(target.truth, target.paths, population=asked)
    return replace(feedback(n, seed, periods=2), questions=questions)


def subgroup(n: int, seed: int) -> Study:
    """Ask about the units with a positive first covariate, whose mean is a half-normal's."""
    target = replace(PROCESS, start=np.sqrt(2 / np.pi))
    questions = path_questions(target.truth, target.paths, subgroup=lambda frame: frame["x1"] > 0)
    return replace(feedback(n, seed, periods=2), questions=questions)


@cache
def _shifted_mean(delta: float) -> float:
    return PROCESS.value(lambda t, history: history[f"d{t}"] + delta)


def shift_policy(n: int, seed: int) -> Study:
    """Ask what follows if each dose is raised by 0.5 from what it would have been."""
    shifted = np.array([_shifted_mean(0.5)])
    questions = [
        Question("means", lambda fit: fit.response(sk.Shift(0.5)), shifted),
        Question(
            "effects",
            lambda fit: fit.contrast(sk.Shift(0.5), reference=sk.Natural()),
            shifted - _shifted_mean(0),
        ),
    ]
    return replace(feedback(n, seed, periods=2), questions=questions)


def weights(n: int, seed: int) -> Study:
    """Survey the paper's mediation design, favouring high outcomes. Unweighted means are high."""
    study = mediation(10 * n, seed)  # at least a fifth are kept, so n of them are there to take
    chance = 0.2 + 0.8 * expit(study.data["y"])
    kept = np.random.default_rng(_second_stream(seed)).random(len(chance)) < chance
    data = study.data.assign(weight=1 / chance)[kept].head(n).reset_index(drop=True)
    return replace(study, data=data, options={"weights": "weight"})


def dropout(n: int, seed: int) -> Study:
    """Lose units with high covariates and doses. The means among those who stay are low."""
    study = feedback(n, seed, periods=2)
    data, rng = study.data, np.random.default_rng(_second_stream(seed))
    lost = np.zeros(n, dtype=bool)
    for t, later in [(1, ["x2", "d2", "y"]), (2, ["y"])]:
        chance = 0.03 + 0.45 * expit(2.5 * data[f"x{t}"] + 0.5 * data[f"d{t}"] - 1)
        lost = lost | (rng.random(n) < np.asarray(chance))
        data[f"lost{t}"] = lost
        data.loc[lost, later] = np.nan
    return replace(study, options={"censoring": ["lost1", "lost2"]})

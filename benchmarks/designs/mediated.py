"""Mediation designs: paths that are absent or weak, clusters, and mediators in two periods."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.designs.study import Study, effects, means, mediation_questions, square


def _paths(
    n: int, seed: int, *, direct: float, to_mediator: float, clusters: int | None = None
) -> Study:
    """Draw linear paths. With clusters, half of each variable's own variance is its cluster's."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((5, n))
    labels = {}
    if clusters:
        labels["site"] = rng.integers(clusters, size=n)
        noise = (noise + rng.standard_normal((5, clusters))[:, labels["site"]]) / np.sqrt(2)
    x1, x2, w, v, u = noise
    d = 0.5 * x1 + w
    m = to_mediator * d + 0.5 * x1 + v
    y = direct * d + 0.6 * m + x1 + np.sin(x2) + u
    data = pd.DataFrame({"x1": x1, "x2": x2, "d": d, "m": m, "y": y} | labels)
    roles = {"outcome": "y", "treatment": "d", "mediators": ["m"], "covariates": ["x1", "x2"]}
    questions = mediation_questions(
        lambda d, d_new: direct * d_new + 0.6 * to_mediator * d, np.linspace(-1, 1, 5)
    )
    return Study("Mediation", data, roles, questions)


def no_effect(n: int, seed: int) -> Study:
    """Draw a confounded dose that moves neither the mediator nor the outcome."""
    return _paths(n, seed, direct=0, to_mediator=0)


def weak_effect(n: int, seed: int) -> Study:
    """Draw paths whose slopes are about two standard errors at n = 500."""
    return _paths(n, seed, direct=0.09, to_mediator=0.09)


def full_mediation(n: int, seed: int) -> Study:
    """Draw a dose that acts only through the mediator."""
    return _paths(n, seed, direct=0, to_mediator=0.5)


def clusters(n: int, seed: int) -> Study:
    """Draw 60 sites. Treating their units as independent gives intervals that are too short."""
    study = _paths(n, seed, direct=0.4, to_mediator=0.4, clusters=60)
    return replace(study, options={"cluster": "site"})


def sequential_process(noise: Any, d: Any = None, d_new: Any = None) -> dict[str, Any]:
    """Turn seven noises into two periods of covariate, dose and mediator, and an outcome.

    Given `d` and `d_new`, the mediators follow the first and all else follows the second. Every
    equation is then linear in the noises, so noises of zero give the true mean.
    """
    x1 = noise[0]
    d1 = 0.4 * x1 + noise[1] if d_new is None else d_new[0]
    m1 = 0.4 * (d1 if d is None else d[0]) + 0.3 * x1 + noise[2]
    x2 = 0.5 * x1 + 0.3 * d1 + 0.3 * m1 + noise[3]
    d2 = 0.3 * x2 + noise[4] if d_new is None else d_new[1]
    m2 = 0.4 * (d2 if d is None else d[1]) + 0.3 * x2 + 0.2 * m1 + noise[5]
    y = 0.3 * (d1 + d2) + 0.5 * (m1 + m2 + x2) + 0.2 * d2 * m2 + noise[6]
    return {"x1": x1, "d1": d1, "m1": m1, "x2": x2, "d2": d2, "m2": m2, "y": y}


def time_varying_mediators(n: int, seed: int) -> Study:
    """Draw a mediator in each of two periods, with a covariate that the first one changes."""

    def curve(d: Any, d_new: Any) -> Any:
        return sequential_process(np.zeros(7), d, d_new)["y"]

    data = pd.DataFrame(sequential_process(np.random.default_rng(seed).standard_normal((7, n))))
    roles = {
        "outcome": "y",
        "treatments": ["d1", "d2"],
        "mediators": [["m1"], ["m2"]],
        "covariates": [["x1"], ["x2"]],
    }
    d, d_new = square(np.array([-0.5, 0, 0.5]))
    questions = [means(curve, [(d, d), (d_new, d_new)]), effects(curve, (-0.5, -0.5), (0.5, 0.5))]
    return Study("SequentialMediation", data, roles, questions)

"""Designs from other people's papers, which no choice of method here was shaped on."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.study import Array, Curve, Study, path_questions


def _study(x: Array, d: Array, y: Array, curve: Curve, axis: Array) -> Study:
    names = [f"x{j + 1}" for j in range(len(x))]
    roles = {"outcome": "y", "treatments": ["d"], "covariates": [names]}
    data = pd.DataFrame(x.T, columns=names).assign(d=d, y=y)
    return Study("GFormula", data, roles, path_questions(curve, [axis]))


def kang_schafer(n: int, seed: int) -> Study:
    """Draw Kang and Schafer's (2007) design, with their response indicator as a 0/1 treatment.

    Outcome and propensity are linear in four normals, of which the analyst sees only transforms.
    Their outcome is kept as it is and seen in both arms, so the effect is 0 and both means are 210.
    The mean under treatment is their estimand: the population's mean, from the respondents.
    """
    rng = np.random.default_rng(seed)
    z1, z2, z3, z4 = rng.standard_normal((4, n))
    d = rng.binomial(1, expit(-z1 + 0.5 * z2 - 0.25 * z3 - 0.1 * z4))
    y = 210 + 27.4 * z1 + 13.7 * (z2 + z3 + z4) + rng.standard_normal(n)
    x = [np.exp(z1 / 2), z2 / (1 + np.exp(z1)) + 10, (z1 * z3 / 25 + 0.6) ** 3, (z2 + z4 + 20) ** 2]
    return _study(np.array(x), d, y, lambda d: np.full(np.shape(d), 210.0), np.arange(2))


def vcnet_outcome(d: Any, x: Array) -> Array:
    """Return the mean outcome of the VCNet simulation, given the dose and (6, n) covariates."""
    x1, _, x3, x4, _, x6 = x
    return _vcnet_wave(d, 4 * np.maximum(x1, x6) ** 3 * np.sin(x4) / (1 + 2 * x3**2))


def _vcnet_wave(d: Any, height: Any) -> Array:
    return np.asarray(np.cos(2 * np.pi * (d - 0.5)) * (d**2 + height))


def vcnet(n: int, seed: int) -> Study:
    """Draw the simulation of Nie, Ye, Liu and Nicolae (2021), as in their published code.

    The covariates explain nine tenths of the variance of the dose's logit, so overlap is poor.
    """
    rng = np.random.default_rng(seed)
    x1, _, x3, x4, x5, _ = x = rng.random((6, n))
    ratio = (10 * np.sin(x[:3].max(axis=0)) + x[2:5].max(axis=0) ** 3) / (1 + (x1 + x5) ** 2)
    rest = np.sin(x3 / 2) * (1 + np.exp(x4 - x3 / 2)) + x3**2 + 2 * np.sin(x4) + 2 * x5
    d = expit(ratio + rest - 6.5 + 0.5 * rng.standard_normal(n))
    y = vcnet_outcome(d, x) + 0.5 * rng.standard_normal(n)
    # The height's factors are independent: E max(U, V)³, E sin U and E 1 / (1 + 2U²).
    height = 4 * (2 / 5) * (1 - np.cos(1)) * np.arctan(np.sqrt(2)) / np.sqrt(2)
    return _study(x, d, y, lambda d: _vcnet_wave(d, height), np.linspace(0.1, 0.9, 9))

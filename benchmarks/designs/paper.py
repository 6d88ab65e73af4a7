"""The paper's designs, on the grids over which their errors are measured."""

import numpy as np

from benchmarks.designs.study import Study, mediation_questions, path_questions, square
from seqkernel.datasets import simulate_mediation, simulate_time_varying


def mediation(n: int, seed: int, *, binary: bool = False) -> Study:
    """Draw the mediation design, asked on a 9 × 9 grid or in the four binary cells."""
    drawn = simulate_mediation(n, binary=binary, seed=seed)
    axis = np.arange(2) if binary else np.linspace(-1.5, 1.5, 9)
    return Study("Mediation", drawn.data, drawn.roles, mediation_questions(drawn.truth, axis))


def time_varying(n: int, seed: int, *, covariates: int = 1, binary: bool = False) -> Study:
    """Draw the two-period design, asked on an 11 × 11 grid or in the four binary cells."""
    drawn = simulate_time_varying(n, covariates=covariates, binary=binary, seed=seed)
    axis = np.arange(2) if binary else np.linspace(0, 1, 11)
    return Study("GFormula", drawn.data, drawn.roles, path_questions(drawn.truth, square(axis)))

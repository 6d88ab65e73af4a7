"""What an analyst might run instead. Each peer maps a study and two arrays of doses to means."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
from scipy.spatial.distance import pdist, squareform

from benchmarks.designs import Study
from benchmarks.runs import Case
from seqkernel.runtime import Array

PENALTIES = np.logspace(-9, 0, 19)


def grid(study: Study) -> tuple[Array, ...]:
    """Return the doses at which a study's first question asks for means."""
    _, doses, _ = study.questions[0].call()
    return tuple(doses)


def runnable(cases: Sequence[Case]) -> list[Case]:
    """Leave out EconML's cases, and say so, if it is not installed."""
    kept = [case for case in cases if not case.name.endswith("econml") or find_spec("econml")]
    if len(kept) < len(cases):
        print(
            "EconML is not installed, so it appears only where its runs are stored. "
            "To add it: pip install -e '.[bench]'"
        )
    return kept


def _blocks(study: Study) -> list[Array]:
    """Return the covariates, the dose, what it changes, and the later dose: for mediation, none."""
    roles = study.roles
    if study.model == "Mediation":
        names = [roles["covariates"], [roles["treatment"]], roles["mediators"], []]
    else:
        (before, between), (first, second) = roles["covariates"], roles["treatments"]
        names = [before, [first], between, [second]]
    return [study.data[columns].to_numpy(float) for columns in names]


def _outcome(study: Study) -> Array:
    return np.asarray(study.data[study.roles["outcome"]], float)


def _median(squares: Array) -> float:
    return float(np.median(squares) or np.median(squares[squares > 0]))


def _gram(block: Array) -> Array:
    squares = pdist(block, "sqeuclidean")
    return np.asarray(np.exp(-squareform(squares) / _median(squares)))


def _best_inverse(gram: Array, target: Array) -> Array:
    """Return (K + nλI)⁻¹ at the λ with the least leave-one-out loss.

    `target` is the outcome, or the kernel matrix of a block whose embedding is regressed.
    """
    n, best, least = len(gram), gram, np.inf
    for penalty in PENALTIES:
        inverse = np.linalg.inv(gram + n * penalty * np.eye(n))
        product = inverse @ target
        squares = product**2 if target.ndim == 1 else np.einsum("ij,ij->i", product, inverse)
        if (loss := np.mean(squares / inverse.diagonal() ** 2)) < least:
            best, least = inverse, loss
    return best


def dense(study: Study, doses: Sequence[Array]) -> Array:
    """Evaluate the paper's closed form, with an inverse for each penalty and regression.

    Nothing is computed twice: the best inverses are kept, and all doses share two products.
    """
    x, d, m, later = _blocks(study)
    scale = _median(pdist(np.append(d, later)[:, None], "sqeuclidean"))

    def kernel(observed: Array, at: Array) -> Array:
        return np.asarray(np.exp(-((observed - at.ravel()) ** 2) / scale))

    K_x, K_m = _gram(x), _gram(m)
    K_first = kernel(d, d) * K_x
    embedding = K_m @ _best_inverse(K_first, K_m)
    means = (embedding * (K_x @ K_x)) @ kernel(d, doses[0]) / len(x)
    if later.size:
        K_all = K_first * K_m * kernel(later, later)
        means *= kernel(d, doses[0]) * kernel(later, doses[1])
    else:
        K_all = K_first * K_m
        means *= kernel(d, doses[1])
    y = _outcome(study)
    return np.asarray(y @ _best_inverse(K_all, y) @ means)


def boosting(study: Study, doses: Sequence[Array]) -> Array:
    """Regress in sequence by default histogram boosting, once for each distinct later dose."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    x, d, m, later = _blocks(study)
    history, observed = np.hstack([m, x, d, later]), np.hstack([x, d])
    outcome = HistGradientBoostingRegressor(random_state=0).fit(history, _outcome(study))
    means, moved = np.empty(len(doses[0])), observed.copy()
    for dose in np.unique(doses[1]):
        history[:, -1] = dose
        step = HistGradientBoostingRegressor(random_state=0).fit(observed, outcome.predict(history))
        for point in np.flatnonzero(doses[1] == dose):
            moved[:, -1] = doses[0][point]
            means[point] = step.predict(moved).mean()
    return means


def econml(study: Study, doses: Sequence[Array], degree: int = 2) -> Array:
    """Fit a structural nested mean model in the powers of each dose, by EconML's DynamicDML.

    Its nuisances are cross-validated lassos on the whole history. It estimates only effects, so
    the level is the mean outcome once the effects of the observed doses are taken away.
    """
    from econml.panel.dml import DynamicDML  # type: ignore[import-not-found]
    from sklearn.linear_model import LassoCV, MultiTaskLassoCV

    def powers(*doses: Array) -> Array:
        return np.column_stack([dose**k for dose in doses for k in range(1, degree + 1)])

    (x1, d1, x2, d2), y = _blocks(study), _outcome(study)
    history, terms = np.hstack([x1, powers(d1), x2]), powers(d1, d2)
    start = np.where(np.arange(history.shape[1]) < x1.shape[1], history, 0)
    path = {"alphas": 20, "eps": 0.01}  # smaller penalties are slow, and fail to converge
    model = DynamicDML(model_y=LassoCV(**path), model_t=MultiTaskLassoCV(**path), random_state=0)
    model.fit(
        np.repeat(y, 2),
        terms.reshape(2 * len(y), degree),
        W=np.hstack([start, history]).reshape(2 * len(y), -1),
        groups=np.repeat(np.arange(len(y)), 2),
    )
    effects = np.ravel(model.const_marginal_effect())
    return np.asarray(np.mean(y - terms @ effects) + powers(*doses) @ effects)


PEERS = {"dense": dense, "boosting": boosting, "econml": econml}

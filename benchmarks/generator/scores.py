"""Nonlinear functions of the covariates, through which they move doses and outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from benchmarks.designs.study import Array
from benchmarks.generator.covariates import Covariate


def soften(x: Array, limit: float) -> Array:
    """Return `x` where it is small, bent so as to stay within ± `limit`."""
    return np.asarray(limit * np.tanh(x / limit))


# Of a column less the term's centre, and a second column. Softening keeps one row of a skewed
# column from outweighing all the others.
SHAPES: dict[str, Callable[[Array, Array], Array]] = {
    "line": lambda x, _: x,
    "product": lambda x, other: soften(x, 4) * soften(other, 4),
    "square": lambda x, _: soften(x, 4) ** 2,
    "plateau": lambda x, _: np.tanh(2 * x),
    "wave": lambda x, _: np.sin(2 * x),
    "hinge": lambda x, _: np.maximum(x, 0),
    "threshold": lambda x, _: (x > 0) * 1.0,
}


@dataclass(frozen=True)
class Term:
    """One of `SHAPES`, in a column and perhaps another."""

    shape: str
    column: int
    other: int
    centre: float

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        covariates: Sequence[Covariate],
        column: int,
        *,
        nonlinear: bool = False,
    ) -> Self:
        """Draw a term in the column. One with levels acts through them, or in a product."""
        shapes = ["product"] if covariates[column].discrete else list(SHAPES)[1:]
        shape = str(rng.choice(shapes + ([] if nonlinear else ["line"] * 3)))
        other = (column + rng.integers(1, len(covariates))) % len(covariates)
        return cls(shape, int(column), int(other), rng.uniform(-0.6, 0.6))

    def __call__(self, x: Sequence[Array]) -> Array:
        """Return its value for each unit."""
        return SHAPES[self.shape](x[self.column] - self.centre, x[self.other])


@dataclass(frozen=True)
class Score:
    """A weighted sum of terms, with a mean of about 0 and a variance of about 1."""

    terms: tuple[Term, ...]
    weights: tuple[float, ...]
    mean: float

    @classmethod
    def scaled(cls, terms: Sequence[Term], sizes: Array, pilot: Sequence[Array]) -> Self:
        """Give the terms spreads in proportion to `sizes`, as measured on the pilot's units."""
        values = np.array([term(pilot) for term in terms])
        weights = sizes / values.std(axis=1)
        weights /= (weights @ values).std()
        return cls(tuple(terms), tuple(weights), float((weights @ values).mean()))

    def __call__(self, x: Sequence[Array]) -> Array:
        """Return its value for each unit."""
        parts = (w * term(x) for w, term in zip(self.weights, self.terms, strict=True))
        return np.asarray(sum(parts) - self.mean)


def draw_scores(
    rng: np.random.Generator, covariates: Sequence[Covariate], pilot: Sequence[Array]
) -> tuple[Score, Score, Score, Score]:
    """Draw the scores of the dose, of the outcome, of what lies between them, and of the modifier.

    The first three share two to eight confounding terms, with the same signs and weights of their
    own. Each also has up to three weaker terms to itself. The modifier is one confounder.
    """
    count = len(covariates)
    columns = rng.choice(count, rng.integers(2, min(count, 8) + 1), replace=False)
    shared = [Term.draw(rng, covariates, j, nonlinear=k == 0) for k, j in enumerate(columns)]
    signs = rng.choice([-1, 1], len(shared))

    def score() -> Score:
        own = [Term.draw(rng, covariates, j) for j in rng.integers(count, size=rng.integers(4))]
        sizes = np.r_[signs * rng.uniform(0.5, 1.5, len(shared)), rng.uniform(-0.6, 0.6, len(own))]
        return Score.scaled(shared + own, sizes, pilot)

    modifier = Score.scaled([Term.draw(rng, covariates, rng.choice(columns))], np.ones(1), pilot)
    return score(), score(), score(), modifier

"""What a design returns: a table, the model for it, and questions whose answers are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import seqkernel as sk

Array: TypeAlias = NDArray[Any]
Curve: TypeAlias = Callable[..., Any]
EFFECTS = ("total", "direct", "indirect")


class _Recorder:
    """Stands in for a fit, and answers a call with its name and arguments."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments, **keywords: (name, arguments, keywords)


@dataclass(frozen=True)
class Question:
    """A call on a fit that returns `Estimates`, and the true value of each row of `answer`."""

    name: str
    ask: Callable[[Any], Any]
    truth: Array

    def call(self) -> Any:
        """Return the name, arguments and keywords of the call, without making it."""
        return self.ask(_Recorder())

    def answer(self, fit: Any) -> pd.DataFrame:
        """Return the fit's table, with `supported` and `truth`."""
        estimates = self.ask(fit)
        return self.beside_truth(estimates.to_frame().assign(supported=estimates.supported))

    def beside_truth(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table of estimates with effects grouped by kind, and `truth`."""
        if "effect" in table:
            table = pd.concat([rows for _, rows in table.groupby("effect", sort=False)])
        return table.assign(truth=np.ravel(self.truth))


@dataclass(frozen=True)
class Study:
    """One simulated sample.

    Attributes
    ----------
    model : str
        The name of the model's class in `seqkernel`, or of its `from_long`.
    data : DataFrame
        The sample.
    roles : dict
        The columns' causal roles.
    questions : list of Question
        Most designs have "means" and "effects", in that order.
    options : dict
        Further keywords of the model: weights, clusters or censoring.
    kinds : dict
        For a study drawn at random, its kind of model, dose, curve, outcome and so on.
    naive : float or None
        For an outcome over time, a naive estimate of the total effect at the last time.
    """

    model: str
    data: pd.DataFrame
    roles: dict[str, Any]
    questions: list[Question]
    options: dict[str, Any] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    naive: float | None = None

    def build(self, **options: Any) -> Any:
        """Return the model, not yet fitted. Keywords replace the design's own options."""
        return attrgetter(self.model)(sk)(self.data, **self.roles, **(self.options | options))


Design: TypeAlias = Callable[[int, int], Study]


def square(axis: Array) -> tuple[Array, Array]:
    """Return every pair of the values, as two flat arrays."""
    return np.repeat(axis, len(axis)), np.tile(axis, len(axis))


def means(curve: Curve, doses: Sequence[Any], **keywords: Any) -> Question:
    """Ask for the counterfactual means at the doses."""
    return Question("means", lambda fit: fit.response(*doses, **keywords), curve(*doses))


def effects(curve: Curve, d: Any, d_new: Any) -> Question:
    """Ask for the total, direct and indirect effects of moving from `d` to `d_new`."""
    before, crossed, after = np.broadcast_arrays(curve(d, d), curve(d, d_new), curve(d_new, d_new))
    truth = np.array([after - before, crossed - before, after - crossed])
    return Question("effects", lambda fit: fit.effects(d, d_new), truth)


def mediation_questions(curve: Curve, axis: Array) -> list[Question]:
    """Ask for means at every pair of doses, and for effects of leaving the middle dose."""
    middle = (len(axis) - 1) // 2
    return [means(curve, square(axis)), effects(curve, axis[middle], np.delete(axis, middle))]


def path_questions(curve: Curve, doses: Sequence[Array], **keywords: Any) -> list[Question]:
    """Ask for means along paths of doses, and for contrasts with the middle path."""
    middle = (len(doses[0]) - 1) // 2
    reference = tuple(dose[middle].item() for dose in doses)
    others = tuple(np.delete(dose, middle) for dose in doses)
    contrasts = Question(
        "effects",
        lambda fit: fit.contrast(others, reference=reference, **keywords),
        curve(*others) - curve(*reference),
    )
    return [means(curve, doses, **keywords), contrasts]

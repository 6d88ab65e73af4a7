"""The default method's choices, each with the edit to its source that turns it off.

The package has no options for these. An edit lasts only while `Switch.off` does, in one process.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import dedent
from typing import Any

from seqkernel.chain import moment, scales
from seqkernel.smooth import lengthscales, levels, smoother
from seqkernel.tuning import backward, long_chains, regression, resolution, shapes, targets, tuning

ANY, SITES, LONG = "any", "sites", "long"  # the studies on which a switch can act


@dataclass(frozen=True)
class Switch:
    """A choice that `function` no longer makes if its text `on` is replaced by `instead`."""

    name: str
    function: Callable[..., Any]
    on: str
    instead: str
    studies: str = ANY

    @contextmanager
    def off(self) -> Iterator[None]:
        """Run without it."""
        function = inspect.unwrap(self.function)
        source, usual = dedent(inspect.getsource(function)), function.__code__
        if source.count(self.on) != 1:
            raise ValueError(f"{usual.co_name} must have {self.on!r} once. Revise {self.name!r}.")
        edited = compile(source.replace(self.on, self.instead), usual.co_filename, "exec")
        (function.__code__,) = filter(inspect.iscode, edited.co_consts)
        try:
            yield
        finally:
            function.__code__ = usual


_LEARN, _FIT, _REFINE = (
    lengthscales.learn_lengthscales,
    regression.tuned_regression,
    resolution.refine,
)
_REGRESSION = [
    Switch("Normal scores for heavy tails", scales.fit_encoder, "summary.heavy[j]", "False"),
    Switch("Learned lengthscales", _LEARN, "a, eta = best.a,", "a, eta = first, 0 *"),
    Switch(
        "A second search, for waves", _LEARN, "regressors)).any()", "regressors)).any() and False"
    ),
    Switch("Dropping faint columns", _LEARN, "len(rows) * a**2 > eta", "True"),
    Switch("A floor for doses and mediators", regression._floored, "0.3 * mediators.any()", "0"),
    Switch("Three ridges for the lines", smoother.tune, "(p, 30 * p, 1e8 * n)", "(p,)"),
    Switch("Curves in rough covariates", shapes.rough_columns, "n < LEAST_UNITS", "True"),
    Switch("A search after a gross miss", shapes.overlooked, "< LEAST_UNITS", "< np.inf"),
    Switch("More landmarks when needed", _FIT, "most = 0 if options.rank", "most = 0 if True"),
]
_WEIGHTS = [
    Switch("Products with the dose", tuning._pairs, "<= _MOST_PAIRS", "< 0"),
    Switch(
        "A sharper kernel in the dose",
        tuning._balance,
        "np.maximum(inverse / 0.7, 1 / 3)",
        "inverse",
    ),
    Switch("More freedom than the regression", tuning.balancing, "max(df, 15)", "fit.df"),
    Switch("Risk scores", tuning._balance, "if setup.binary", "if False"),
    Switch("Trees for the dose", tuning._trees, "tuple(filter(None, found))", "()"),
    Switch("Trees for earlier doses", backward._with_earlier_trees, "if j in older", "if False"),
    Switch("A spline in the dose", tuning._balance, "with_shapes(fit.basis, shapes)", "fit.basis"),
    Switch(
        "More knots in a large or intricate study",
        resolution.knot_count,
        "_MOST_KNOTS",
        "LEAST_KNOTS",
    ),
    Switch("Corners and jumps in the dose", shapes.step_shapes, "n >= LEAST_UNITS", "False"),
    Switch(
        "A first look for one corner",
        _REFINE,
        "_first_look(bins, shape, Shape(place(LEAST_KNOTS)), charge)",
        "shape, shape.jumps",
    ),
    Switch("A second look at jumps", _REFINE, "if dose else", "if False else"),
    Switch(
        "Corners among the outer units",
        resolution._at_the_ends,
        "    terms =",
        "    return shape\n    terms =",
    ),
]
_ERRORS = [
    Switch("The allowance for bias", moment.with_remainder, "_LEFT *", "0 *"),
    Switch("A smaller correction at thin doses", moment.steadied, "means * dropped", "0 * dropped"),
]
_DESIGNS = [
    Switch(
        "Exact balance on small levels",
        levels._fine_factors,
        "if j in step.columns",
        "if False",
        SITES,
    ),
    Switch("Means by level", levels.step_encoder, "for factor in fine", "for factor in ()", SITES),
    Switch("Tuning shared along a chain", long_chains.is_long, "> _SHORT", "< 0", LONG),
    Switch("A search for old columns", long_chains.left_out, "< 1e-4", "< np.inf", LONG),
    Switch("Trees only where the dose bends", tuning._trees, "if screened", "if False", LONG),
    Switch("Pooling periods with few events", targets.stretches, ">= _FEW", ">= 0", LONG),
]
SWITCHES = {each.name: each for each in (*_REGRESSION, *_WEIGHTS, *_ERRORS, *_DESIGNS)}

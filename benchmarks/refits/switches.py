"""The default method's choices, each with the constants that turn it off.

The package has no options for these. A change lasts only while `Switch.off` does, in one process.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

from seqkernel.chain import constants

ANY, SITES, LONG = "any", "sites", "long"  # the studies on which a switch can act
NEVER = 10**9


@dataclass(frozen=True)
class Switch:
    """A choice that the method no longer makes if its constants have the values `instead`."""

    name: str
    instead: dict[str, Any]
    studies: str = ANY

    @contextmanager
    def off(self) -> Iterator[None]:
        """Run without it."""
        with patch.multiple(constants, **self.instead):
            yield


_ALL = [
    Switch("The Gaussian kernel", {"SHARPNESS": 1e-9}),
    Switch("More landmarks when needed", {"FULL": NEVER}),
    Switch("More than two waves in a covariate", {"BUDGET": 0}),
    Switch("Products with the dose", {"MOST_MODIFIERS": 0}),
    Switch("Screened products", {"CANDIDATES": 0}),
    Switch("Corners and steps in the regression", {"CHARGE": NEVER}),
    Switch("The expected dose", {"MOST_LABELS": 0}),
    Switch("Trees in the expected dose", {"TREES": 0}),
    Switch("Marks where a treatment is rare", {"RARE": (-NEVER, -NEVER)}),
    Switch("Design effects", {"MOST_EFFECT": 1}),
    Switch("A standard error on each variance", {"GUARD": 0}),
    Switch("The guard against a corner or a jump", {"BREAK": 0}),
    Switch("The allowance for bias", {"ALLOWANCE": 0}),
    Switch("Exact balance on small levels", {"FINE_LEVELS": NEVER}, SITES),
    Switch("Tuning shared along a chain", {"SHORT": NEVER}, LONG),
    Switch("Pooling periods with few events", {"FEW_EVENTS": 0}, LONG),
]
SWITCHES = {each.name: each for each in _ALL}

"""Random studies of an event over several periods, in which each dose moves the next confounder."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import expit, logit

import seqkernel as sk
from benchmarks.designs.over_time import LONG, UNITS, Periods, draw_long, pair, risk_of
from benchmarks.designs.study import Array, Study
from benchmarks.generator import curves
from benchmarks.generator.scores import SHAPES, soften

POLICIES = {  # the call, and the two amounts that are compared
    "shift": (sk.Shift, -0.3, 0.3),
    "fixed dose": (sk.Always, -0.4, 0.4),
    "0/1": (sk.Always, 0, 1),
}
BASELINE = ["a", "b", "c"]


@dataclass(frozen=True)
class Process:
    """A cohort's equations. A marker `x` and the baseline make one score, which confounds."""

    policy: str
    periods: int
    hazard: float  # at a score and a dose of zero
    curve: curves.DoseCurve
    shapes: tuple[str, str]  # of the marker, and of the baseline, in the score
    pull: float  # of the score on the dose
    feedback: float  # of the dose on the next marker
    ends: tuple[str, ...]  # of loss, the competing event and the event, those that occur

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """Draw one. Few units keep to a fixed dose for long, so those studies are short."""
        policy, kind = (str(rng.choice(list(each))) for each in (POLICIES, curves.KINDS))
        periods = int(rng.integers(2, {"shift": 11, "fixed dose": 4, "0/1": 7}[policy]))
        first, second = map(str, rng.choice(list(SHAPES), 2))
        ends = *["lost"] * (rng.random() < 0.6), *["z"] * (rng.random() < 0.4), "y"
        curve, hazard = curves.DoseCurve.draw(rng, kind, rng.uniform(0.3, 1)), rng.uniform(-2.2, -1)
        pull, feedback = rng.uniform(0.3, 0.6), rng.uniform(-0.5, 0.5)
        return cls(policy, periods, 10**hazard, curve, (first, second), pull, feedback, ends)

    def run(self, n: int, rng: np.random.Generator, amount: float | None = None) -> Periods:
        """Yield each period's columns and chances, as observed or under the policy's `amount`."""
        a, b, c, x = rng.normal(size=(4, n))
        d: Array = np.zeros(n)
        for t in range(self.periods):
            terms = SHAPES[self.shapes[0]](x, a), SHAPES[self.shapes[1]](b, c)
            score = soften(0.5 * x + 0.6 * terms[0] + 0.5 * terms[1] - 0.3, 2.5)
            if self.policy == "0/1":
                d = 1.0 * (rng.logistic(size=n) < 1.5 * self.pull * score + (t > 0) * (4 * d - 2))
            else:
                d = rng.normal(self.pull * score + 0.3 * d)
            if amount is not None:
                d = d + amount if self.policy == "shift" else np.full(n, amount)
            position = 2 * d - 1 if self.policy == "0/1" else soften(d, 3)
            chances = {"lost": expit(-3 + 0.5 * score - 0.2 * d), "z": expit(-3.6 + 0.4 * score)}
            chances["y"] = expit(logit(self.hazard) + 0.8 * score + self.curve(position))
            yield {"a": a, "b": b, "c": c, "x": x, "d": d} | {e: chances[e] for e in self.ends}
            x = rng.normal(0.6 * x + self.feedback * d + 0.2 * a, 0.75)


def event_study(n: int, seed: int) -> Study:
    """Draw the seed's process, and a panel of `n` units from it."""
    process = Process.draw(np.random.default_rng([seed, 5]))
    long = draw_long(process.run(n, rng := np.random.default_rng([seed, 6, n])), rng, *process.ends)

    @cache
    def risk(amount: float) -> Array:
        return risk_of(process.run(UNITS, np.random.default_rng([seed, 7]), amount))

    (policy, low, high), competing = POLICIES[process.policy], "z" if "z" in process.ends else None
    return Study(
        "GFormula.from_long",
        long,
        LONG | {"outcome": sk.Event("y", competing=competing), "baseline": BASELINE},
        pair(risk, low, high, policy),
        {"censoring": "lost"} if "lost" in process.ends else {},
        {
            "policy": process.policy,
            "periods": "2 to 4" if process.periods < 5 else "5 to 10",
            "hazard": "under 2%" if process.hazard < 0.02 else "2 to 10%",
            "competing": "yes" if competing else "no",
        },
    )

"""Units within sites, where only the site's label stands for what confounds the dose."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.designs.study import Array, Design, Study, path_questions, square

SHAPES = ((200, 5), (30, 40))


def _next(quality: Any, x: Any, d: Any) -> Any:
    return 0.5 * x + 0.4 * d + 0.3 * quality


def _outcome(quality: Any, x: Sequence[Any], d: Sequence[Any]) -> Any:
    return sum(d) + sum(x) + 2 * quality


def _truth(quality: float, *doses: Any) -> Array:
    """Return the mean under fixed doses, where all is linear in the sites' mean quality."""
    x = [0.0]
    for dose in doses[:-1]:
        x.append(_next(quality, x[-1], dose))
    return np.asarray(_outcome(quality, x, doses))


def sites(
    n: int,
    seed: int,
    *,
    count: int,
    size: int,
    binary: bool = False,
    periods: int = 1,
    clustered: bool = False,
) -> Study:
    """Draw sites whose unrecorded quality, with a covariate of the unit, drives dose and outcome.

    Parameters
    ----------
    n, seed : int
        As for any design. `n` must be `count * size`.
    count, size : int
        The number of sites, and of units in each. The site is a categorical covariate.
    binary : bool
        Whether the doses are 0/1.
    periods : {1, 2}
        With two, the first dose moves the second covariate.
    clustered : bool
        Whether the site is also given as `cluster=`. The true means are then those of all sites
        that might have been drawn, and otherwise those of the sites in hand. Effects are the same.
    """
    if n != count * size:
        raise ValueError(f"{count} sites of {size} need n = {count * size}, not {n}.")
    if periods not in (1, 2):
        raise ValueError(f"There are one or two periods, not {periods}.")
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(count), size)
    quality = rng.standard_normal(count)[site]
    x, d = [rng.standard_normal(n)], list[Array]()
    for t in range(periods):
        if t:
            x.append(_next(quality, x[-1], d[-1]) + 0.75 * rng.standard_normal(n))
        index = 0.7 * quality + 0.5 * x[-1] + rng.standard_normal(n)
        d.append((index > 0).astype(int) if binary else index)
    covariates, doses = (
        {f"{k}{t + 1}": v[t] for t in range(periods)} for k, v in [("x", x), ("d", d)]
    )
    y = _outcome(quality, x, d) + rng.standard_normal(n)
    data = pd.DataFrame(
        {"site": pd.Categorical(site), "site_id": site, **covariates, **doses, "y": y}
    )
    roles = {
        "outcome": "y",
        "treatments": list(doses),
        "covariates": [[name] for name in covariates],
        "baseline": ["site"],
    }
    axis = np.arange(2) if binary else np.array([-0.5, 0, 0.5])
    truth = partial(_truth, 0.0 if clustered else quality.mean())
    questions = path_questions(truth, square(axis) if periods == 2 else [axis])
    return Study("GFormula", data, roles, questions, {"cluster": "site_id"} if clustered else {})


def variants() -> dict[str, Design]:
    """Return the designs from "sites_200x5" to "sites_30x40_binary_two_periods_clustered"."""
    designs: dict[str, Design] = {}
    either = False, True
    for (count, size), binary, two, clustered in product(SHAPES, either, either, either):
        suffix = "_binary" * binary + "_two_periods" * two + "_clustered" * clustered
        designs[f"sites_{count}x{size}{suffix}"] = partial(
            sites, count=count, size=size, binary=binary, periods=1 + two, clustered=clustered
        )
    return designs

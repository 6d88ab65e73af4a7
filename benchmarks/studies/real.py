"""Random studies on real covariates, with truths that are no sum of smooth terms.

The population is a public table's rows, so a truth is an exact mean over them. The tables come
with causaldata and statsmodels.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.designs.study import Array, Study, path_questions
from benchmarks.generator import curves
from benchmarks.generator.doses import Dose
from benchmarks.generator.outcomes import Outcome
from benchmarks.generator.scores import soften

TABLES = {  # the columns, of which those with a star are labels
    "nhefs": "sex race age education* smokeintensity smokeyrs exercise* active* wt71 ht school "
    "marital* alcoholfreq* asthma bronch tumor",
    "cps_mixtape": "age educ black hisp marr nodegree re74 re75 re78",
    "black_politicians": "leg_black totalpop medianhhincom black_medianhh white_medianhh "
    "blackpercent statessquireindex urbanpercent leg_senator leg_democrat south",
    "randhie": "mdvis lncoins idp lpi fmde physlm disea hlthg hlthf hlthp",
}


@cache
def public_table(name: str) -> tuple[pd.DataFrame, Array]:
    """Return a table, and its columns and labels' indicators as standardised, softened numbers."""
    import causaldata
    from statsmodels.api import datasets

    source, columns = datasets if name == "randhie" else causaldata, TABLES[name].split()
    table = getattr(source, name).load_pandas().data[[c.rstrip("*") for c in columns]].dropna()
    table = table.astype(float).astype({c[:-1]: "category" for c in columns if c[-1] == "*"})
    numbers = pd.get_dummies(table, dtype=float).to_numpy()
    return table, soften((numbers - numbers.mean(axis=0)) / numbers.std(axis=0), 4)


def _tree(rng: np.random.Generator, z: Array, depth: int) -> Array:
    """Split at a random unit's value of a random column, and give each leaf a normal value."""
    if not depth or len(z) < 50:
        return np.full(len(z), rng.normal())
    left = (column := z[:, rng.integers(z.shape[1])]) <= rng.choice(column)
    values = np.empty(len(z))
    values[left], values[~left] = (_tree(rng, z[side], depth - 1) for side in (left, ~left))
    return values


def _network(rng: np.random.Generator, z: Array) -> Array:
    for width in 12, 6:
        weights = rng.normal(size=(z.shape[1], width)) * np.sqrt(2 / z.shape[1])
        z = np.maximum(z @ weights + rng.normal(0, 0.5, width), 0)
    return np.asarray(z @ rng.normal(size=z.shape[1]))


def _products(rng: np.random.Generator, z: Array) -> Array:
    picks = (rng.choice(z.shape[1], count, replace=False) for count in (1, 2, 2, 2, 3, 3))
    return np.asarray(rng.normal(size=6) @ [z[:, pick].prod(axis=1) for pick in picks])


SURFACES: dict[str, Callable[[np.random.Generator, Array], Array]] = {
    "forest": lambda rng, z: np.sum([_tree(rng, z, 4) for _ in range(10)], axis=0),
    "network": _network,
    "products": _products,
}


def real_study(n: int, seed: int) -> Study:
    """Draw `n` of a table's rows, and one dose and an outcome that share a random surface."""
    rng = np.random.default_rng([seed, 3])
    name, kind, shape = (str(rng.choice(list(each))) for each in (TABLES, SURFACES, curves.KINDS))
    table, z = public_table(name)
    surfaces = np.array([SURFACES[kind](rng, z) for _ in range(4)]).T
    shared, *own, modifier = soften((surfaces - surfaces.mean(0)) / surfaces.std(0), 4).T
    dose_score, outcome_score = (0.8 * shared + 0.6 * each for each in own)
    dose, outcome = Dose.draw(rng, 1), Outcome.draw(rng)
    curve = curves.DoseCurve.draw(rng, shape, rng.uniform(0.6, 1.6))
    level = rng.choice([-1, 1]) * rng.uniform(0.7, 1.4) * outcome_score
    scale = 1 + (rng.random() < 0.5) * rng.uniform(0.4, 1) * np.tanh(modifier)

    def mean(d: Array | float, rows: Array | slice = slice(None)) -> Array:
        return outcome.mean(level[rows] + scale[rows] * curve(dose.position(d)))

    rng = np.random.default_rng([seed, 4, n])
    rows, noise = rng.integers(len(table), size=n), rng.standard_normal((3, n))
    d = dose(dose_score[rows], noise[:2])
    y = outcome(mean(d, rows), noise[2], dose.position(d) + outcome_score[rows] / 2)
    others = (axis := dose.axis(7))[~np.isclose(axis, dose.usual)]
    doses = np.insert(others, len(others) // 2, dose.usual)
    kinds = {"surface": kind, "table": name, "curve": shape, "dose": dose.kind}
    return Study(
        "GFormula",
        table.iloc[rows].assign(d=d, y=y).reset_index(drop=True),
        {"outcome": "y", "treatments": ["d"], "covariates": list(table)},
        path_questions(np.vectorize(lambda d: mean(d).mean()), [doses]),
        kinds=kinds | {"outcome": outcome.kind},
    )

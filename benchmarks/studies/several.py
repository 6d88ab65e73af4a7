"""Random studies of two to five treatments at once, of mixed kinds, on real covariates."""

import numpy as np

import seqkernel as sk
from benchmarks.designs.study import Array, Question, Study
from benchmarks.generator import curves
from benchmarks.generator.doses import Dose
from benchmarks.generator.outcomes import Outcome
from benchmarks.generator.scores import soften
from benchmarks.studies.real import SURFACES, TABLES, public_table

_UNITS = 200_000  # behind a truth


def several_study(n: int, seed: int) -> Study:
    """Draw treatments that share confounders and noise. The first two interact.

    The strategies set the first two together, or one of them with the others left natural.
    """
    rng = np.random.default_rng([seed, 8])
    name, kind = (str(rng.choice(list(each))) for each in (TABLES, SURFACES))
    (table, z), count = public_table(name), int(rng.choice([2, 2, 3, 5]))
    surfaces = np.array([SURFACES[kind](rng, z) for _ in range(count + 2)]).T
    shared, *own = soften((surfaces - surfaces.mean(0)) / surfaces.std(0), 4).T
    *dose_scores, outcome_score = (0.8 * shared + 0.6 * each for each in own)
    doses, outcome = [Dose.draw(rng, 2) for _ in range(count)], Outcome.draw(rng)
    shapes = rng.choice(list(curves.KINDS), count)
    effects = [curves.DoseCurve.draw(rng, str(shape), rng.uniform(0.3, 1.2)) for shape in shapes]
    level = rng.choice([-1, 1]) * rng.uniform(0.7, 1.4) * outcome_score
    interaction, common, drug = rng.uniform(-0.4, 0.4), rng.uniform(0, 0.4), rng.random() < 0.4

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        rows, noise = rng.integers(len(table), size=size), rng.standard_normal((count + 1, 2, size))
        noise = np.sqrt(common) * noise[-1] + np.sqrt(1 - common) * noise[:-1]
        given = [d(s[rows], e) for d, s, e in zip(doses, dose_scores, noise, strict=True)]
        return rows, [1.0 * (given[0] > doses[0].usual) if drug else given[0], *given[1:]]

    def mean(rows: Array, given: list[Array]) -> Array:
        places = [dose.position(d) for dose, d in zip(doses, given, strict=True)]
        places[0] = 2 * given[0] - 1 if drug else places[0]
        index = sum(curve(place) for curve, place in zip(effects, places, strict=True))
        return outcome.mean(level[rows] + index + interaction * places[0] * places[1])

    ends = [np.array([0, 1]) if drug and not k else doses[k].axis(3, 0.25)[[0, -1]] for k in (0, 1)]
    arms = {f"both {k}": {0: ends[0][k], 1: ends[1][k]} for k in (0, 1)}
    arms |= {f"d{j} alone {k}": {j: ends[j][k]} for j in (0, 1) for k in (0, 1)}
    many, natural = draw(_UNITS, np.random.default_rng([seed, 9]))
    imposed = (
        [np.full(_UNITS, arm[j]) if j in arm else d for j, d in enumerate(natural)]
        for arm in arms.values()
    )
    truth = np.array([mean(many, given).mean() for given in imposed])
    named = sk.Strategies({key: {f"d{j}": d for j, d in arm.items()} for key, arm in arms.items()})
    rows, given = draw(n, rng := np.random.default_rng([seed, 10, n]))
    y = outcome(mean(rows, given), rng.standard_normal(n), outcome_score[rows] / 2)
    columns = {f"d{j}": d for j, d in enumerate(given)}
    return Study(
        "DoseResponse",
        table.iloc[rows].assign(**columns, y=y).reset_index(drop=True),
        {"outcome": "y", "treatment": list(columns), "covariates": list(table)},
        [
            Question("means", lambda fit: fit.response(named), truth),
            Question("effects", lambda fit: fit.contrast(named, "both 0"), truth[1:] - truth[0]),
        ],
        kinds={"surface": kind, "outcome": outcome.kind, "treatments": str(count)}
        | {"first": "0/1" if drug else "a dose"},
    )

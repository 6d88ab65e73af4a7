"""A register of visits, and what it costs to make a model of it."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.runs import Record

VISITS, WIDTH = 10, 100  # for each unit, and the days between them on average


def register(n: int, seed: int) -> pd.DataFrame:
    """Return n visits in random order, on days of each unit's own, with some readings missing."""
    rng, units = np.random.default_rng(seed), n // VISITS
    day = rng.integers(1, 2 * WIDTH, (units, VISITS)).cumsum(axis=1)
    each = {"id": np.arange(units), "age": rng.normal(size=units)}
    each |= {"end": day[:, -1] + WIDTH, "status": rng.integers(3, size=units)}
    reading = np.where(rng.random(day.shape) < 0.1 * (day > day[:, :1]), np.nan, day % 7)
    visits = {"day": day.ravel(), "x": reading.ravel(), "d": rng.normal(size=n)}
    frame = pd.DataFrame({name: values.repeat(VISITS) for name, values in each.items()} | visits)
    return frame.take(rng.permutation(n))


def _cost(call: Callable[[], Any]) -> tuple[Any, list[float]]:
    """Return a call's result, its seconds, and the most bytes that it held at once."""
    tracemalloc.start()
    start, result = time.perf_counter(), call()
    cost = [time.perf_counter() - start, tracemalloc.get_traced_memory()[1]]
    tracemalloc.stop()
    return result, cost


def measure(name: str, n: int, seed: int) -> Record:
    """Make twelve periods of a register, and then the model."""
    visits = register(n, seed)
    given = {"id": "id", "time": "day", "end": "end", "status": "status"}
    long, periods = _cost(
        lambda: sk.person_periods(visits, **given, width=WIDTH, competing=2, periods=12)
    )
    roles: dict[str, Any] = {"covariates": ["x", "since_visit"], "baseline": ["age"]}
    roles |= {"outcome": sk.Event("event", competing="competing"), "censoring": "lost"}
    _, model = _cost(
        lambda: sk.GFormula.from_long(long, id="id", time="period", treatment="d", **roles)
    )
    return {"rows": len(long), "person_periods": periods, "from_long": model}

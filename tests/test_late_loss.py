"""The mediators of a lost unit count, and its loss may depend on them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from small_studies import quietly

import seqkernel as sk

ROLES = {"treatment": "d", "covariates": [], "censoring": "lost"}


def draw(n, seed=0):
    """Units leave before, between and after two 0/1 mediators, each time because of the last."""
    rng = np.random.default_rng(seed)
    d = rng.integers(2, size=n)
    a = 1.0 * (rng.random(n) < 0.3 + 0.4 * d)
    b = 1.0 * (rng.random(n) < 0.2 + 0.2 * d + 0.4 * a)
    y = 1.0 * (rng.random(n) < 0.1 + 0.1 * d + 0.3 * a + 0.4 * b)
    left = np.cumsum([rng.random(n) < 0.05 + 0.45 * cause for cause in (d / 2, a, b)], axis=0) > 0
    seen = pd.DataFrame({"a": a, "b": b, "y": y}).mask(left.T)
    return seen.assign(d=d, lost=left[2])


def by_cells(data, d, d_new):
    """Return the mediation formula, with each factor from all the units that have it."""
    total, old, new = 0, data[data["d"] == d], data[data["d"] == d_new]
    for a, b in np.ndindex(2, 2):
        chance = (old["a"].dropna() == a).mean() * (old["b"][old["a"] == a].dropna() == b).mean()
        total += chance * new["y"][(new["a"] == a) & (new["b"] == b)].mean()
    return total


DATA = draw(3000)
BLOCKS = {"mediators": [["a"], ["b"]], **ROLES}
OUTCOMES = {
    "final": lambda data: (data, "y"),
    "event": lambda data: (data, sk.Event("y")),
    "repeated": lambda data: (data, sk.Repeated(["y"])),
    "time": lambda data: (data.assign(t=2 - data["y"]), sk.EventTime("t", "y", times=1)),
    "dask": lambda data: (dd.from_pandas(data, npartitions=2), "y"),
}


@pytest.mark.parametrize(
    ("kind", "method"),
    [*((kind, "fit") for kind in OUTCOMES), ("final", "dml"), ("event", "dml"), ("final", "paper")],
)
def test_each_block_is_fitted_on_the_units_that_have_it(kind, method):
    data, outcome = OUTCOMES[kind](DATA[:900] if method == "paper" else DATA)
    model = sk.Mediation(data, outcome=outcome, **BLOCKS)
    exact = {"kernels": "text", "penalty": 1e-6}
    fit = model.fit("paper", **exact) if method == "paper" else getattr(model, method)()
    found = fit.predict([0, 1, 1], [1, 1, 0]).ravel()
    expected = [by_cells(DATA[: fit.n], *doses) for doses in ((0, 1), (1, 1), (1, 0))]
    # Ridges and folds keep the fits from being the cells' means exactly, by about a fifth of a
    # standard error of 0.025. Leaving out the lost units' mediators moves each by over 0.07.
    np.testing.assert_allclose(found, expected, atol=1e-4 if method == "paper" else 0.012)
    assert abs(by_cells(DATA.dropna(), 1, 1) - by_cells(DATA, 1, 1)) > 0.07


def test_the_other_calls_take_such_a_fit(tmp_path):
    fit = sk.Mediation(DATA, outcome="y", **BLOCKS).fit()
    held = fit.controlled(0, 1, {"a": 1, "b": 0}).to_frame().iloc[0]
    assert abs(held.estimate - 0.1) < 3 * held.std_error
    assert "warn" not in set(fit.check().to_frame()["status"])
    assert (fit.effects(0, 1).sensitivity().to_frame()["bias_bound"] > 0).all()
    assert f"{DATA['lost'].sum():,} (" in fit.summary().as_text()
    other = draw(3000, seed=1)
    moved = fit.predict(1, 1, population=sk.Population(other, transitions=True))
    mixed = pd.concat([other.assign(y=np.nan), DATA])  # only the transitions differ in noise
    assert abs(moved - by_cells(mixed, 1, 1)) < 0.03
    fit.save(tmp_path / "fit")
    assert sk.load(tmp_path / "fit").predict(0, 1) == fit.predict(0, 1)


@pytest.mark.parametrize("method", ["fit", "dml"])
@pytest.mark.slow
def test_in_each_of_several_periods(method):
    """Each dose raises its mediator by 1, which raises the outcome by 1 and drives units away."""
    rng, n = np.random.default_rng(0), 3000
    d = rng.integers(2, size=(n, 2))
    m = d + rng.normal(size=(n, 2))
    lost = rng.random((n, 2)) < expit(2 * m - 3)
    long = pd.DataFrame({"id": np.repeat(range(n), 2), "t": [1, 2] * n, "d": d.ravel()})
    long = long.assign(
        m=m.ravel(), lost=lost.ravel(), y=np.repeat(rng.normal(m.sum(axis=1), 0.3), 2)
    )
    long = long[(long["t"] == 1) | ~lost[long["id"], 0]]
    roles = {"id": "id", "time": "t", "outcome": "y", "mediators": ["m"], **ROLES}
    models = (
        sk.SequentialMediation.from_long(frame, **roles)
        for frame in (long, long.assign(m=long["m"].mask(long["lost"])))
    )
    with quietly():
        kept, emptied = (
            getattr(model, method)(rank=30).effects((0, 0), (1, 1)).to_frame().iloc[2]
            for model in models
        )
    assert abs(kept.estimate - 2) < 3 * kept.std_error < 2 - emptied.estimate


@pytest.mark.parametrize(
    ("data", "mediators", "message"),
    [
        (DATA, ["a", "b"], "have 'a', but not 'b'"),
        (DATA, [["b"], ["a"]], "lack an earlier one"),
        (
            DATA.fillna({"a": -99, "b": -99}).assign(a=lambda f: f["a"].mask(f["lost"], -99)),
            ["a"],
            "placeholder",
        ),
    ],
)
def test_records_that_fit_no_step_are_refused(data, mediators, message):
    with pytest.raises(sk.DataError, match=message):
        sk.Mediation(data, outcome="y", mediators=mediators, **ROLES)


def test_a_population_may_lose_units_where_the_study_lost_none_only_by_chance():
    study = DATA.assign(a=DATA["a"].mask(DATA["lost"]))
    fit = sk.Mediation(study, outcome="y", mediators=["a"], **ROLES).fit()
    with pytest.raises(sk.DataError, match="whose mediators differ"):
        fit.predict(0, 1, population=sk.Population(DATA, transitions=True))
    other = DATA.dropna().assign(lost=lambda frame: frame.index % 5 == 0)
    frames = other, other.assign(a=other["a"].mask(other["lost"]))
    first, second = (fit.predict(0, 1, population=sk.Population(f, True)) for f in frames)
    assert first == second


def test_one_value_for_all_the_lost_is_a_placeholder_unless_the_column_is_categorical():
    filled = DATA.assign(a=DATA["a"].mask(DATA["lost"], 0))
    with pytest.raises(sk.DataError, match="chance cannot explain"):
        sk.Mediation(filled, outcome="y", mediators=["a"], **ROLES)
    model = sk.Mediation(filled.astype({"a": "category"}), outcome="y", mediators=["a"], **ROLES)
    assert "lost after a" in model._table.schema.roles.names


@pytest.mark.parametrize("censoring", ["lost", None])
def test_no_mediator_is_carried_to_a_unit_that_left_before_it(censoring):
    rng, n = np.random.default_rng(0), 200
    rows = pd.DataFrame(rng.normal(size=(2 * n, 3)), columns=["d", "m", "y"])
    rows = rows.assign(id=np.tile(range(n), 2), t=np.repeat([1, 2], n), lost=rows.index > 350)
    rows.loc[rows["lost"], ["m", "y"]] = np.nan
    roles = ROLES | {"id": "id", "time": "t", "outcome": "y", "mediators": "m"}
    plain, carried = (
        sk.SequentialMediation.from_long(rows, **roles | more)._table.rows.block
        for more in ({}, {"gaps": "carry", "censoring": censoring})
    )
    np.testing.assert_array_equal(plain.x, carried.x)
    np.testing.assert_array_equal(plain.followed_through, carried.followed_through)

"""Steps that share their tuning keep the promises of those that do not."""

import numpy as np
import pandas as pd
import pytest
from small_studies import NUMBERS, assert_same, quietly

import seqkernel as sk
from benchmarks.designs import DESIGNS, Feedback
from seqkernel.tuning import regression


def test_the_columns_that_a_step_searches_do_not_grow_with_the_history(monkeypatch):
    searched, learn = [], regression.learn_lengthscales

    def noted(rows, targets, encoder, trend, factors, n, guess, *rest):
        searched.append(len(encoder) if guess is None else np.count_nonzero(guess))
        return learn(rows, targets, encoder, trend, factors, n, guess, *rest)

    monkeypatch.setattr(regression, "learn_lengthscales", noted)
    process = Feedback(20)
    fit = sk.GFormula(process.sample(400, 0), **process.roles).fit()
    assert searched[0] == 40 and np.median(searched) <= 8  # three periods have six columns
    with quietly():
        found = fit.response(*process.paths).to_frame()
    # Nine errors, each beyond 3.5 of its standard errors once in 2,000 samples.
    assert (abs(found["estimate"] - process.truth(*process.paths)) < 3.5 * found["std_error"]).all()


@pytest.mark.parametrize("history", [None, 1])
def test_pooled_periods_ignore_order_and_units_and_can_be_saved(history, tmp_path):
    study = DESIGNS["never_always"](500, 0)
    data, options = study.data.query("t <= 10"), study.roles | study.options | {"history": history}
    fit = sk.GFormula.from_long(data, **options).fit(rank=15)
    fit.save(tmp_path / "fit")
    moved = data.assign(id=-data["id"], x=100 * data["x"] + 5).sample(frac=1, random_state=0)
    others = sk.GFormula.from_long(moved, **options).fit(rank=15), sk.load(tmp_path / "fit")
    with quietly():
        expected, *found = (f.response(sk.Always(1)).to_frame()[NUMBERS] for f in (fit, *others))
    for each in found:
        assert_same(each, expected)


def ten_periods(n, seed):
    """Return unrelated covariates and doses, their roles, and two regimes that differ in d7."""
    rng, periods = np.random.default_rng(seed), range(10)
    names = [f"{role}{t}" for role in "dx" for t in periods]
    roles = {"treatments": names[:10], "covariates": [[name] for name in names[10:]]}
    regimes = [tuple(d if t == 7 else sk.Natural() for t in periods) for d in (0.5, -0.5)]
    return pd.DataFrame(rng.normal(size=(n, 20)), columns=names), roles, regimes, rng


def test_a_product_of_two_old_columns_is_found():
    data, roles, regimes, rng = ten_periods(1000, 0)
    for name in "d7", "x8":
        data[name] += data["x0"] * data["x1"]
    data["y"] = data["x8"] + rng.normal(size=len(data))
    fit = sk.GFormula(data, outcome="y", **roles).fit()
    basis = fit._estimator.tuned[7].regression.basis
    old = basis.encoder.reads(fit._estimator.study.setup.plan.select("covariate")[:2])
    assert (basis.kernel.inverse_lengthscale[old] > 0).all()
    with quietly():
        (row,) = fit.contrast(*regimes).to_frame().itertuples()
    assert abs(row.estimate) < 3 * row.std_error < 0.4  # missing the product gives 0.5


def test_periods_with_few_events_keep_the_columns_that_a_later_one_needs():
    data, roles, regimes, rng = ten_periods(1500, 0)
    bend, events = np.minimum(data["x7"] ** 2, 3), [f"e{t}" for t in range(10)]
    data["d7"] += bend - 1
    data[events] = rng.random((len(data), 10)) < 0.002
    data["e9"] = rng.random(len(data)) < 0.05 + 0.25 * bend
    fit = sk.GFormula(data, outcome=sk.Event(events), **roles).fit()
    with quietly():
        (row,) = fit.contrast(*regimes, at=10).to_frame().itertuples()
    assert abs(row.estimate) < 3 * row.std_error < 0.08  # missing the bend gives 0.12

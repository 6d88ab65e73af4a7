"""Steps that share their tuning keep the promises of those that do not."""

import numpy as np
import pytest
from small_studies import NUMBERS, assert_same, quietly

import seqkernel as sk
from benchmarks.designs import DESIGNS, Feedback
from seqkernel.auto import tuning


def test_the_columns_that_a_step_searches_do_not_grow_with_the_history(monkeypatch):
    searched, learn = [], tuning.learn_relevance

    def noted(rows, targets, encoder, trend, factors, n, guess, *rest):
        searched.append(len(encoder) if guess is None else np.count_nonzero(guess))
        return learn(rows, targets, encoder, trend, factors, n, guess, *rest)

    monkeypatch.setattr(tuning, "learn_relevance", noted)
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

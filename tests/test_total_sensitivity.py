"""The bound for a total effect does not depend on the mediators."""

import pickle

import numpy as np
import pytest
from small_studies import build, table

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")


def bound(result, **keywords):
    return result.sensitivity(**keywords).to_frame().filter(like="bias_bound")


@pytest.mark.parametrize("how", ["fit", "dml"])
def test_a_total_effect_has_the_bound_of_the_model_without_mediators(how):
    data = table(300, binary=True)
    plain = sk.GFormula(data, outcome="y", treatments=["d"], covariates=["age", "sex"])
    expected = bound(getattr(plain, how)().contrast(1, 0)).bias_bound[0]
    for between in ["m"], ["m", "m2"]:
        fit = getattr(build("Mediation", data, between=between), how)()
        # The rows are shuffled by their contents, so the two fits have other landmarks and folds.
        assert bound(fit.effects(0, 1)).bias_bound[0] == pytest.approx(expected, rel=0.05)
        total = bound(fit.contrast((1, 1), (0, 0))).bias_bound[0]
        assert total == pytest.approx(bound(fit.effects(0, 1)).bias_bound[0])


def test_mediation_over_time_charges_a_total_effect_nothing_for_its_last_step():
    found = bound(build("SequentialMediation", table(300)).fit().effects((0, 0), (0.5, 0.5)))
    total, *parts = found["bias_bound: m2 and y"]
    assert total == 0 < min(parts)


def test_the_bound_survives_pickling_and_pooling():
    effects = build("Mediation", table(200)).fit().effects(0, 1)
    np.testing.assert_allclose(bound(pickle.loads(pickle.dumps(effects))), bound(effects))
    np.testing.assert_allclose(bound(sk.pool([effects, effects])), bound(effects))

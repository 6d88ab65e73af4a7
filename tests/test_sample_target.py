"""`target="sample"` keeps the estimate, and leaves the sampling of units out of its error."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from small_studies import MODELS, answers, assert_same, build, quietly, table

import seqkernel as sk


def varied(n, seed, x=None):
    """Draw a trial whose effect, 1 + 3x, varies far more than its noise of 0.5."""
    rng = np.random.default_rng(seed)
    x, d = rng.normal(size=n) if x is None else x, rng.integers(2, size=n)
    return pd.DataFrame({"x": x, "d": d, "y": x + d * (1 + 3 * x) + 0.5 * rng.normal(size=n)})


def model(data):
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x"])


@pytest.mark.parametrize("how", ["fit", "dml"])
def test_the_error_is_that_of_the_noise_alone(how):
    fit = getattr(model(data := varied(2000, 0)), how)()
    own, wide = (fit.contrast(1, 0, target=t).to_frame().iloc[0] for t in ("sample", "population"))
    assert own.estimate == wide.estimate
    # Each arm's mean has variance 0.25 / 1000, and the effects' mean 9 / 2000. A standard error
    # from 2,000 residuals is itself uncertain by 2%, and the flexible weights add a few more.
    assert own.std_error == pytest.approx(np.sqrt(0.5 / 1000), rel=0.1)
    assert wide.std_error == pytest.approx(np.sqrt(0.5 / 1000 + 9 / 2000), rel=0.1)
    assert abs(own.estimate - (1 + 3 * data.x.mean())) < 3.5 * own.std_error


def test_groups_and_the_exposed_are_judged_against_their_own_units():
    data = varied(2000, 1).assign(old=lambda t: t.x > 0)
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x", "old"]).fit()
    effect = 1 + 3 * data.x
    for among, truth in [
        ({"exposed": 1}, effect[data.d == 1].mean()),
        ({"subgroup": lambda t: t.x < 1}, effect[data.x < 1].mean()),
        ({"by": "old"}, effect.groupby(data.old).mean().to_numpy()),
    ]:
        own, wide = (fit.contrast(1, 0, target=t, **among) for t in ("sample", "population"))
        error = own.to_frame().std_error
        assert (error < 0.7 * wide.to_frame().std_error).all()
        assert (abs(own.estimate - truth) < 3.5 * error).all()  # once in 2,000 each


@pytest.mark.slow
def test_intervals_hold_the_effect_of_the_same_units():
    x = np.random.default_rng(0).normal(size=400)
    runs = (model(varied(400, s, x)).fit().contrast(1, 0, target="sample") for s in range(1, 301))
    found = pd.concat(run.to_frame() for run in runs)
    truth = 1 + 3 * x.mean()
    # Three standard errors of a share in 300 runs, and of a standard deviation.
    assert ((found.conf_low < truth) & (truth < found.conf_high)).mean() > 0.912
    assert found.std_error.mean() == pytest.approx(found.estimate.std(), rel=0.125)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "options", [{}, {"weights": "w"}, {"cluster": "site"}, {"censoring": ["lost1", "lost2"]}]
)
def test_every_model_and_design_keeps_its_estimates(name, options):
    fit = build(name, table(200), **options).fit(rank=20)
    own, wide = answers(name, fit, target="sample"), answers(name, fit)
    assert (own[:, 0] == wide[:, 0]).all()
    assert (own[:2, 1] < wide[:2, 1]).all()  # age moves each mean by more than the noise does


def test_it_reaches_quantiles_paths_dask_and_a_saved_fit(tmp_path):
    (fit := build("Mediation", data := table(300)).fit(rank=20)).save(tmp_path / "fit")
    expected = answers("Mediation", fit, target="sample")
    lazy = build("Mediation", dd.from_pandas(data, npartitions=2)).fit(rank=20)
    for other in sk.load(tmp_path / "fit"), lazy:
        assert_same(answers("Mediation", other, target="sample"), expected)
    with quietly():
        own, wide = (fit.response(0, 0, below=0, target=t) for t in ("sample", "population"))
        assert own.estimate == wide.estimate and own.cov() < wide.cov()
        assert np.isfinite(fit.response(0, 0, quantile=0.5, target="sample").cov()).all()
        assert_same(fit.paths(0, 1, target="sample").to_frame().std_error, expected[2:, 1])


def test_a_result_says_which_it_is_and_the_two_do_not_mix():
    fit = model(data := varied(200, 2)).fit()
    own, wide = (fit.contrast(1, 0, target=t) for t in ("sample", "population"))
    assert "in this sample" in str(own) and "this sample" not in str(wide)
    with pytest.raises(ValueError, match="differ in their target"):
        sk.pool([own, wide])
    with pytest.raises(sk.DataError, match="study's own units"):
        fit.response(1, target="sample", population=data)
    with pytest.raises(sk.DataError, match='"population" or "sample"'):
        fit.response(1, target="SATT")

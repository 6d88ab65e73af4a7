"""A covariate with many small levels is adjusted for, or the user is told that it cannot be."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import seqkernel as sk
from benchmarks.designs import DESIGNS


def sites(count, size, seed=0, binary=False, confounding=0.7):
    """Every effect of a unit of dose is 2: 1 directly, and 1 through `m`."""
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    quality, (x, u, v, e) = rng.normal(size=count)[site], rng.normal(size=(4, len(site)))
    d = confounding * quality + 0.5 * x + u
    d = (d > 0) * 1 if binary else d
    m = d + quality + v
    columns = {"site": pd.Categorical(site), "id": site, "x": x, "d": d, "m": m}
    return pd.DataFrame(columns | {"y": d + m + x + 2 * quality + e})


def model(data, **options):
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=["site", "x"], **options)


def errors(result, truth):
    frame = result.to_frame()
    return (frame.estimate - truth) / frame.std_error


# Every bound below is 3.5 standard errors, which chance passes once in 2,000.
@pytest.mark.parametrize("cluster", [None, "id"])
@pytest.mark.parametrize("shape", [(200, 5), (30, 40)])
def test_the_effect_is_that_within_sites(shape, cluster):
    data = sites(*shape)
    result = model(data, cluster=cluster).fit().contrast(0.5, -0.5)
    assert abs(errors(result, 2)[0]) < 3.5 and result.supported.all()
    pooled = smf.ols("y ~ d + x", data).fit().params["d"]
    assert pooled - 2 > 5 * result.to_frame().std_error[0]  # so the sites do confound


def test_a_few_sites_that_are_also_the_clusters_cost_little_precision():
    data = sites(8, 100)
    row = model(data, cluster="id").fit().contrast(0.5, -0.5).to_frame().iloc[0]
    within = smf.ols("y ~ d + x + site", data).fit().bse["d"]
    # The estimate is as near as a line's. Its error allows for a jump between the doses too, which
    # a line's does not. Sites under a ridge give ten times.
    assert abs(row.estimate - 2) < 3.5 * within and row.std_error < 5 * within


@pytest.mark.parametrize("cluster", [None, "id"])
def test_mediated_effects_are_those_within_sites(cluster):
    roles = {"outcome": "y", "treatment": "d", "mediators": ["m"], "covariates": ["site", "x"]}
    effects = sk.Mediation(sites(200, 5), **roles, cluster=cluster).fit().effects(-0.3, 0.3)
    assert (abs(errors(effects, [1.2, 0.6, 0.6])) < 3.5).all()


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")  # small sites often lack an arm
@pytest.mark.parametrize("name", ["two_periods_clustered", "binary_two_periods"])
def test_sites_over_two_periods(name):
    study = DESIGNS[f"sites_200x5_{name}"](1000, 1000)
    frame = study.questions[-1].answer(study.build().fit())
    assert (abs(frame.estimate - frame.truth) <= 3.5 * frame.std_error).all()


def test_a_fit_with_level_means_is_saved_whole(tmp_path):
    fit = model(sites(40, 8), cluster="id").fit()
    fit.save(tmp_path / "sites.fit")
    before, after = (f.contrast(0.5, 0).to_frame() for f in (fit, sk.load(tmp_path / "sites.fit")))
    pd.testing.assert_frame_equal(before, after)


def test_a_dose_given_to_whole_sites_cannot_be_told_from_them():
    data = sites(40, 10)
    fit = model(data.assign(d=data.groupby("id").d.transform("mean"))).fit()
    with pytest.warns(sk.SupportWarning, match="'d', which never varies within a level of 'site'"):
        assert not fit.contrast(0.3, 0).supported.any()
    assert fit.response(sk.Natural()).supported.all()


@pytest.mark.parametrize(
    ("shape", "cluster", "why"),
    [
        ((30, 40), "id", "within clusters"),
        ((6, 100), "id", "within clusters"),
        ((200, 5), None, "few units"),
    ],
)
def test_dml_refuses_sites_that_it_cannot_learn(shape, cluster, why):
    with pytest.raises(sk.DataError, match=rf"cannot adjust for 'site'.*{why}.*Use fit\(\)"):
        model(sites(*shape, binary=True), cluster=cluster).dml()


def test_dml_adjusts_for_large_sites():
    result = model(sites(30, 40, binary=True)).dml().contrast(1, 0)
    assert abs(errors(result, 2)[0]) < 3.5


def test_a_treatment_given_to_whole_clusters_keeps_its_precision():
    ratios = []
    for seed in range(8):
        rng, g = np.random.default_rng(seed), np.repeat(range(40), 25)
        z, shared = rng.normal(size=(40, 3))[g], rng.normal(size=40)[g]
        a = 1 * (rng.logistic(size=40)[g] < 0.6 * z[:, 0])
        data = pd.DataFrame(z, columns=["z0", "z1", "z2"]).assign(g=g, a=a)
        data["y"] = a + z[:, 0] + shared / 2 + rng.normal(size=1000)
        roles = {"outcome": "y", "treatment": "a", "covariates": ["z0", "z1", "z2"]}
        (row,) = (
            sk.DoseResponse(data, **roles, cluster="g").fit().contrast(1, 0).to_frame().itertuples()
        )
        ratios.append(row.std_error / np.sqrt(4 * (1 / 4 + 1 / 25) / 40))
    # That is the error of a balanced trial. A dose that is learned by heart has 6 times it.
    assert np.median(ratios) < 1.6 and max(ratios) < 3

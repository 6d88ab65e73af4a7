"""Strata and replicate weights, against literal loops over their formulas."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
ROLES = {"outcome": "y", "treatment": "d", "covariates": ["x"], "weights": "w"}
DESIGN = {"strata": "stratum", "cluster": "psu"}


def survey(seed=0, strata=24, lonely=0, size=12):
    """Draw strata that differ much, each with three clusters that are numbered from 0."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(3 * strata), size)
    stratum, psu = np.divmod(cluster, 3)
    x, d, e = rng.normal(size=(3, len(cluster)))
    y = d + x + 2 * rng.normal(size=strata)[stratum] + rng.normal(size=3 * strata)[cluster] + e
    data = pd.DataFrame({"stratum": stratum, "psu": psu, "x": x, "d": d + x / 2, "y": y})
    data = data.assign(w=100 * rng.uniform(0.5, 2, len(data)), arm=1 * (d > 0))
    return data[(stratum >= lonely) | (psu == 0)]


def stratified_error(data, inside=True):
    """Return the linearised error of the weighted mean of y among some units."""
    w = data["w"] * inside
    score = w * (data["y"] - np.average(data["y"], weights=w)) / w.sum()
    totals, variance = score.groupby([data["stratum"], data["psu"]]).sum(), 0
    for _, own in totals.groupby(level=0):
        n = len(own)
        variance += n * own.var() if n > 1 else (own.item() - totals.mean()) ** 2
    return np.sqrt(variance)


def jackknife(data):
    """Add the replicates that each leave out one cluster."""
    columns = {}
    for h, c in data[["stratum", "psu"]].drop_duplicates().to_numpy():
        factor = np.where(data["stratum"] == h, 1.5 * (data["psu"] != c), 1)
        columns[f"r{h}_{c}"] = data["w"] * factor
    return data.join(pd.DataFrame(columns)), sk.Replicates(list(columns), scale=2 / 3)


def natural(data, **keywords):
    return sk.DoseResponse(data, **ROLES | keywords).fit().response(sk.Natural()).to_frame().iloc[0]


def multiplier(row):
    return (row["conf_high"] - row["estimate"]) / row["std_error"]


# Residuals are held out by cluster, which raises an error by about the share of the sample that the
# regression's few degrees of freedom take: under 5% here.
@pytest.mark.parametrize("lonely", [0, 10])
def test_stratified_errors_are_those_of_a_loop(lonely):
    data = survey(lonely=lonely)
    row = natural(data, **DESIGN)
    assert row["estimate"] == pytest.approx(np.average(data["y"], weights=data["w"]), abs=1e-4)
    assert row["std_error"] == pytest.approx(stratified_error(data), rel=0.05)
    assert multiplier(row) == pytest.approx(stats.t.ppf(0.975, 2 * (24 - lonely)))


def test_a_subgroup_keeps_the_clusters_that_it_lacks():
    data = survey().assign(x=lambda t: t["x"] + 3 * (t["psu"] == 0))
    fit = sk.DoseResponse(data, **ROLES, **DESIGN).fit()
    row = fit.response(sk.Natural(), subgroup=lambda h: h["x"] > 2).to_frame().iloc[0]
    # With a third of the units, the held-out residuals add three times as much.
    assert row["std_error"] == pytest.approx(stratified_error(data, data["x"] > 2), rel=0.15)


def test_strata_alone_take_each_row_as_a_cluster():
    data = survey()
    row = natural(data, strata="stratum")
    expected = stratified_error(data.assign(psu=data.index))
    assert row["std_error"] == pytest.approx(expected, rel=0.05)
    assert multiplier(row) == pytest.approx(stats.t.ppf(0.975, len(data) - 24))


def test_replicate_errors_are_those_of_refits():
    data, replicates = jackknife(survey())
    row = natural(data, replicates=replicates)
    means = np.array([np.average(data["y"], weights=data[name]) for name in replicates.columns])
    assert row["std_error"] == pytest.approx(
        np.sqrt(2 / 3 * ((means - row["estimate"]) ** 2).sum()), rel=0.05
    )
    assert multiplier(row) == pytest.approx(stats.t.ppf(0.975, 48))


@pytest.mark.parametrize("how", ["fit", "dml", "learn_policy"])
def test_the_jackknife_of_a_design_gives_its_covariances(how):
    data, replicates = jackknife(survey(1, strata=10).assign(id=lambda t: 3 * t.stratum + t.psu))
    found = []
    for design in {"strata": "stratum"}, {"replicates": replicates}:
        model = sk.DoseResponse(data, **ROLES | {"treatment": "arm"}, cluster="id", **design)
        if how == "learn_policy":
            found.append(model.learn_policy(maximize=True, folds=2).gain().cov())
        else:
            fit = model.fit() if how == "fit" else model.dml(folds=2)
            found.append(fit.response([0, 1], by={"x": [-0.5, 0.5]}).cov())
    # The jackknife of a sum is the stratified formula. Replicates are kept in single precision.
    np.testing.assert_allclose(found[0].diagonal(), found[1].diagonal(), rtol=1e-3, atol=1e-9)


def test_checks_see_the_clusters_in_replicates():
    data, replicates = jackknife(survey(2).assign(d=lambda t: t["d"] / 5 + t["psu"]))
    fit = sk.DoseResponse(data, **ROLES, replicates=replicates).fit()
    rows = sk.DoseResponse(data, **ROLES).fit()
    assert fit.check().to_frame().set_index("check").loc["calibration", "status"] == "ok"
    assert not fit.check().balance()["limit"].equals(rows.check().balance()["limit"])
    assert "Replicate weights" in str(fit.summary())


@pytest.mark.parametrize("kind", ["strata", "replicates"])
def test_dask_a_file_and_the_order_of_rows_change_nothing(kind, tmp_path):
    data, replicates = jackknife(survey(strata=8))
    design = DESIGN if kind == "strata" else {"replicates": replicates}
    fit = sk.DoseResponse(data, **ROLES, **design).fit()
    fit.save(tmp_path / "fit")
    parts = dd.from_pandas(data.sample(frac=1, random_state=0, ignore_index=True), npartitions=3)
    for other in sk.load(tmp_path / "fit"), sk.DoseResponse(parts, **ROLES, **design).fit():
        pd.testing.assert_frame_equal(
            other.contrast(1, 0).to_frame(), fit.contrast(1, 0).to_frame(), rtol=1e-4
        )


def test_a_population_has_a_design_of_its_own():
    study, other = survey(), survey(1).assign(x=lambda t: t["x"] / 5 + (t["stratum"] - 12) / 8)
    fit = sk.DoseResponse(study.assign(y=30 * study["x"] + study["d"]), **ROLES).fit()
    found = fit.response(0, population=sk.Population(other, weights="w", **DESIGN)).to_frame()
    # The outcome has no noise, so all of the error is the population's.
    expected = stratified_error(other.assign(y=30 * other["x"]))
    assert found["std_error"].item() == pytest.approx(expected, rel=0.05)


def test_a_panel_takes_the_design():
    wide = survey(strata=8).reset_index(names="id")
    long = pd.concat([wide.assign(t=1, d=wide["arm"] + wide["x"] ** 2), wide.assign(t=2)])
    roles = ROLES | {"covariates": [], "baseline": ["x"]}
    fit = sk.GFormula.from_long(long, id="id", time="t", **roles, **DESIGN).fit()
    row = fit.response(sk.Natural()).to_frame().iloc[0]
    assert multiplier(row) == pytest.approx(stats.t.ppf(0.975, 16))
    with pytest.raises(sk.DataError, match="one stratum"):
        sk.GFormula.from_long(long.assign(stratum=long["t"]), id="id", time="t", **roles, **DESIGN)


def test_slips_in_a_design_are_refused():
    data, replicates = jackknife(survey(strata=8))
    names = list(replicates.columns)
    slips = [
        (data, {"strata": "stratum", "replicates": replicates}, "already hold the strata"),
        (data.assign(psu=data["stratum"]), DESIGN, "too few degrees of freedom"),
        (data, {"cluster": "psu"}, "pass `strata` too"),
        (data.assign(**data[names].div(data["w"], axis=0)), {"replicates": replicates}, "factors"),
        (
            data.assign(**dict.fromkeys(names, data["w"])),
            {"replicates": replicates},
            "hardly differ",
        ),
        (data, {"replicates": replicates, "weights": None}, "do not average to equal weights"),
        (data.assign(stratum=data["stratum"].mask(data.index < 2)), DESIGN, "'stratum' \\(2\\)"),
    ]
    for table, design, message in slips:
        with pytest.raises(sk.DataError, match=message):
            sk.DoseResponse(table, **ROLES | design)

"""`dml()`: its moments against a plain implementation, double robustness, and what it refuses."""

import pickle
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.special import expit
from scipy.stats import t as student

import seqkernel as sk
from seqkernel.arrays.rows import Block, Units
from seqkernel.chain.paths import Path
from seqkernel.chain.plan import Timeline
from seqkernel.datasets import simulate_mediation, simulate_time_varying
from seqkernel.dml.propensities import Propensities, decisions
from seqkernel.models.gformula import gformula_plan
from seqkernel.models.sequential import sequential_plan
from seqkernel.runtime import Array

CELLS = [(0, 0), (0, 1), (1, 0), (1, 1)]
PENALTIES = (3e-3, 1e-3)
METHODS = pytest.mark.parametrize("method", ["auto", "paper"])
pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")


def mediation(data: pd.DataFrame | None = None, **options: Any) -> sk.Mediation:
    study = simulate_mediation(150, binary=True)
    return sk.Mediation(study.data if data is None else data, **(study.roles | options))


@pytest.fixture
def data() -> pd.DataFrame:
    return simulate_mediation(150, binary=True).data


# The paper's two algorithms, written out with dense matrices.


def gaussian(train: pd.DataFrame, test: pd.DataFrame, name: str) -> tuple[Array, Array]:
    a, b = train[[name]].to_numpy(), test[[name]].to_numpy()
    scale = np.median(pdist(a, "sqeuclidean"))
    return np.exp(-cdist(a, a, "sqeuclidean") / scale), np.exp(-cdist(a, b, "sqeuclidean") / scale)


def solve(K: Array, penalty: float, right: Array) -> Array:
    return np.linalg.solve(K + len(K) * penalty * np.eye(len(K)), right)


def propensity(K: Array, k: Array, d: Array, trim: float) -> Array:
    def loss(penalty: float) -> float:
        R = solve(K, penalty, np.eye(len(K)))
        return float(np.mean((R @ d / R.diagonal()) ** 2))

    p = np.clip(d @ solve(K, min(np.logspace(-9, 0, 19), key=loss), k), trim, 1 - trim)
    return np.array([1 - p, p])


def mediation_moments(train: pd.DataFrame, test: pd.DataFrame, trim: float) -> Array:
    (Kx, kx), (Km, km) = gaussian(train, test, "x"), gaussian(train, test, "m")
    D, seen, y = train["d"].to_numpy(), test["d"].to_numpy(), test["y"].to_numpy()
    Kd = D[:, None] == D
    alpha = solve(Kd * Km * Kx, PENALTIES[1], train["y"].to_numpy())
    pi, rho = propensity(Kx, kx, D, trim), propensity(Km * Kx, km * kx, D, trim)
    psi = []
    for d, new in CELLS:
        gamma = (alpha * (new == D)) @ (km * kx)
        embedding = Km @ solve(Kd * Kx, PENALTIES[0], (d == D)[:, None] * kx)
        omega = (alpha * (new == D)) @ (embedding * kx)
        outcome = (seen == new) / rho[new] * rho[d] / pi[d] * (y - gamma)
        psi.append(omega + outcome + (seen == d) / pi[d] * (gamma - omega))
    return np.column_stack(psi)


def time_varying_moments(train: pd.DataFrame, test: pd.DataFrame, trim: float) -> Array:
    (K1, k1), (K2, k2) = gaussian(train, test, "x1_1"), gaussian(train, test, "x2_1")
    D1, D2 = train[["d1", "d2"]].to_numpy().T
    seen1, seen2, y = test[["d1", "d2", "y"]].to_numpy().T
    Kd1, Kd2 = D1[:, None] == D1, D2[:, None] == D2
    alpha = solve(Kd1 * Kd2 * K1 * K2, PENALTIES[1], train["y"].to_numpy())
    pi, psi = propensity(K1, k1, D1, trim), []
    for d1, d2 in CELLS:
        rho = propensity(Kd1 * K1 * K2, (d1 == D1)[:, None] * k1 * k2, D2, trim)
        chosen = alpha * (d1 == D1) * (d2 == D2)
        gamma = chosen @ (k1 * k2)
        omega = chosen @ (k1 * (K2 @ solve(Kd1 * K1, PENALTIES[0], (d1 == D1)[:, None] * k1)))
        first = (seen1 == d1) / pi[d1]
        psi.append(omega + first * (seen2 == d2) / rho[d2] * (y - gamma) + first * (gamma - omega))
    return np.column_stack(psi)


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize(
    ("model", "simulate", "moments"),
    [
        (sk.Mediation, simulate_mediation, mediation_moments),
        (sk.GFormula, simulate_time_varying, time_varying_moments),
    ],
)
def test_paper_equals_a_plain_implementation(
    model: Any, simulate: Any, moments: Any, repeats: int
) -> None:
    n, trim = 120, 0.15
    study = simulate(n, binary=True)
    fit = model(study.data, **study.roles).dml(
        "paper", folds=3, repeats=repeats, trim=trim, penalty=PENALTIES
    )
    psi = np.empty((repeats, n, 4))
    for r, folds in enumerate(fit.folds):
        for k in range(3):
            psi[r, folds == k] = moments(study.data[folds != k], study.data[folds == k], trim)
    means = psi.mean(axis=1)
    covariance = np.mean([np.cov(each.T, ddof=0) for each in psi], axis=0) / n
    covariance += np.cov(means.T, ddof=0)
    found = fit.response(*np.array(CELLS).T)
    np.testing.assert_allclose(found.to_frame()["estimate"], means.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(found.to_frame()["std_error"] ** 2, covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(found.cov(), covariance, atol=1e-8)


def test_auto_equals_normalised_moments_of_its_own_nuisances(data: pd.DataFrame) -> None:
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[["x"]]).dml(folds=3)
    block, (p, q) = fit._inquiry.estimator.study.source.rows.block, np.zeros((2, len(data)))
    for fold in fit._inquiry.estimator.folds:
        (model,), (stage,), test = fold.models.values(), fold.nuisances.tuned, block.take(fold.held)  # type: ignore[misc]
        p[fold.held] = np.clip(model(test)[:, 1], 0.01, 0.99)
        train = replace(fold.study.source.rows, parts=(block.take(~fold.held),))
        predict = stage.regression.predictor(train, stage.step.fitted_on, fold.study.setup.outcome)
        treated = replace(test, x=np.column_stack([test.x[:, 0], np.ones(len(test))]))
        mean, spread = fold.study.setup.outcome_scale
        q[fold.held] = mean + spread * predict(treated)[:, 0]
    a, e = data["d"].to_numpy() / p, data["y"].to_numpy() - q
    correction = np.average(e, weights=a)
    psi = q + a / a.mean() * (e - correction)
    (row,) = fit.response(1).to_frame().itertuples()
    assert row.estimate == pytest.approx(q.mean() + correction, abs=1e-10)
    assert row.std_error == pytest.approx(psi.std() / np.sqrt(len(data)), abs=1e-10)
    assert fit.predict(1, debias=False) == pytest.approx(q.mean(), abs=1e-10)


# Double robustness. Both treatment and outcome are U-shaped in x, so lines remove no confounding.


def curved(mediated: bool, n: int) -> Any:
    """Return a model in which the mean at doses (0, 1) is 2 and at (1, 1) is 3."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, n) * np.sqrt(3)
    d, d2 = rng.random((2, n)) < expit(x**2 - 1)
    m = d + rng.normal(size=n)
    y = 2 * (d if mediated else d2) + m + 4 * (x**2 - 1) + rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "d": d * 1, "m": m, "d2": d2 * 1, "y": y})
    if mediated:
        return sk.Mediation(frame, outcome="y", treatment="d", mediators=["m"], covariates=["x"])
    return sk.GFormula(frame, outcome="y", treatments=["d", "d2"], covariates=[["x"], ["m"]])


@METHODS
@pytest.mark.parametrize("mediated", [True, False])
@pytest.mark.slow
def test_one_of_the_two_nuisances_may_be_wrong(method: str, mediated: bool) -> None:
    # A huge penalty leaves lines ("auto") or zero ("paper"); trimming at 0.499 leaves a coin toss.
    model = curved(mediated, 2000 if method == "auto" else 1200)

    def z(**wrong: float) -> float:
        (row,) = model.dml(method, folds=3, **wrong).response(1, 1).to_frame().itertuples()
        return float(abs(row.estimate - 3) / row.std_error)

    assert z(penalty=1e6) < 4  # four standard errors: exceeded once in 16,000
    assert z(trim=0.499) < 4
    assert z(penalty=1e6, trim=0.499) > 4


# Invariances and reporting


@METHODS
@pytest.mark.parametrize("cluster", [None, "site"])
def test_row_order_does_not_matter(data: pd.DataFrame, method: str, cluster: str | None) -> None:
    data["site"] = np.arange(len(data)) // 5
    first, second = (
        mediation(frame, cluster=cluster).dml(method, folds=3).response().to_frame()
        for frame in (data, data.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_auto_follows_the_outcomes_units(data: pd.DataFrame) -> None:
    first, second = (
        mediation(frame).dml(folds=3).predict([0, 1], 1)
        for frame in (data, data.assign(y=100 + 5 * data["y"], x=data["x"] * 1000))
    )
    np.testing.assert_allclose(100 + 5 * first, second, atol=0.01)


def test_folds_are_stratified_seeded_and_keep_clusters_whole(data: pd.DataFrame) -> None:
    fit = mediation(data).dml("paper", repeats=2)
    for folds in fit.folds:
        assert np.ptp(pd.crosstab(folds, data["d"]).to_numpy(), axis=0).max() <= 1
    assert (fit.folds[0] != fit.folds[1]).any()
    assert (fit.folds[0] != mediation(data).dml("paper", seed=1).folds[0]).any()
    data["site"] = np.arange(len(data)) % 15
    fit = mediation(data, cluster="site").dml("paper")
    assert (pd.Series(fit.folds[0]).groupby(data["site"]).nunique() == 1).all()
    (row,) = fit.response(0, 1).to_frame().itertuples()
    assert row.conf_high - row.estimate == pytest.approx(student.ppf(0.975, 14) * row.std_error)


@METHODS
def test_effects_add_up_and_survive_pickling(method: str) -> None:
    fit = mediation().dml(method, folds=3, repeats=2)
    table = fit.effects(0, 1).to_frame()
    total, direct, indirect = table["estimate"]
    assert direct + indirect == pytest.approx(total, abs=1e-12)
    assert fit.proportion_mediated(0, 1).to_frame()["estimate"][0] == pytest.approx(
        indirect / total
    )
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).effects(0, 1).to_frame(), table)


@METHODS
def test_sensitivity_benchmarks_against_a_covariate(method: str) -> None:
    effect = mediation().dml(method, folds=3).contrast((1, 1), (0, 0))
    assert "x" in str(effect.sensitivity(benchmark=["x"]))


@METHODS
def test_a_factor_level_seen_once_and_a_constant_training_column(
    data: pd.DataFrame, method: str
) -> None:
    data["town"] = ["rare", *np.resize(["a", "b"], len(data) - 1)]
    data["flag"] = np.arange(len(data)) == 1
    table = mediation(data, covariates=["x", "town", "flag"]).dml(method).response().to_frame()
    assert np.isfinite(table[["estimate", "std_error"]]).all(axis=None)


@METHODS
def test_without_covariates_it_is_near_the_group_means(data: pd.DataFrame, method: str) -> None:
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[[]]).dml(method)
    # Stratified folds differ by one unit in each group, which moves a mean by far less than this.
    np.testing.assert_allclose(fit.predict([0, 1]), data.groupby("d")["y"].mean(), atol=0.02)


def test_trimming_is_counted_and_warned_of(data: pd.DataFrame) -> None:
    assert mediation(data).dml().trimmed == 0
    data["d"] = (data["x"] > 0).astype(int)
    fit = mediation(data).dml()
    with pytest.warns(sk.SupportWarning, match="propensity that was trimmed"):
        fit.response(1, 1)
    assert fit.trimmed > len(data) / 2
    assert f"{fit.trimmed} trimmed" in repr(fit)
    assert f"{fit.trimmed} of 150" in str(fit.summary())


def test_a_binary_outcome_has_ratios_and_intervals_within_bounds(data: pd.DataFrame) -> None:
    fit = mediation(data.assign(y=(data["y"] > 2.2).astype(int))).dml()
    table = fit.response().to_frame()
    assert table[["estimate", "conf_low", "conf_high"]].stack().between(0, 1).all()
    fit = mediation(data.assign(y=(data["y"] > 0).astype(int))).dml()
    before, after = fit.predict([0, 1], [0, 1])
    odds = fit.contrast((1, 1), (0, 0), "odds_ratio").to_frame()["estimate"][0]
    assert odds == pytest.approx(after / (1 - after) * (1 - before) / before)


# Refusals


@pytest.mark.parametrize(
    "option",
    [
        *({"folds": value} for value in (1, 2.5, True, "5", 151)),
        *({"repeats": value} for value in (0, None)),
        *({"trim": value} for value in (-0.1, 0.5, np.nan, "0.1")),
        {"method": "forest"},
    ],
)
def test_bad_options_are_named(option: dict[str, Any]) -> None:
    with pytest.raises(ValueError, match=next(iter(option))):
        mediation().dml(**option)


def test_tables_that_cannot_be_cross_fitted(data: pd.DataFrame) -> None:
    with pytest.raises(sk.DataError, match=r"continuous.*'d'.*Use fit\(\)"):
        mediation(data.assign(d=data["m"] ** 2)).dml()
    with pytest.raises(sk.DataError, match="'once' of 'd' is too rare"):
        mediation(data.assign(d=["once", *data["d"].astype(str)[1:]])).dml()
    with pytest.raises(sk.DataError, match="only 6 clusters"):
        mediation(data.assign(site=np.arange(150) % 6), cluster="site").dml(folds=7)
    with pytest.raises(sk.DataError, match="a training set has 6 complete rows"):
        mediation(data.head(12)).dml(folds=2)


def test_dask_frames_are_refused(data: pd.DataFrame) -> None:
    lazy = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    with pytest.raises(sk.DataError, match="Dask"):
        mediation(lazy).dml()
    with pytest.raises(sk.DataError, match="Dask"):
        mediation(data).dml(folds=2).response(population=lazy)


def test_questions_without_a_moment_are_refused(data: pd.DataFrame) -> None:
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[["x"]]).dml(folds=2)
    with pytest.raises(sk.DataError, match="derivative"):
        fit.response(1, derivative=True)
    with pytest.raises(sk.DataError, match="natural dose"):
        fit.response(sk.Natural(), population=data)


def test_a_rule_that_reads_the_natural_label_is_its_two_cases(data: pd.DataFrame) -> None:
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[["x"]]).dml(folds=2)
    # Each unit has one of the two labels, and would have the other if it were swapped.
    both = fit.response(lambda history: 1 - history["d"]).estimate + data["y"].mean()
    rows = fit.response([0, 1]).to_frame()
    assert abs(both - rows["estimate"].sum()) < rows["std_error"].min()


# The weights of long chains


@pytest.mark.parametrize("mediated", [True, False])
def test_exact_propensities_reproduce_the_nested_means(mediated: bool) -> None:
    rng, n = np.random.default_rng(0), 20_000
    roles = ("covariate", "treatment", "mediator" if mediated else "covariate")
    timeline = Timeline(
        (*roles, *roles[: 2 + mediated]),
        (0, 0, 1 - mediated, 1, 1, 1)[: 5 + mediated],
        (2,) * (5 + mediated),
    )
    plan = (sequential_plan if mediated else gformula_plan)(timeline)
    x = np.zeros((n, len(plan.roles)))
    for j in range(x.shape[1]):
        x[:, j] = rng.random(n) < expit(x @ rng.uniform(-0.6, 0.6, x.shape[1]))
    first, second = rng.random((2, n)) < 0.9 - 0.2 * x[:, plan.treatments].T * x[:, 0]
    block = Block(x, rng.normal(x.prod(axis=1) + x.sum(axis=1)), np.ones(n), first * (1 + second))

    def cell_means(values: Array, columns: tuple[int, ...], units: Units) -> Any:
        code, rows = 2 ** np.arange(len(columns)), units.mask(block)
        table = pd.DataFrame(values[rows]).groupby(x[rows][:, columns] @ code).mean().to_numpy()
        return lambda b: table[(b.x[:, columns] @ code).astype(int)]

    models = {
        event: cell_means(event.indicators(plan, block), event.columns, event.units)
        for event in decisions(plan, len(plan.steps), np.arange(2))
    }
    path = Path(tuple(tuple(1.0 * rng.integers(2, size=len(s.doses))) for s in plan.steps))
    nested = block.y
    for step, setting in zip(plan.steps[::-1], path.settings[::-1], strict=True):
        at = x.copy()
        at[:, step.doses] = setting
        nested = cell_means(nested, step.columns, step.fitted_on)(replace(block, x=at))[:, 0]
    weights = Propensities(plan, models, 0).ratios(block, [path])[-1][:, 0]
    assert np.mean(weights * block.y) == pytest.approx(nested.mean(), abs=1e-10)

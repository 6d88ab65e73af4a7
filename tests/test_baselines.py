"""The rival estimators, against plain loops and against truths that they can reach."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.spatial.distance import pdist
from scipy.stats import norm
from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

import seqkernel as sk
from benchmarks.designs import Feedback
from seqkernel.baselines import GComputation, KernelATE, KernelCATE, PropensityWeighting
from seqkernel.datasets import load_nhefs, simulate_mediation, simulate_time_varying
from seqkernel.errors import DataError

RIVALS = [
    (GComputation, simulate_mediation),
    (GComputation, simulate_time_varying),
    (PropensityWeighting, simulate_mediation),
    (KernelATE, simulate_time_varying),
    (KernelCATE, simulate_time_varying),
]


def predict(rival, study, *doses, **options):
    return rival(study.data, **study.roles).fit(**options).predict(*doses)


def test_kernel_rivals_equal_a_loop_over_units():
    study, n, penalty, v, d = simulate_time_varying(25), 25, 0.01, 0.2, 0.7
    x1, d1, x2, d2, y = study.data.to_numpy().T

    def kernel(values):
        scale = np.median(pdist(values[:, None], "sqeuclidean"))
        return lambda a, b: np.exp(-(np.subtract.outer(a, b) ** 2) / scale)

    k1, k2, kd, ridge = kernel(x1), kernel(x2), kernel(np.r_[d1, d2]), n * penalty * np.eye(n)
    alpha = np.linalg.solve(k1(x1, x1) * kd(d1, d1) * k2(x2, x2) * kd(d2, d2) + ridge, y)

    def regression(i, first):
        return alpha @ (k1(x1, x1[i]) * kd(d1, first) * k2(x2, x2[i]) * kd(d2, d))

    ate = np.mean([regression(i, d1[i]) for i in range(n)])
    cate = np.linalg.solve(kd(d1, d1) + ridge, kd(d1, v)) @ [regression(i, v) for i in range(n)]
    assert predict(KernelATE, study, v, d, penalty=penalty) == pytest.approx(ate, abs=1e-9)
    assert predict(KernelCATE, study, v, d, penalty=penalty) == pytest.approx(cate, abs=1e-9)


@pytest.mark.filterwarnings("ignore:After 0.17:FutureWarning")  # a seed that the KDE never uses
@pytest.mark.parametrize("density", ["kernel", "normal"])
@pytest.mark.parametrize("trim", [1, 0.04])
def test_weighting_equals_its_formula(density, trim):
    study, d, d_new, h = simulate_mediation(60), -0.5, 0.8, 0.5
    data = study.data

    def f(at, given):
        if density == "kernel":
            kinds = "c" * len(given)
            kde = KDEMultivariateConditional(data["d"], data[given], "c", kinds, "normal_reference")
            return kde.pdf(np.full(60, at), data[given].to_numpy())
        line = smf.ols("d ~ " + " + ".join(given), data).fit()
        return norm.pdf(at, line.fittedvalues, line.resid.std(ddof=0))

    window = np.maximum(1 - ((data["d"].to_numpy() - d_new) / h) ** 2 / 5, 0)
    weights = window * f(d, ["x", "m"]) / f(d_new, ["x", "m"]) / f(d, ["x"])
    kept = weights <= trim * weights.sum()
    assert kept.all() == (trim == 1)
    estimate = predict(
        PropensityWeighting, study, d, d_new, density=density, bandwidth=h, trim=trim
    )
    assert estimate == pytest.approx(np.average(data["y"], weights=weights * kept), abs=1e-10)


def test_linear_g_computation_is_the_product_of_coefficients():
    study = load_nhefs("quit")
    terms = " + ".join(["qsmk", *study.roles["covariates"]])
    mediator = smf.ols(f"wt82_71 ~ {terms}", study.data).fit().params
    outcome = smf.ols(f"sbp ~ wt82_71 + {terms}", study.data).fit().params
    direct, indirect = np.diff(predict(GComputation, study, [0, 0, 1], [0, 1, 1]))
    assert direct == pytest.approx(outcome["qsmk"])
    assert indirect == pytest.approx(mediator["qsmk"] * outcome["wt82_71"])


@pytest.mark.parametrize("periods", [1, 4])
def test_g_computation_with_the_right_terms_finds_the_truth(periods):
    process = Feedback(periods)
    fit = GComputation(process.sample(20_000, 0), **process.roles).fit(degree=2, interactions=True)
    # The standard errors are about 0.02 at this size, so this allows four.
    np.testing.assert_allclose(
        fit.predict(*process.paths), process.truth(*process.paths), atol=0.08
    )


def test_g_computation_is_exact_on_products_only_with_interactions():
    study = simulate_time_varying(100)
    data = study.data.eval("y = d1 * d2 + d2 * x1_1")
    model, doses = GComputation(data, **study.roles), np.array([[-1, 1, 2], [1, -1, 2]])
    truth = doses[1] * (doses[0] + data["x1_1"].mean())
    np.testing.assert_allclose(model.fit(interactions=True).predict(*doses), truth, atol=1e-8)
    assert abs(model.fit().predict(*doses) - truth).max() > 0.5


@pytest.mark.parametrize("rival", [GComputation, KernelATE, KernelCATE])
def test_labels_give_the_same_answers_as_codes(rival):
    study = simulate_time_varying(80, binary=True)
    labelled = study.data.assign(d2=study.data["d2"].map({0: "no", 1: "yes"}))
    answers = rival(labelled, **study.roles).fit().predict(1, ["no", "yes"])
    np.testing.assert_allclose(answers, predict(rival, study, 1, [0, 1]))


@pytest.mark.parametrize(("rival", "simulate"), RIVALS)
def test_fits_broadcast_pickle_and_need_no_covariates(rival, simulate):
    study = simulate(100)
    fit = pickle.loads(pickle.dumps(rival(study.data, **study.roles).fit()))
    grid = fit.predict([[0], [1]], [0, 0.5, 1])
    assert grid.shape == (2, 3)
    assert grid[1, 1] == pytest.approx(fit.predict(1, 0.5))
    assert np.isfinite(rival(study.data, **study.roles | {"covariates": []}).fit().predict(0, 1))


@pytest.mark.parametrize(("rival", "simulate"), RIVALS)
@pytest.mark.parametrize("option", ["weights", "cluster", "censoring"])
def test_unsupported_options_are_refused_by_name(rival, simulate, option):
    study = simulate(30)
    value = ["a", "b"] if option == "censoring" and "treatments" in study.roles else "a"
    with pytest.raises(DataError, match=f"{rival.__name__} does not support `{option}`"):
        rival(study.data.assign(a=1, b=1), **study.roles, **{option: value})


@pytest.mark.parametrize("rival", [GComputation, KernelATE, KernelCATE])
@pytest.mark.parametrize(
    "roles",
    [
        {"outcome": sk.Event(["e1", "e2"])},
        {"outcome": sk.Repeated(["y1", "y"])},
        {"treatments": ["d1", None]},
        {"history": 0},
    ],
)
def test_richer_chains_are_refused(rival, roles):
    study = simulate_time_varying(60)
    data = study.data.eval("y1 = x2_1 ** 2\ne1 = y < -1\ne2 = y > 2")
    with pytest.raises(DataError, match=f"{rival.__name__} does not support an outcome over time"):
        rival(data, **study.roles | roles)


def test_mediators_may_come_from_a_generator():
    study = simulate_mediation(60)
    rival = GComputation(study.data, **study.roles | {"mediators": iter(["m"])})
    assert rival.fit().predict(0, 1) == predict(GComputation, study, 0, 1)


def test_unsupported_studies_are_refused_by_name():
    mediated, periods = simulate_mediation(30), simulate_time_varying(30, covariates=10)
    with pytest.raises(DataError, match="roles of Mediation"):
        KernelATE(mediated.data, **mediated.roles)
    with pytest.raises(DataError, match="roles of GFormula"):
        PropensityWeighting(periods.data, **periods.roles)
    with pytest.raises(DataError, match="needs `mediators`"):
        PropensityWeighting(mediated.data, outcome="y", treatment="d", covariates=["x"])
    with pytest.raises(DataError, match="mediators in blocks"):
        GComputation(mediated.data, **mediated.roles | {"mediators": [["m"], ["x"]]})
    with pytest.raises(DataError, match="`markov`"):
        GComputation(periods.data, **periods.roles, markov=True)
    with pytest.raises(DataError, match="single period"):
        KernelCATE(periods.data, outcome="y", treatments=["d1"], covariates=["x1_1"]).fit()
    with pytest.raises(DataError, match="terms but there are 30 rows"):
        predict(GComputation, periods, 0, 0, interactions=True)
    with pytest.raises(DataError, match="discrete treatment 'd'"):
        predict(PropensityWeighting, simulate_mediation(30, binary=True), 0, 1)
    with pytest.raises(DataError, match="near 50"):
        predict(PropensityWeighting, mediated, 0, 50)

"""Each estimand against a truth found by intervening on the process that made the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqkernel as sk
from benchmarks.designs import DESIGNS

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")

# A right estimate strays past four standard errors 6 times in 100,000. This file makes about 500
# such comparisons, many of them correlated, so chance alone fails it in under 1 run in 30.
SIGMAS = 4


def assert_near(estimates, truth, largest=0.25):
    table = estimates if isinstance(estimates, pd.DataFrame) else estimates.to_frame()
    assert (abs(table["estimate"] - truth) < SIGMAS * table["std_error"]).all(), table
    assert table["std_error"].median() < largest, table  # or any answer would be near


def process(n, seed, dose=lambda t, history: history[f"d{t}"], shift=0.0, carry=0.5):
    """Three periods in which each dose moves the next covariate, which moves the next dose."""
    rng = np.random.default_rng(seed)
    data = {"base": rng.binomial(1, 0.5, n)}
    x = shift + rng.normal(size=n)
    for t in 1, 2, 3:
        data[f"x{t}"] = x
        data[f"d{t}"] = 0.5 * np.tanh(x) + 0.3 * data["base"] + rng.normal(size=n)
        data[f"d{t}"] = np.broadcast_to(dose(t, pd.DataFrame(data)), n)
        x = carry * x - 0.4 * data[f"d{t}"] + 0.3 * data["base"] + 0.7 * rng.normal(size=n)
    d = pd.DataFrame(data)
    # The early doses outweigh what they take from later covariates, so that policies differ.
    early = d.d1 * (2.5 + 0.5 * d.x1) + d.d2 * (1.3 + d.x2)
    mean = early + 0.6 * d.d3 - 0.15 * d.d3**2 + d.x2 + 0.8 * d.x3
    return d.assign(y=mean + 0.7 * rng.normal(size=n))


ROLES = {
    "outcome": "y",
    "treatments": ["d1", "d2", "d3"],
    "covariates": [["x1"], ["x2"], ["x3"]],
    "baseline": ["base"],
}


def intervened(dose, **changes):
    """A table large enough that its own error is under a tenth of any estimate's."""
    return process(400_000, 99, dose, **changes)


def fixed(*doses):
    return lambda t, history: doses[t - 1]


def shifted(t, history):
    return history[f"d{t}"] + 0.3


@pytest.fixture(scope="module", params=[False, True], ids=["history", "markov"])
def fit(request):
    return sk.GFormula(process(2500, 0), **ROLES, markov=request.param).fit()


@pytest.mark.parametrize(
    "name",
    [
        *("mediation", "time_varying_1", "feedback_1", "feedback_3", "feedback_5", "no_effect"),
        *("full_mediation", "wiggly", "mostly_zero_doses", "time_varying_mediators"),
        *("derivative", "population", "population_transitions", "subgroup", "shift_policy"),
        *("step_confounders", "u_shaped_confounder", "many_weak_confounders"),
        *("miscoded_column", "heavy_tailed_column"),
    ],
)
@pytest.mark.slow
def test_designs_are_recovered(name):
    study = DESIGNS[name](3000, 0)
    fit = study.build().fit()
    for question in study.questions:
        table = question.answer(fit)
        assert_near(table, table["truth"])
        assert table["std_error"].median() < 0.15  # so that being near says something


@pytest.mark.slow
def test_steps_are_balanced_when_the_trees_see_only_a_subsample():
    study = DESIGNS["step_confounders"](120_000, 0)
    table = study.questions[1].answer(study.build().fit())
    assert_near(table, table["truth"])


@pytest.mark.parametrize(
    "name",
    [
        "derivative",
        "population",
        "population_transitions",
        "subgroup",
        "shift_policy",
        "time_varying_mediators",
    ],
)
@pytest.mark.slow
def test_error_falls_with_n(name):
    def squares(n, seed):
        study = DESIGNS[name](n, seed)
        fit = study.build().fit()
        table = pd.concat([question.answer(fit) for question in study.questions])
        return ((table["estimate"] - table["truth"]) ** 2).mean(), (table["std_error"] ** 2).mean()

    (error_before, variance_before), (error, variance) = (
        np.mean([squares(n, seed) for seed in range(3)], axis=0) for n in (200, 4000)
    )
    # Twenty times the rows cut the expected squared error at least tenfold. Three runs measure it
    # too roughly to show that, so the variance, which is steady, must fall tenfold and be honest.
    # A slope's falls more slowly: as n^(-2/3), for a curve with four derivatives.
    assert variance < variance_before / (20 ** (2 / 3) if name == "derivative" else 10)
    # Even for a single estimate, three squared z average over 6 with a chance of 1 in 2,000.
    assert error < 6 * variance
    assert error < error_before


POLICIES = {
    "fixed": ((0.5, 0, 1), fixed(0.5, 0, 1)),
    "shift": ((sk.Shift(0.3),), shifted),
    "scale": (
        (sk.Scale(0.5, upper=0.4),),
        lambda t, h: h[f"d{t}"].where(h[f"d{t}"] > 0.8, h[f"d{t}"] / 2),
    ),
    "mixed": (
        (sk.Randomized({0: 0.25, 1: 0.75}), lambda h: np.where(h["x2"] > 0, 1.0, -1.0), 0.5),
        lambda t, h: [1.0 * (h.index % 4 > 0), np.sign(h[f"x{t}"]), 0.5][t - 1],
    ),
}


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.slow
def test_policies(fit, name):
    doses, dose = POLICIES[name]
    truth = intervened(dose)["y"].mean()
    assert_near(fit.response(*doses), truth)
    natural = intervened(lambda t, history: history[f"d{t}"])["y"].mean()
    assert_near(fit.contrast(doses, reference=sk.Natural()), truth - natural)
    error = fit.response(*doses).to_frame()["std_error"].item()
    assert abs(fit.predict(*doses, debias=False) - truth) < SIGMAS * error


@pytest.mark.parametrize("name", ["fixed", "shift", "mixed"])
@pytest.mark.slow
def test_other_populations(fit, name):
    doses, dose = POLICIES[name]
    other = process(2000, 1, shift=0.5, carry=0.2)
    plain = fit.response(*doses, population=other[["base", "x1"]])
    assert_near(plain, intervened(dose, shift=0.5)["y"].mean())
    moved = fit.response(*doses, population=sk.Population(other.drop(columns="y"), True))
    assert_near(moved, intervened(dose, shift=0.5, carry=0.2)["y"].mean())


def test_a_small_population_adds_its_own_error(fit):
    other = process(20_000, 1)
    small, large = (fit.response(1, 0, 0, population=other[:n]).cov().item() for n in (40, 20_000))
    # Under these doses E(y | x1, base) has variance 1.5, which 40 rows estimate to within 25%.
    assert 0.4 < (small - large) / (1.5 / 40) < 1.9


def test_subgroup(fit):
    truth = intervened(fixed(1, 0, 0)).query("x1 > 0")["y"].mean()
    assert_near(fit.response(1, 0, 0, subgroup=lambda x: x["x1"] > 0), truth)


@pytest.mark.parametrize("debias", [True, False])
@pytest.mark.parametrize("period", [0, 1, 2])
def test_derivatives_equal_finite_differences(fit, period, debias):
    doses, step = np.array([0.4, -0.3, 0.6]), 1e-3 * np.eye(3)[period]
    up, down = (fit.predict(*(doses + h), debias=debias) for h in (step, -step))
    slope = fit.predict(*doses, debias=debias, derivative=True, wrt=f"d{period + 1}")
    assert slope == pytest.approx((up - down) / 2e-3, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("kernel", [None, sk.kernels.Matern(nu=2.5) + sk.kernels.Linear()])
def test_derivatives_of_effects_with_a_heavy_tailed_dose(method, kernel):
    study = sk.datasets.simulate_mediation(300)
    data = study.data.assign(d=np.sinh(3 * study.data["d"]) ** 3 / 1e4 + study.data["d"])
    fit = sk.Mediation(data, **study.roles).fit(method, kernels=kernel and {"d": kernel})
    up, down = (fit.effects(0, 0.7 + h).estimate for h in (1e-4, -1e-4))
    slopes = fit.effects(0, 0.7, derivative=True).estimate
    np.testing.assert_allclose(slopes, (up - down) / 2e-4, atol=1e-4)


def test_derivatives_are_refused_where_there_are_none():
    study = sk.datasets.simulate_mediation(200, binary=True)
    with pytest.raises(sk.DataError, match="discrete"):
        sk.Mediation(study.data, **study.roles).fit().predict(0, 1, derivative=True)
    study = sk.datasets.simulate_mediation(200)
    for method in "auto", "paper":
        rough = {"d": sk.kernels.Matern(nu=0.5)}
        fit = sk.Mediation(study.data, **study.roles).fit(method, kernels=rough)
        with pytest.raises(ValueError, match="derivative"):
            fit.predict(0, 1, derivative=True)


def test_plain_calls_in_disguise(fit):
    plain, data = fit.predict(0.5, 0.5, 0.5), process(2500, 0)
    assert fit.predict(lambda history: 0.5) == pytest.approx(plain, abs=1e-8)
    assert fit.predict(sk.Randomized({0.5: 1})) == pytest.approx(plain, abs=1e-8)
    for population in data, sk.Population(data, transitions=True):
        assert fit.predict(0.5, 0.5, 0.5, population=population) == pytest.approx(plain, abs=1e-6)
    assert fit.predict(sk.Natural()) == pytest.approx(data["y"].mean(), abs=1e-8)
    shift = fit.predict(sk.Shift(0.3))
    assert fit.predict(sk.Shift(0.3), population=data) == pytest.approx(shift, abs=1e-6)


def test_markov_refuses_a_rule_that_reads_older_history():
    fit = sk.GFormula(process(200, 0), **ROLES, markov=True).fit()
    with pytest.raises(sk.DataError, match="older history"):
        fit.predict(0, 0, lambda history: history["x1"])


@pytest.mark.slow
def test_distributions_under_policies_and_populations(fit):
    other = process(2000, 1, shift=0.5)
    for doses, dose in POLICIES["fixed"], POLICIES["shift"]:
        truth = intervened(dose, shift=0.5)["y"]
        found, at = fit.distribution(*doses, population=other), truth.quantile([0.1, 0.5, 0.9])
        ess = fit.response(*doses, population=other).to_frame()["ess"].item()
        # A share estimated from `ess` rows has a standard error of at most 1 / (2 √ess).
        assert abs(found.cdf(at) - [0.1, 0.5, 0.9]).max() < SIGMAS / (2 * np.sqrt(ess))


def herding_case(name):
    """Return a fit at n = 3,000, doses, and draws from the true counterfactual distribution."""
    rng, size = np.random.default_rng(1), 100_000
    if name == "mediation":
        study = sk.datasets.simulate_mediation(3000)
        x, (u, v) = rng.uniform(-1.5, 1.5, size), rng.uniform(-2, 2, (2, size))
        return sk.Mediation(study.data, **study.roles), (0, 1), 0.55 + 0.54 * x + 0.8 * v + u
    if name == "time_varying":
        study = sk.datasets.simulate_time_varying(3000)
        x, w, e = rng.normal(size=(3, size))
        truth = study.truth(0.5, 0.5) + 0.85 * x + 1.7 * (0.25 * x + 0.5 * w) + e
        return sk.GFormula(study.data, **study.roles), (0.5, 0.5), truth

    def outcome(x, d):
        return rng.choice([-2, 2], len(x)) + d + 0.3 * x + 0.4 * rng.normal(size=len(x))

    x = rng.normal(size=3000)
    d = 0.4 * x + rng.normal(size=3000)
    data = pd.DataFrame({"x": x, "d": d, "y": outcome(x, d)})
    model = sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x"])
    return model, (0.5,), outcome(rng.normal(size=size), 0.5)


@pytest.mark.parametrize("name", ["mediation", "time_varying", "bimodal"])
def test_herded_points_match_the_true_distribution(name):
    model, doses, truth = herding_case(name)
    found = model.fit().distribution(*doses)
    herded = found.sample(500)
    assert stats.ks_2samp(herded, truth).statistic < 0.07  # the accuracy that the docs promise
    grid, drawn = (
        np.quantile(truth, np.linspace(0.01, 0.99, 99)),
        np.random.default_rng(0).random(500),
    )
    herded_miss, random_miss = (
        abs(found.kernel(grid, points).mean(axis=1) - found.embedding(grid)).max()
        for points in (herded, found.quantile(drawn))
    )
    assert herded_miss < random_miss


def test_sequential_mediation_on_its_diagonal_is_the_g_formula():
    data = process(2500, 0).assign(m3=np.random.default_rng(5).normal(size=2500))
    roles = ROLES | {"covariates": [["x1"], [], ["x3"]], "mediators": [["x2"], [], ["m3"]]}
    fit = sk.SequentialMediation(data, **roles).fit()
    assert_near(fit.response((0.5, 0, 1), (0.5, 0, 1)), intervened(fixed(0.5, 0, 1))["y"].mean())
    # x2 falls by 0.4 for each unit of d1, and moves y by 1 itself and by 0.8 × 0.5 through x3.
    assert_near(fit.effects((0, 0, 0), (1, 0, 0)), [2.5 - 0.56, 2.5, -0.56])


def test_a_weak_interaction_is_not_pruned_from_a_rule():
    def z_score(seed):
        *x, noise, other = np.random.default_rng(seed).normal(size=(6, 1000))
        d = x[0] / 2 + noise
        data = pd.DataFrame(np.transpose(x)).assign(d=d, y=d * (0.5 + 0.1 * x[1]) + x[0] + other)
        fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[0, 1, 2, 3]).fit()
        row = fit.contrast(lambda h: np.sign(h[1]), lambda h: -np.sign(h[1])).to_frame().iloc[0]
        return (row["estimate"] - 0.2 * np.sqrt(2 / np.pi)) / row["std_error"]

    # Pruning makes the scores average -3; the mean of nine honest ones has an error of 1/3.
    assert abs(np.mean([z_score(seed) for seed in range(9)])) < SIGMAS / 3


def test_markov_transitions_see_the_baseline():
    b, x1, d1, x2, d2, x3, d3, y = np.random.default_rng(0).normal(size=(8, 2000))
    data = pd.DataFrame({"base": b, "x1": x1, "d1": d1, "x2": x2, "d2": d2, "d3": d3})
    data = data.assign(x3=b**2 + x3 / 2, y=b**2 + x3 / 2 + d3 + y)
    fit = sk.GFormula(data, **ROLES, markov=True).fit()
    wide = {"subgroup": lambda x: abs(x["base"]) > 1}
    error = fit.response(0, 0, 0, **wide).to_frame()["std_error"].item()
    assert (
        abs(fit.predict(0, 0, 0, debias=False, **wide) - 2.525) < SIGMAS * error
    )  # E(b² | |b| > 1)


def test_calls_that_would_be_misread_are_refused(fit):
    data = process(200, 1)
    with pytest.raises(sk.DataError, match="each row alone"):
        fit.predict(0, 0, lambda h: h["d3"].median(), population=sk.Population(data, True))
    for doses in [(0, 0, 0), (1, 1, 1), (2, 2, 2)], pd.DataFrame(np.eye(3)):
        with pytest.raises(ValueError, match="by row or by period"):
            fit.contrast(doses, (0, 0, 0))
    single = sk.GFormula(data, outcome="y", treatments=["d1"], covariates=["x1"]).fit()
    with pytest.raises(sk.DataError, match="no transitions"):
        single.predict(sk.Natural(), population=sk.Population(data, True))


def test_doses_between_a_few_values_are_flagged():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.choice([0, 10, 20], 300), "y": rng.normal(size=300)})
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=[]).fit()
    assert not fit.response(sk.Shift(4, upper=20)).supported.any()
    assert not fit.response(10, derivative=True).supported.any()
    assert fit.response(sk.Shift(10, upper=20)).supported.all()


# A slope of 0.6 is weak enough to be smoothed away, and one of 3 is too strong to be missed.
@pytest.mark.parametrize("slope", [0.6, 3])
def test_a_mostly_zero_dose_can_bend_among_its_other_values(slope):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 10))
    d = np.where(rng.random(3000) < 0.85, 0, rng.exponential(size=3000))
    y = slope * np.minimum(d, 0.5) + np.sin(2 * x[:, 0]) * x[:, 1] + rng.normal(size=3000)
    data = pd.DataFrame(x).assign(d=d, y=y)
    fit = sk.GFormula(data, outcome="y", treatments=["d"], covariates=list(range(10))).fit()
    # The strong effect needs a large correction, which widens its error. It must still exclude 0.
    assert_near(fit.contrast([0.5, 2.0], 0.05), 0.45 * slope, max(0.25, 0.45 * slope / SIGMAS))
    # Under 150 units lie near either dose, so an honest error is above 1 / √150.
    assert fit.contrast(0.5, 0.05).to_frame()["std_error"].item() > 0.08


def test_a_stratum_that_was_never_treated_is_flagged():
    rng = np.random.default_rng(0)
    z = rng.random(600) < 0.4
    data = pd.DataFrame({"z": z, "a": ~z & (rng.random(600) < 0.5), "y": rng.normal(size=600)})
    fit = sk.GFormula(data, outcome="y", treatments=["a"], covariates=["z"]).fit()
    assert not fit.contrast(1, 0, population=data[z]).supported.any()
    assert not fit.contrast(1, 0).supported.any()
    assert fit.contrast(1, 0, population=data[~z]).supported.all()

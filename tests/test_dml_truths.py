"""Each extension of `dml()` against a known truth, and both estimators against other tools."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
SIZES = {"auto": 1500, "paper": 600}
# Few true propensities here are under 0.1, but the paper's estimates can reach zero.
TRIM = {"auto": 0.01, "paper": 0.1}


def panel(n: int, seed: int = 0, centre: float = 0, response: float = 1) -> pd.DataFrame:
    """Draw three periods. Each covariate is `response` times the last dose, plus half the last."""
    rng, columns = np.random.default_rng(seed), {}
    x = rng.normal(centre, size=n)
    for t in 1, 2, 3:
        d = (rng.random(n) < expit(0.6 * x - 0.3)).astype(int)
        columns |= {f"x{t}": x, f"d{t}": d}
        x = 0.5 * x + response * d + rng.normal(size=n)
    frame = pd.DataFrame(columns)
    noise = rng.normal(size=n)
    return frame.assign(
        y2=frame.eval("x1 + x2 + d2 + d2 * x1") + noise,
        y3=frame.eval("x1 + x3 + d3") + noise,
        y_mediated=frame.eval("x1 + x2 + d1") + noise,
    )


def truth(d1: Any, d2: Any, centre: float = 0, response: float = 1) -> Any:
    """Return the mean of y2, where x1 has mean `centre`; or at centre 0, that of y_mediated."""
    return centre + (0.5 * centre + response * d1) + d2 + d2 * centre


def two_periods(data: pd.DataFrame, **options: Any) -> sk.GFormula:
    roles: Any = {"outcome": "y2", "treatments": ["d1", "d2"], "covariates": [["x1"], ["x2"]]}
    return sk.GFormula(data, **roles, **options)


def mediation(data: pd.DataFrame, **options: Any) -> sk.Mediation:
    return sk.Mediation(
        data, outcome="y_mediated", treatment="d1", mediators=["x2"], covariates=["x1"], **options
    )


D1, D2 = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])


def assert_near(result: sk.Estimates, expected: Any, method: str = "auto") -> None:
    """Allow four standard errors (missed once in 16,000), which must be small enough to tell."""
    table = result.to_frame()
    assert (abs(table["estimate"] - expected) < 4 * table["std_error"]).all(), table
    assert table["std_error"].median() < (0.25 if method == "auto" else 0.6), table


def assert_far(result: sk.Estimates, rival: Any) -> None:
    """Require that `assert_near` would refuse the answer to a rival question."""
    table = result.to_frame()
    assert (abs(table["estimate"] - rival) > 4 * table["std_error"]).any(), table


@pytest.fixture(scope="module", params=list(SIZES))
def fit(request: pytest.FixtureRequest) -> Any:
    return two_periods(panel(SIZES[request.param])).dml(
        request.param, folds=3, trim=TRIM[request.param]
    )


@pytest.fixture(params=list(SIZES))
def method(request: pytest.FixtureRequest) -> str:
    return str(request.param)


def test_subgroup(fit: Any) -> None:
    result = fit.response(D1, D2, subgroup=lambda x: x["x1"] > 0)
    assert_near(result, truth(D1, D2, centre=np.sqrt(2 / np.pi)), fit.method)


def test_population(fit: Any) -> None:
    other = panel(1000, seed=1, centre=0.5)[["x1"]]
    assert_near(fit.response(D1, D2, population=other), truth(D1, D2, 0.5), fit.method)


def test_a_small_population_adds_its_own_error(fit: Any) -> None:
    few = panel(20, seed=1)[["x1"]]
    variances = [
        fit.response(1, 1, population=other).to_frame()["std_error"][0] ** 2
        for other in (few, pd.concat([few] * 500))
    ]
    # The mean given x1 has slope 2.5. An estimate of it within 30% keeps this within a factor of 2.
    assert 0.5 < -np.diff(variances)[0] / (2.5**2 * few["x1"].var() / 20) < 2


def test_population_with_transitions(fit: Any) -> None:
    # A lower x1 and a weaker response both lower the means, so the two changes cannot cancel.
    frame = panel(fit.n, 1, -0.4, 0.2)[["x1", "d1", "x2"]]
    other = sk.Population(frame, transitions=True)
    result = fit.response(D1, D2, population=other)
    assert_near(result, truth(D1, D2, -0.4, 0.2), fit.method)
    assert_far(result, truth(D1, D2))
    # The transitions alone cut the effect of d1 by 0.8, which the paper's errors could hide. The
    # plug-in means are steadier, and must show a cut that is nearer to 0.8 than to none.
    moved, kept = (fit.predict(D1, D2, population=p, debias=False) for p in (other, frame))
    assert (kept - moved) @ (D1 - 0.5) == pytest.approx(0.8, abs=0.4)


def test_mediation_with_transitions(method: str) -> None:
    other = sk.Population(panel(SIZES[method], 1, response=0.2), transitions=True)
    result = (
        mediation(panel(SIZES[method]))
        .dml(method, folds=3, trim=TRIM[method])
        .response(D1, D2, population=other)
    )
    assert_near(result, truth(D1, D2, response=0.2), method)


def test_the_shift_is_corrected_when_the_regressions_are_wrong() -> None:
    # A huge penalty leaves only lines, which miss the product of d2 and x1.
    fit = two_periods(panel(4000)).dml(folds=2, penalty=1e6)
    for transitions, response in (False, 1), (True, 0.2):
        other = sk.Population(panel(4000, 1, centre=0.7, response=0.2), transitions)
        expected = truth(D1, D2, 0.7, response)
        assert_near(fit.response(D1, D2, population=other), expected)
        plug_in = fit.predict(D1, D2, population=other, debias=False)
        assert abs(plug_in - expected).max() > 0.3


def assert_mixes_the_fixed_doses(fit: Any, lottery: sk.Randomized, **audience: Any) -> None:
    """The published moment is linear in the chances, so a lottery is an exact mixture."""
    if fit.method == "paper":
        chances = np.array([lottery.probabilities[dose] for dose in (0, 1)])
        mixture = fit.predict(D1, D2, **audience) @ (chances[D1] * chances[D2])
        assert fit.predict(lottery, **audience) == pytest.approx(mixture, abs=1e-8)


def test_policies(fit: Any) -> None:
    lottery = sk.Randomized({0: 0.25, 1: 0.75})
    assert_near(fit.response(lottery), truth(0.75, 0.75), fit.method)
    assert_mixes_the_fixed_doses(fit, lottery)
    # Treating those with x1 > 0 adds a half, and the mean of x1's positive part.
    rule: Callable[[pd.DataFrame], Any] = lambda history: (history["x1"] > 0).astype(int)  # noqa: E731
    assert_near(fit.response(1, rule), 1.5 + 1 / np.sqrt(2 * np.pi), fit.method)
    constant = fit.response(lambda h: np.ones(len(h), int)).to_frame()
    fixed = fit.response(1, 1).to_frame()
    np.testing.assert_allclose(
        constant[["estimate", "std_error"]], fixed[["estimate", "std_error"]]
    )


def test_a_policy_in_another_population(fit: Any) -> None:
    lottery, other = sk.Randomized({0: 0.25, 1: 0.75}), panel(500, seed=1, centre=0.5)[["x1"]]
    assert_near(fit.response(lottery, population=other), truth(0.75, 0.75, 0.5), fit.method)
    assert_mixes_the_fixed_doses(fit, lottery, population=other)
    # The population adds 1.125, which the paper's errors could hide. The plug-in means are
    # steadier, and must show a rise that is nearer to that than to none.
    there, here = (fit.predict(lottery, population=p, debias=False) for p in (other, None))
    assert there - here == pytest.approx(truth(0.75, 0.75, 0.5) - truth(0.75, 0.75), rel=0.5)


def test_checks_cover_policies_and_populations(fit: Any) -> None:
    natural, near, far = (
        report.to_frame().set_index("check")
        for report in (
            fit.check(sk.Natural()),
            *(fit.check(1, 1, population=panel(200, 1, centre)) for centre in (0, 4)),
        )
    )
    for report in natural, near:
        assert {"positivity", "balance", "calibration"} <= set(report.index)
    assert "population_overlap" not in natural.index
    assert [report.status["population_overlap"] for report in (near, far)] == ["ok", "warn"]


def test_the_natural_course_is_the_sample_mean(fit: Any) -> None:
    y, (row,) = panel(fit.n)["y2"], fit.response(sk.Natural()).to_frame().itertuples()
    assert (row.estimate, row.std_error) == pytest.approx((y.mean(), y.sem(ddof=0)), abs=1e-8)


@pytest.mark.parametrize("markov", [False, True])
def test_three_periods(method: str, markov: bool) -> None:
    model = sk.GFormula(
        panel(SIZES[method]),
        outcome="y3",
        treatments=["d1", "d2", "d3"],
        covariates=[["x1"], ["x2"], ["x3"]],
        markov=markov,
    )
    result = model.dml(method, folds=3, trim=TRIM[method]).response(D1, D2, D2)
    assert_near(result, 0.5 * D1 + D2 + D2, method)


def test_markov_forgets_what_is_older_than_the_last_period(method: str) -> None:
    rng, n = np.random.default_rng(0), 400
    (x2, noise, error), (d1, d2, d3) = rng.normal(size=(3, n)), rng.integers(2, size=(3, n))
    x3 = d1 - 0.5 + noise  # the first dose skips a period, which the Markov property rules out
    columns = {"d1": d1, "x2": x2, "d2": d2, "x3": x3, "d3": d3, "y": x3 + error / 10}
    roles: Any = {"treatments": ["d1", "d2", "d3"], "covariates": [[], ["x2"], ["x3"]]}
    for markov, effect in (False, 1), (True, 0):
        model = sk.GFormula(pd.DataFrame(columns), outcome="y", markov=markov, **roles)
        for fit in model.fit(method), model.dml(method, folds=2, trim=TRIM[method]):
            before, after = fit.predict([[0], [1]], D1, D2, debias=False).mean(axis=1)
            # Nearer to its own answer than to the other: five errors of a difference in means.
            assert after - before == pytest.approx(effect, abs=0.5)


def test_several_levels(method: str) -> None:
    rng, n = np.random.default_rng(0), SIZES[method]
    x, labels = rng.normal(size=n), np.array(["none", "some", "much"])
    code = np.digitize(0.7 * x + rng.logistic(size=n), [-0.8, 0.8])
    m = 0.4 * code + 0.5 * x + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "d": labels[code], "m": m, "y": rng.normal(x + m + (code == 1))})
    model = sk.Mediation(data, outcome="y", treatment="d", mediators=["m"], covariates=["x"])
    result = model.dml(method, folds=3, trim=TRIM[method]).response(labels[:, None], labels)
    assert_near(result, (0.4 * np.arange(3)[:, None] + [0, 1, 0]).ravel(), method)


def test_weights(method: str) -> None:
    data = panel(2 * SIZES[method])
    chance = np.where(data["y_mediated"] > 1, 0.8, 0.25)  # sampling on the outcome itself
    sample = data.assign(w=1 / chance)[np.random.default_rng(1).random(len(data)) < chance]
    assert_near(
        mediation(sample, weights="w").dml(method, folds=3, trim=TRIM[method]).response(D1, D2),
        D1 + D2,
        method,
    )


def test_clusters_of_copies_are_no_more_precise_than_their_originals() -> None:
    data = panel(400)
    copies = data.loc[data.index.repeat(4)].reset_index(names="unit")
    single, clustered = (
        model.dml(folds=3).response(D1, D2)
        for model in (mediation(data), mediation(copies, cluster="unit"))
    )
    assert_near(clustered, D1 + D2)
    ratio = clustered.to_frame()["std_error"] / single.to_frame()["std_error"]
    assert 0.75 < ratio.mean() < 1.33  # ignoring the clusters would give a half


def test_censoring(method: str) -> None:
    data, rng = panel(SIZES[method] * 3 // 2), np.random.default_rng(1)
    data["lost1"] = rng.random(len(data)) < expit(data["x1"] - 2)
    data["lost2"] = data["lost1"] | (rng.random(len(data)) < expit(0.7 * data["x2"] - 2))
    data.loc[data["lost1"], ["x2", "d2", "y_mediated"]] = np.nan
    data.loc[data["lost2"], "y2"] = np.nan
    for model in (
        two_periods(data, censoring=["lost1", "lost2"]),
        mediation(data, censoring="lost1"),
    ):
        assert_near(model.dml(method, folds=3, trim=TRIM[method]).response(D1, D2), D1 + D2, method)


@pytest.mark.parametrize(
    ("method", "penalty"), [("auto", "loocv"), ("auto", 1e6), ("paper", "loocv")]
)
def test_sequential_mediation(method: str, penalty: Any) -> None:
    rng, n = np.random.default_rng(0), SIZES[method]
    x1 = rng.normal(size=n)
    d1 = 1 * (rng.random(n) < expit(0.5 * x1))
    m1 = rng.normal(0.5 * d1 + 0.3 * x1)
    x2 = rng.normal(0.4 * d1 + 0.5 * m1)
    d2 = 1 * (rng.random(n) < expit(0.5 * x2))
    m2 = rng.normal(0.5 * d2 + 0.3 * x2)
    y = rng.normal(d2 + m2 + x2 + d1 * m1)
    model = sk.SequentialMediation(
        pd.DataFrame({"x1": x1, "d1": d1, "m1": m1, "x2": x2, "d2": d2, "m2": m2, "y": y}),
        outcome="y",
        treatments=["d1", "d2"],
        mediators=[["m1"], ["m2"]],
        covariates=[["x1"], ["x2"]],
    )
    fit = model.dml(method, folds=3, penalty=penalty, trim=TRIM[method])
    # The mediators follow D1; the covariate and the outcome follow D2.
    expected = D2 + 0.5 * D1 + 1.3 * (0.4 * D2 + 0.25 * D1) + 0.5 * D1 * D2
    assert_near(fit.response((D1, D1), (D2, D2)), expected, method)
    # The paper's errors could hide an exchange of the two roles, which would turn this gap of 0.7
    # round. The plug-in means are steadier, and must be nearer to it than to its opposite.
    _, direct, indirect, _ = fit.predict((D1, D1), (D2, D2), debias=False)
    assert direct > indirect


# Other tools' answers. Estimates from the same data should differ by less than their own error.

ESTIMATORS = pytest.mark.parametrize("estimator", ["fit", "dml"])


def assert_agrees(row: Any, estimate: float, std_error: float, errors: float = 1) -> None:
    assert abs(row["estimate"] - estimate) < errors * std_error, row


@ESTIMATORS
def test_jobs_ii_agrees_with_r_mediate(shared_data: Path, estimator: str) -> None:
    covariates = [
        "depress1",
        "econ_hard",
        "sex",
        "age",
        "occp",
        "marital",
        "nonwhite",
        "educ",
        "income",
    ]
    model = sk.Mediation(
        pd.read_csv(shared_data / "jobs_ii.csv"),
        outcome="depress2",
        treatment="treat",
        mediators=["job_seek"],
        covariates=covariates,
    )
    table = getattr(model, estimator)().effects(0, 1).to_frame().set_index("effect")
    # A whole error would admit zero. In a trial both tools are near the difference in adjusted
    # means, and errors of 0.042 and 0.041 leave their difference one of √(0.042² − 0.041²) = 0.009.
    assert_agrees(table.loc["total"], -0.051, 0.041, errors=0.5)
    assert_agrees(table.loc["direct"], -0.040, 0.041, errors=0.5)
    # The mediator's slope is free to bend here and not in R, which adds an error as large as R's.
    assert_agrees(table.loc["indirect"], -0.012, 0.008, errors=1.96)
    assert table["estimate"]["indirect"] < 0
    assert table["std_error"]["total"] == pytest.approx(0.041, rel=0.25)


@ESTIMATORS
def test_nhefs_quitting_agrees_with_doubleml_and_r(estimator: str) -> None:
    pytest.importorskip("causaldata")
    study = sk.datasets.load_nhefs("quit")
    model = sk.GFormula(
        study.data, outcome="wt82_71", treatments=["qsmk"], covariates=[study.roles["covariates"]]
    )
    weight = getattr(model, estimator)().contrast(1, 0).to_frame().iloc[0]
    assert_agrees(weight, 3.42, 0.53)
    assert weight["std_error"] == pytest.approx(0.53, rel=0.25)
    effects = getattr(sk.Mediation(study.data, **study.roles), estimator)().effects(0, 1).to_frame()
    # R's `mediate`, 1.05 (0.43), and `medDML`, 2.10 (0.53), disagree; so either interval will do.
    assert 1.05 - 1.96 * 0.43 < effects["estimate"][2] < 2.10 + 1.96 * 0.53


def test_nhefs_cutting_down_agrees_with_r() -> None:
    pytest.importorskip("causaldata")
    study = sk.datasets.load_nhefs()
    model = sk.Mediation(study.data, **study.roles)
    # R's `mediate` fits lines and finds 0.45 (0.18). A huge penalty leaves lines here too.
    crossed, after = model.fit(penalty=1e6).predict([0, -20], -20, debias=False)
    assert_agrees({"estimate": after - crossed}, 0.45, 0.18)
    # If the lines are right they are efficient, so curves differ from them by noise whose variance
    # is the difference of the two variances (Hausman's argument).
    indirect = model.fit().effects(0, -20).to_frame().iloc[2]
    assert_agrees(indirect, 0.45, np.sqrt(indirect["std_error"] ** 2 - 0.18**2), errors=1.96)
    assert indirect["std_error"] < 0.45

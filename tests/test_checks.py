"""Each check warns on a design built to break its assumption, and seldom on a sound one."""

import pickle
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import seqkernel as sk
from benchmarks.designs import DESIGNS
from seqkernel.chain.paths import Path

pytestmark = pytest.mark.filterwarnings("error::seqkernel.SupportWarning")
UNTESTABLE = {"no_interference", "exchangeability", "cross_world", "transportability", "censoring"}


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    plt.close("all")


def noise(seed: int, n: int = 800) -> pd.DataFrame:
    """Return independent standard normal columns."""
    names = ["x", "z", "v", "d", "d2", "d3", "m", "y"]
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, len(names))), columns=names)


def one_period(data: Any, **options: Any) -> Any:
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=["x", "z"], **options)


def mediation(data: Any) -> Any:
    return sk.Mediation(data, outcome="y", treatment="d", mediators=["m"], covariates=["x"])


def three_periods(data: pd.DataFrame, markov: bool = True) -> Any:
    doses, covariates = ["d", "d2", "d3"], [["x"], ["z"], ["v"]]
    return sk.GFormula(data, outcome="y", treatments=doses, covariates=covariates, markov=markov)


def verdicts(report: Any) -> Any:
    return report.to_frame().set_index("check")


def report(model: Any, *doses: Any, **keywords: Any) -> Any:
    return model.fit().check(*doses, **keywords)


BROKEN: dict[str, Callable[[pd.DataFrame], Any]] = {
    "positivity: outside the range": lambda f: report(one_period(f), 6.0),
    "positivity: dose set by x": lambda f: report(one_period(f.assign(d=f.x + 0.1 * f.d))),
    "positivity: threshold": lambda f: report(one_period(f.assign(d=f.x > 0))),
    "positivity: slanted threshold": lambda f: report(one_period(f.assign(d=f.x > f.z))),
    "positivity: one level always treated": lambda f: report(
        one_period(f.assign(z=np.where(f.z > 1.5, "a", "b"), d=(f.z > 1.5) | (f.d > 0)))
    ),
    "positivity: policy": lambda f: report(one_period(f), sk.Shift(3)),
    "mediator_overlap: continuous": lambda f: report(mediation(f.assign(m=f.m + 4 * f.d))),
    "mediator_overlap: discrete": lambda f: report(
        mediation(f.assign(d=f.d > 0, m=(f.d > 0) & (f.m > -0.5)))
    ),
    "balance: dose set by x": lambda f: report(one_period(f.assign(d=f.x + 0.01 * f.d)), 1.0),
    "calibration: huge penalty": lambda f: (
        one_period(f.assign(y=f.y + f.d**2)).fit(penalty=1e3).check()
    ),
    "calibration: paper": lambda f: one_period(f.assign(y=f.y + 5)).fit("paper", penalty=1).check(),
    "markov: line": lambda f: report(three_periods(f.assign(v=f.v + 0.3 * f.d))),
    "markov: square": lambda f: report(three_periods(f.assign(v=f.v + 0.3 * f.x**2))),
    "markov: product": lambda f: report(three_periods(f.assign(v=f.v + 0.4 * f.x * f.z))),
    "markov: spread": lambda f: report(three_periods(f.assign(v=f.v * np.exp(0.4 * f.x)))),
    "population_overlap: shifted": lambda f: report(one_period(f), population=f.assign(x=f.v + 3)),
    "population_overlap: new mixture": lambda f: report(
        one_period(f.assign(z=f.x + 0.2 * f.z)), population=f.assign(x=0.9 * f.v, z=-0.9 * f.v)
    ),
    "population_overlap: transitions": lambda f: report(
        mediation(f), population=sk.Population(f.assign(m=f.v + 3), transitions=True)
    ),
    "censoring: always lost": lambda f: report(
        one_period(f.assign(lost=f.x > 0.7), censoring=["lost"])
    ),
}
SOUND = [
    "mediation",
    "time_varying_1",
    "time_varying_10",
    "binary_mediation",
    "binary_time_varying",
    "feedback_3",
    "clusters",
    "weights",
    "dropout",
    "skewed_noise",
    "rare_outcome",
    "time_varying_mediators",
]


def warns(design: str, seed: int) -> bool:
    return bool(verdicts(BROKEN[design](noise(seed))).status[design.split(":")[0]] == "warn")


@cache
def alarms(design: str, seed: int) -> bool:
    assumed = {"markov": True} if design == "feedback_3" else {}
    status = verdicts(report(DESIGNS[design](1000, seed).build(**assumed))).status
    assert set(status[status.index.isin(UNTESTABLE)]) <= {"untestable", "warn"}
    return bool((status == "warn").any())


@pytest.mark.parametrize("design", BROKEN)
def test_a_broken_assumption_warns(design: str) -> None:
    assert warns(design, 0)


@pytest.mark.slow
def test_sound_designs_seldom_warn() -> None:
    # At a rate of one in ten, more than 4 of 12 would happen in 0.4% of runs.
    assert sum(alarms(design, 0) for design in SOUND) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("design", BROKEN)
def test_power(design: str) -> None:
    assert np.mean([warns(design, seed) for seed in range(10)]) >= 0.9


@pytest.mark.slow
def test_false_alarm_rates() -> None:
    counts = {design: sum(alarms(design, seed) for seed in range(20)) for design in SOUND}
    assert sum(counts.values()) <= 0.1 * 20 * len(SOUND), counts
    assert max(counts.values()) <= 6, counts  # at one in ten, 7 of 20 has probability 0.002


def test_markov_warns_only_if_assumed() -> None:
    data = noise(1, 400).assign(v=lambda f: f.v + f.x)
    found = verdicts(report(three_periods(data, markov=False))).loc["markov"]
    assert found.status == "ok"
    assert "v depends on x" in found.detail
    assert "restricts nothing" in verdicts(report(one_period(data))).detail["markov"]


def test_no_effect_only_informs() -> None:
    data = noise(2, 400).assign(y=lambda f: f.y + f.d**2)
    found = verdicts(report(one_period(data))).loc["no_effect"]
    assert found.status == "ok" and found.detail.startswith("The status is not a verdict")
    assert "evidence that d affects y (p < 0.001)" in found.detail


@pytest.mark.parametrize("mediated", [False, True])
def test_no_effect_sees_a_trend_that_only_like_units_show(mediated) -> None:
    """The history explains 90% of the dose, and least squares puts its slope 5 errors from zero."""
    data = noise(4, 500).assign(d=lambda f: 3 * f.x + f.d)
    data["y"] += data.x + 5 * data.d / np.sqrt(500)
    roles = {"outcome": "y", "treatment": "d", "mediators": ["v"], "covariates": ["x"]}
    model = sk.Mediation(data, **roles) if mediated else one_period(data)
    assert "is evidence" in verdicts(report(model)).detail["no_effect"]


@pytest.mark.slow
def test_no_effect_has_power_and_holds_its_level() -> None:
    """A slope of 4 errors must be found in 85% of runs. Each bound is 2.5 errors from its aim."""

    def found(seed: int, z: float) -> bool:
        data = noise(seed, 500).assign(y=lambda f: f.y + z * f.d / np.sqrt(500))
        return "is evidence" in verdicts(report(one_period(data))).detail["no_effect"]

    assert np.mean([found(seed, 4) for seed in range(100)]) > 0.76
    assert np.mean([found(seed, 0) for seed in range(100, 300)]) < 0.089


def no_effect_p(model: Any) -> float:
    return float(re.search(r"p [<=] ([\d.]+)", verdicts(report(model)).detail["no_effect"])[1])


@pytest.mark.parametrize("design", [{"weights": "w"}, {"cluster": "site"}])
def test_no_effect_does_not_trust_a_few_residuals_that_happen_to_agree(design) -> None:
    """Four units or sites decide the means, and their arms could be dealt in only six ways."""
    data = noise(5, 400).assign(site=np.r_[np.repeat(range(4), 80), 4 + np.arange(80) // 4])
    if "weights" in design:
        data = data.assign(d=data.index % 2, w=np.where(data.index < 4, 500, 1))
        data.loc[:3, ["x", "z", "y"]] = np.outer([-1, 1, -1, 1], [0, 0, 1])
    else:
        data["d"], shared = data.site % 2, np.r_[-0.5, 0.5, -0.5, 0.5, noise(6, 20).y]
        data["y"] = 0.3 * data.y + shared[data.site]
    assert no_effect_p(one_period(data, **design)) > 0.001


def test_assumptions_follow_the_question() -> None:
    data = noise(3, 300)
    fit = one_period(data).fit()
    assert "stronger" in verdicts(fit.check(sk.Shift(0.2))).detail["exchangeability"]
    plain = verdicts(fit.check(lambda h: 0.2 * h.x, population=data[["x", "z"]]))
    assert "stronger" not in plain.detail["exchangeability"]
    assert set(plain.status[plain.index.isin(UNTESTABLE)]) == {"untestable"}
    assert {"population_overlap", "transportability"} <= set(plain.index)
    sequential = report(DESIGNS["time_varying_mediators"](300, 0).build())
    assert "needs no cross-world" in verdicts(sequential).detail["cross_world"]


def test_a_gap_outside_the_question_is_no_fault() -> None:
    data = noise(4).assign(d=lambda f: (f.x > 0) | (f.d > 0))
    fit = one_period(data).fit()
    for doses, subgroup, status in (
        (False, None, "warn"),
        (True, None, "ok"),
        (sk.Natural(), None, "ok"),
        (False, lambda f: f.x < 0, "ok"),
    ):
        assert verdicts(fit.check(doses, subgroup=subgroup)).status["positivity"] == status


def test_dml_sees_a_gap() -> None:
    fit = one_period(noise(5).assign(d=lambda f: f.x > 0)).dml()
    assert verdicts(fit.check()).status["positivity"] == "warn"
    assert "folds" in fit.summary().as_text()


def test_paper_dml_is_calibrated_only_on_each_path() -> None:
    data = noise(7, 400).assign(d=lambda f: f.d > 0, m=lambda f: f.m + f.d, y=lambda f: f.y + f.m)
    with warnings.catch_warnings(action="ignore", category=sk.SupportWarning):  # of trimming
        found = verdicts(mediation(data).dml("paper", folds=2).check())
    assert found.status["calibration"] == "ok"  # off the path, the targets differ by 1
    assert "miss their target" not in found.detail["positivity"]  # dml() does not measure that


def test_overlap_names_both_of_two_levels() -> None:
    axes = report(one_period(noise(8, 200).assign(d=lambda f: f.d > 0))).plot(kind="overlap")
    labels = {label for ax in np.ravel(axes) for label in ax.get_legend_handles_labels()[1]}
    assert {"d = False", "d = True"} <= labels


def test_a_term_travels_without_its_table() -> None:
    inquiry = one_period(noise(9, 200)).fit()._inquiry
    (term,) = inquiry.estimator.terms(inquiry.scope({}, None, None), [Path(((0.0,),))])
    sent, block = pickle.dumps(term), term.rows.block
    assert block.y.tobytes() not in sent
    np.testing.assert_equal(pickle.loads(sent).values(block)[:4], term.values(block)[:4])


def test_balance_before_weighting_uses_survey_weights() -> None:
    data = noise(6, 300).assign(d=lambda f: f.x + f.d > 0, w=lambda f: np.exp(0.5 * f.x))
    table = report(one_period(data, weights="w"), True).balance().set_index("column")
    treated, everyone = (np.average(f.x, weights=f.w) for f in (data[data.d], data))
    assert table.before["x"] == pytest.approx((treated - everyone) / data.x.std(ddof=0), rel=1e-5)


def test_dask_agrees_with_pandas() -> None:
    dd = pytest.importorskip("dask.dataframe")
    data = noise(7, 300).assign(d=lambda f: f.d + f.x, g=np.arange(300) // 5)
    whole, split = (
        one_period(frame, cluster="g").fit() for frame in (data, dd.from_pandas(data, 3))
    )
    first, second = whole.check(), split.check()
    pd.testing.assert_frame_equal(first.balance(), second.balance(), atol=1e-4)
    assert list(first.to_frame().status) == list(second.to_frame().status)
    assert "60, by g" in split.summary().as_text()


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("design", ["population", "population_transitions", "dropout"])
def test_other_populations_and_dropout(design: str, method: str) -> None:
    study = DESIGNS[design](250, 0)
    fit = study.build().fit(method)
    other = sk.Population(DESIGNS[design](250, 1).data, transitions="transitions" in design)
    checks = fit.check(population=other)
    assert verdicts(checks).status["population_overlap"] == "ok"
    assert ("published estimator" in repr(checks)) == (method == "paper")
    assert "nan" not in repr(checks).split() + fit.summary().as_text().split()


def test_awkward_names_survive_every_form() -> None:
    names = {"x": "_cost $ <b>", "d": "50% & $more$", "m": 7, "y": "a_b\\c"}
    data = noise(8, 200).assign(m=lambda f: f.m > 0).rename(columns=names)
    fit = sk.Mediation(
        data, outcome=names["y"], treatment=names["d"], mediators=[7], covariates=[names["x"]]
    ).fit()
    checks = pickle.loads(pickle.dumps(fit.check()))
    assert list(checks.to_frame()) == ["check", "status", "detail"]
    for page in checks.summary(), fit.summary():
        assert names["d"] in page.as_text()
        assert "&lt;b&gt;" in page.as_html()
        assert "<b>" not in page.as_html()
        assert r"50\% \& \$more\$" in page.as_latex()
    for kind in "balance", "overlap":
        np.ravel(checks.plot(kind))[0].figure.canvas.draw()
        ax = plt.subplots()[1]
        assert checks.plot(kind, ax=ax) is ax
    with pytest.raises(ValueError, match="`kind` must be"):
        checks.plot("love")


def test_summary_compares_labels_and_does_not_warn() -> None:
    data = noise(9, 300)
    fit = one_period(data.assign(d=np.resize(["a", "b", "c"], 300))).fit()
    contrasts = fit.summary(level=0.8).tables[-1][1]
    expected = fit.contrast(["b", "c"], "a", level=0.8).to_frame()
    np.testing.assert_allclose(contrasts.conf_low, expected.conf_low)
    assert "weak" in one_period(data).fit().summary(9.0).as_text()


def test_a_model_without_covariates() -> None:
    model = sk.GFormula(noise(10, 100), outcome="y", treatments=["d", "d2"], covariates=[[], []])
    checks = report(model)
    assert verdicts(checks).status["balance"] == "ok"
    assert len(checks.plot("overlap")) == 2
    with pytest.raises(ValueError, match="no covariates"):
        checks.plot("balance")

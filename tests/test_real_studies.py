"""Weights, clusters, dropout and imputation, each where ignoring it is visibly wrong.

Errors are judged by z, the miss in standard errors. Over the runs of a test, a right estimator has
a mean z near 0 and a root mean square near 1. Rows of one run are strongly correlated, so the
bounds count each run once: three standard errors are 3/√RUNS for the mean, and 3/√(2 RUNS) for the
logarithm of the root mean square.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small_studies import MODELS, answers, assert_close, build, quietly, table

import seqkernel as sk
from benchmarks.designs import DESIGNS

RUNS = 20
MEAN, SPREAD = 3 / np.sqrt(RUNS), 3 / np.sqrt(2 * RUNS)


def misses(study):
    """Return the z of each mean and effect."""
    fit = study.build().fit()
    with quietly():
        tables = [question.answer(fit) for question in study.questions]
    return [((t["estimate"] - t["truth"]) / t["std_error"]).to_numpy() for t in tables]


def ignoring(study):
    """Return the study as an analyst would see it who knew nothing of its design."""
    return replace(study, data=study.data.dropna(), options={})


def rms(z):
    return np.sqrt(np.mean(np.square(z)))


@pytest.mark.parametrize(
    ("design", "n"),
    [
        pytest.param("weights", 800, marks=pytest.mark.slow),
        pytest.param("clusters", 900, marks=pytest.mark.slow),
        ("dropout", 800),
    ],
)
@pytest.mark.slow
def test_the_answer_is_right_and_its_error_is_honest(design, n, monkeypatch):
    """These truths are smooth, so the sampling error must be right without the allowance."""
    monkeypatch.setattr("seqkernel.chain.constants.ALLOWANCE", 0)
    studies = [DESIGNS[design](n, seed) for seed in range(RUNS)]
    for z in zip(*map(misses, studies), strict=True):
        assert abs(np.mean(z)) < MEAN and abs(np.log(rms(z))) < SPREAD
    assert np.log(rms([misses(ignoring(study))[0] for study in studies[:8]])) > SPREAD


@pytest.mark.parametrize("design", ["weights", "dropout"])
@pytest.mark.slow
def test_the_design_reaches_distributions(design):
    study = DESIGNS[design](4000, 0)
    means = study.questions[0].answer(fit := study.build().fit())
    middle = means.iloc[len(means) // 2]
    right, wrong = (
        abs(f.distribution(*middle.iloc[:2]).mean() - middle["truth"]) / middle["std_error"]
        for f in (fit, ignoring(study).build().fit())
    )
    assert right < 3 < wrong


@pytest.mark.parametrize("design", ["weights", "dropout"])
def test_the_design_reaches_the_published_method(design):
    study = DESIGNS[design](1200, 0)
    with quietly():
        right, wrong = (
            study.questions[0].answer(s.build().fit("paper")).eval("estimate - truth").median()
            for s in (study, ignoring(study))
        )
    assert abs(right) < abs(wrong) / 2


@pytest.mark.parametrize("model", MODELS)
def test_five_copies_in_a_cluster_count_once(model):
    data = table(150).assign(unit=range(150))
    copies = pd.concat([data] * 5)
    once, clustered = build(model, data).fit(), build(model, copies, cluster="unit").fit()
    expected = answers(model, once)
    assert_close(answers(model, clustered), expected, 0.01)  # the same fit, but for rounding
    unclustered = answers(model, build(model, copies).fit())[:, 1]  # it can interpolate the copies
    # Five times the rows would give 0.45 of the errors, apart from the allowance for bias.
    assert (unclustered < expected[:, 1]).all() and np.median(unclustered / expected[:, 1]) < 0.67
    if model != "SequentialMediation":
        with quietly():
            a, b = (fit.distribution(0, 0.5).cdf(data["y"]) for fit in (once, clustered))
        assert np.abs(a - b).max() < 0.04  # the CDF's own error is about 0.1


def test_clusters_widen_the_bands():
    study = DESIGNS["clusters"](900, 0)
    clustered, naive = (
        study.questions[0].answer(s.build().fit()).eval("band_high - band_low")
        for s in (study, ignoring(study))
    )
    assert (clustered > 1.3 * naive).all()


def test_pooling_imputations_from_mice():
    pytest.importorskip("statsmodels", "0.15", "older imputers take no generator")
    from statsmodels.imputation.mice import MICEData

    study, rng = DESIGNS["full_mediation"](1000, 0), np.random.default_rng(0)
    gaps = rng.random(1000) < np.where(study.data["y"] > 0, 0.7, 0.1)
    data = study.data.assign(x1=study.data["x1"].mask(gaps))
    imputer, results = MICEData(data, rng=rng), []
    for _ in range(6):
        imputer.update_all(3)
        results.append(sk.Mediation(imputer.data, **study.roles).fit().response(0, 0))
    pooled, each = sk.pool(results).to_frame().iloc[0], pd.concat(r.to_frame() for r in results)
    within, between = np.mean(each["std_error"] ** 2), each["estimate"].var()
    assert pooled["estimate"] == pytest.approx(each["estimate"].mean())
    assert pooled["std_error"] ** 2 == pytest.approx(within + 7 / 6 * between) and between > 0
    complete = sk.Mediation(data.dropna(), **study.roles).fit().predict(0, 0)
    assert abs(pooled["estimate"]) < 3 * pooled["std_error"] < abs(complete)  # the truth is 0

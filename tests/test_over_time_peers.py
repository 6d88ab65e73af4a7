"""Risks and trajectories on real data, beside the answers of pygformula 1.1.6 and lmtp 1.5.3.

Each answer is a risk at the last period with its standard error. Two tools' estimates from the same
rows differ by less than independent ones would, so twice the root of the sum of their variances is
a generous 95% bound.
"""

import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs

import seqkernel as sk

LONG = {"id": "id", "time": "t0", "treatment": "A", "outcome": sk.Event("Y", competing="D")}
pytestmark = pytest.mark.filterwarnings("error::seqkernel.SupportWarning")


def agrees(result, *answers):
    row = result.to_frame().iloc[-1]
    return all(abs(row["estimate"] - v) < 2 * np.hypot(row["std_error"], e) for v, e in answers)


@pytest.mark.slow
def test_framingham(shared_data):
    roles = {"covariates": ["bmi", "chol", "cigs", "diab", "meds"], "baseline": ["age", "female"]}
    long = pd.read_csv(shared_data / "framingham_long.csv")
    fit, natural = sk.GFormula.from_long(long, **LONG, **roles, censoring="C").fit(), sk.Natural()
    assert agrees(fit.response(natural), (0.212, 0.005), (0.207, 0.006))
    assert agrees(fit.contrast(sk.Shift(-10, lower=120), natural), (-0.027, 0.002), (-0.022, 0.004))
    assert agrees(fit.contrast(sk.Clip(upper=140), natural), (-0.031, 0.003))
    assert agrees(fit.response(sk.Always(120)), (0.156, 0.006))
    assert agrees(fit.response(sk.Always(160)), (0.267, 0.007))


@pytest.mark.slow
def test_pygformulas_example_warns_where_nobody_stays_untreated(shared_data):
    long = pd.read_csv(shared_data / "gf_basicdata.csv")
    fit = sk.GFormula.from_long(long, **LONG, covariates=["L1", "L2"], baseline=["L3"]).fit()
    assert fit.predict(sk.Natural(), at=6) == pytest.approx(long["Y"].sum() / long["id"].nunique())
    assert agrees(fit.response(sk.Always(1)), (0.214, 0), (0.184, 0.024))
    with pytest.warns(sk.SupportWarning, match="fewer than 5 units with a like dose"):
        never = fit.response(sk.Always(0))
    assert never.supported[0] and not never.supported[-2:].any()


def test_the_prostate_trial_matches_aalen_johansen_in_each_arm(shared_data):
    trial, cause = pd.read_csv(shared_data / "prostate_byar.csv"), "dead - prostatic ca"
    others = set(trial["status"]) - {cause, "alive"}
    death = sk.EventTime(
        "dtime", "status", times=60, event=cause, competing=others, censored="alive"
    )
    fit = sk.GFormula(trial, outcome=death, treatments=["rx"], covariates=["pf", "hx", "hg"]).fit()
    # Adjusting a trial moves an estimate by chance imbalance alone, a part of its error of 0.04.
    np.testing.assert_allclose(
        fit.predict(["placebo", "5.0 mg estrogen"], at=60), [0.276, 0.215], atol=0.02
    )


def test_union_wages(shared_data):
    long = pd.read_csv(shared_data / "wagepan.csv").query("year <= 1983")
    roles = {"treatment": "union", "covariates": ["married"], "baseline": ["educ", "black", "hisp"]}
    fit = sk.GFormula.from_long(
        long, id="nr", time="year", outcome=sk.Repeated("lwage"), **roles
    ).fit()
    assert agrees(fit.contrast(sk.Always(1), sk.Always(0), at=1983), (0.12, 0.12))


def test_deaths_after_quitting():
    people = nhefs.load_pandas().data
    months = ((people["yrdth"] - 83) * 12 + people["modth"]).where(people["death"] == 1, 120)
    before = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "wt71"]
    roles = {"outcome": sk.EventTime("months", "death", times=[60, 120]), "treatments": ["qsmk"]}
    fit = sk.GFormula(people.assign(months=months), **roles, covariates=before).fit()
    assert agrees(fit.response(0), (0.197, 0.011)) and agrees(fit.response(1), (0.188, 0.018))

"""Projections, E-values and tables for a manuscript."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.pyplot import close
from matplotlib.text import Text
from small_studies import NUMBERS, assert_same, build, quietly, table

import seqkernel as sk
from seqkernel.report.manuscript import manuscript_columns
from seqkernel.report.summary import text

DOSES = np.linspace(-1, 1, 5)


@pytest.fixture(scope="module")
def fit():
    return build("Mediation", table(500)).fit()


@pytest.fixture(scope="module")
def risks():
    data = table(800)
    return build("Mediation", data.assign(y=data["y"] > 0.5)).fit()


def test_a_projection_is_least_squares_on_the_rows():
    with quietly():
        means = build("GFormula", table(400)).fit().response(DOSES[:, None], DOSES)
    rows, line = means.to_frame(), means.project("I(dose_1 + dose_2)")
    L = np.linalg.pinv(np.c_[np.ones(25), rows["dose_1"] + rows["dose_2"]])
    assert line.to_frame()["term"].tolist() == ["Intercept", "I(dose_1 + dose_2)"]
    assert_same(line.estimate, L @ means.estimate)
    assert_same(line.cov(), L @ means.cov() @ L.T)
    assert_same(means.project("I(d + d2)").estimate, line.estimate)


def test_a_saturated_projection_is_the_contrast_of_groups(fit):
    groups = fit.contrast((0.5, 0.5), (0, 0), by="sex")
    found = groups.project("C(by)").to_frame()
    assert_same(found["estimate"][1], np.diff(groups.estimate)[0])
    assert found["p_value"][1] == pytest.approx(groups.test("equal").p_value, rel=0.1)


def test_each_effect_has_its_own_slope(fit):
    slopes = fit.effects(0, DOSES).project("0 + d_new")
    assert slopes.to_frame()["effect"].tolist() == ["total", "direct", "indirect"]
    estimate, error = slopes.to_frame()[NUMBERS].to_numpy().T
    # 3.5 standard errors: a sound row passes with a chance of 99.95%.
    assert (abs(estimate - [1.6125, 1, 0.6125]) < 3.5 * error).all()
    assert len(slopes.plot().get_yticklabels()) == 3
    close("all")


def test_ratios_are_projected_on_the_log_scale(risks):
    ratios = risks.contrast((DOSES[3:], DOSES[3:]), (0, 0), "ratio")
    assert_same(ratios.project("1").estimate, np.log(ratios.estimate).mean())
    assert "log scale" in str(ratios.project("1"))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("hours", "It may use"),
        ("d_new +", "cannot be read"),
        ("y ~ d_new", "right side"),
        (3, "right side"),
        ("d_new + I(2 * d_new)", "cannot tell apart"),
        ("d", "cannot tell apart"),
    ],
)
def test_a_bad_formula_is_named(fit, formula, cause):
    with pytest.raises(ValueError, match=cause):
        fit.response(0, DOSES).project(formula)


def test_e_values_follow_the_formula_on_both_sides_of_one(risks):
    ratios = risks.effects(0, [-0.8, 0.05, 0.8], scale="ratio")
    rows, found = ratios.to_frame(), ratios.e_value()
    for row, own in zip(rows.itertuples(), found.itertuples(), strict=True):
        ratio = max(row.estimate, 1 / row.estimate)
        limit = max(row.conf_low, 1 / row.conf_high, 1)
        expected = [r + (r * (r - 1)) ** 0.5 for r in (ratio, limit)]
        assert [own.e_value, own.e_value_conf] == pytest.approx(expected)
    odds = risks.effects(0, [-0.8, 0.05, 0.8], scale="odds_ratio").e_value()
    assert_same(odds[["e_value", "e_value_conf"]], found[["e_value", "e_value_conf"]])
    with pytest.raises(ValueError, match="for ratios"):
        risks.effects(0, 1).e_value()


def test_a_manuscript_table_has_rounded_cells_and_no_code(fit):
    paths = fit.paths(0.5, -0.5)
    labels = {"y": "Pay & perks", "m": "hours worked", "effect": "Path", "direct": "Other routes"}
    made = paths.summary(digits=2, labels=labels)
    ((_, cells),), row = made.tables, paths.to_frame().iloc[0]
    assert cells["Path"].tolist() == ["total", "Other routes", "via hours worked"]
    assert cells.iloc[0, 1] == f"{row.estimate:.2f} ({row.conf_low:.2f} to {row.conf_high:.2f})"
    assert made.title == "Effect on Pay & perks"
    for latex in made.as_latex(), fit.summary(digits=2).as_latex():
        assert not re.search(r"\\_|\w\(\)|\d\.\d{4}", latex)
    assert "$-$" in made.as_latex() and r"Pay \& perks" in made.as_latex()


def test_a_weak_row_stays_marked_and_labels_work_alone(fit):
    with quietly():
        means = fit.response(0, [0, 9])
    assert [cell[-1] for cell in means.summary(digits=1).tables[0][1].iloc[:, 1]] == [")", "†"]
    renamed = means.summary(labels={"d_new": "Dose", "std_error": "SE"}).tables[0][1]
    assert list(renamed)[:3] == ["Dose", "estimate", "SE"]
    with pytest.raises(ValueError, match="whole number"):
        means.summary(digits=1.5)
    with pytest.raises(TypeError, match="dict"):
        means.summary(labels=["Dose"])


def test_codes_name_the_doses_and_not_a_held_mediator():
    fitted = build("Mediation", table(200, binary=True), between=["d2"]).fit()
    held, labels = fitted.controlled(0, 1, {"d2": [0, 1]}), {"d": "drug", 0: "placebo", 1: "active"}
    ((doses, cells),) = held.summary(digits=2, labels=labels).tables
    assert doses == "reference drug = placebo, drug = active" and cells["d2"].tolist() == [0, 1]
    ((_, cells),) = held.summary(labels=labels | {"d2": {0: "no", 1: "yes"}}).tables
    assert cells["d2"].tolist() == ["no", "yes"]


def test_an_outcome_of_either_sign_has_no_e_value(fit):
    with pytest.raises(ValueError, match="never negative"):
        fit.effects(0.5, 1, scale="ratio").e_value()


def test_projections_are_pooled():
    fits = (build("Mediation", table(200, seed)).fit() for seed in (0, 1))
    with quietly():
        results = [each.effects(0, DOSES) for each in fits]
    first, last = sk.pool(r.project("d_new") for r in results), sk.pool(results).project("d_new")
    assert_same(first.to_frame()[NUMBERS], last.to_frame()[NUMBERS])


def test_a_formula_sees_the_callers_names(fit):
    knot, C = 0.25, 3  # noqa: F841
    curve = fit.response(0, DOSES)
    L = np.linalg.pinv(np.c_[DOSES**0, np.maximum(DOSES - knot, 0)])
    assert_same(curve.project("I(np.maximum(d_new - knot, 0))").estimate, L @ curve.estimate)
    assert len(curve.project("C(d_new)")) == len(DOSES)
    bare = {"curve": curve, "d_new": 1, "bend": abs}  # a caller that has not imported NumPy
    assert len(eval("curve.project('bend(d_new) + np.exp(d_new)')", bare)) == 3


def test_a_name_with_a_space_is_told_of_q():
    data = table(100).rename(columns={"d": "class hours"})
    model = sk.GFormula(data, outcome="y", treatments=["class hours"], covariates=["age"])
    with quietly():
        curve = model.fit().response(DOSES)
    with pytest.raises(ValueError, match=r"Q\('class hours'\)"):
        curve.project("class hours")
    assert_same(curve.project("Q('class hours')").estimate, curve.project("dose").estimate)


@pytest.fixture(scope="module")
def days():
    times = 2015 + np.arange(3) / 3650
    long = table(300).assign(id=np.repeat(range(100), 3), t=np.tile(times, 100))
    roles = {"treatment": "d", "covariates": ["age"], "outcome": sk.Repeated("y")}
    return sk.GFormula.from_long(long, id="id", time="t", **roles).fit()


def test_times_are_never_rounded_together(days):
    with quietly():
        result = days.contrast(sk.Shift(0.2), sk.Natural())
    summaries = [result.summary(), result.summary(digits=1), result.sensitivity().summary()]
    summaries += [result.summary(labels={"estimate": "Effect"}), days.summary(digits=1)]
    texts = [each for s in summaries for each in (s.as_text(), s.as_html(), s.as_latex())]
    for kind in "curve", "forest":
        texts.append(" ".join(t.get_text() for t in result.plot(kind=kind).figure.findobj(Text)))
    close("all")
    for shown in texts:
        assert {"2015", "2015.0003", "2015.0005"} <= set(re.findall(r"2015[.\d]*\b", shown))


def test_doses_are_never_rounded_together(fit):
    doses = [0.50001, 0.50002]
    assert all(str(d) in str(fit.response(0, doses).summary(digits=1)) for d in doses)
    for dose in doses:
        assert str(dose) in str(fit.response(0, dose)) and str(dose) in str(
            fit.distribution(0, dose)
        )


@pytest.fixture(scope="module")
def incomes():
    data = table(300, binary=True).rename(columns={"d": "a", "y": "mean", "m": "age at exit"})
    data["age group"] = np.resize(["low", "very low", "<b>50% & $x_1$ --"], 300)
    roles = {"treatment": "a", "mediators": ["age at exit"], "covariates": ["age", "age group"]}
    return sk.Mediation(data, outcome="mean", **roles).fit()


def test_labels_rename_whole_names_and_levels(incomes):
    labels = {"low": "Under 20k", "age": "Years", "a": "drug", "mean": "pay", "on": "?"}
    with quietly():
        made = incomes.paths(0, 1, by="age group", subgroup=lambda u: u["age"] > -1, exposed=1)
        one = incomes.contrast((1, 1), (0, 0), by={"age group": ["very low"]})
    terms = made.project("C(by)").summary(labels=labels).tables[0][1]["term"]
    assert set(terms) == {"Intercept", "C(by)[T.Under 20k]", "C(by)[T.very low]"}
    made = made.summary(digits=2, labels=labels)
    ((doses, cells),) = made.tables
    assert made.title == "Effect on pay, in a subgroup where drug = 1"
    assert doses == "reference drug = 0, drug = 1" and "via age at exit" in set(cells["effect"])
    assert {"Under 20k", "very low"} < set(cells["age group"])
    one = one.summary(labels=labels)
    assert one.title == "Difference in mean pay" and "age group = very low" in one.tables[0][0]
    whole = incomes.summary(labels=labels)
    design = dict(whole.tables[0][1].to_numpy())
    assert (whole.title, design["Covariates"]) == ("Summary for pay", "Years, age group")
    assert (design["Mediators"], design["Treatment"]) == ("age at exit", "drug")


def test_two_labels_may_swap(incomes):
    with quietly():
        result = incomes.response(1, 1, by={"age group": ["low", "very low"]})
    made = result.summary(labels={"low": "very low", "very low": "low", "a": "mean", "mean": "a"})
    assert made.title == "Mean of a" and made.tables[0][1]["age group"][0] == "very low"


def test_the_analysts_text_stays_text(incomes):
    with quietly():
        made = incomes.response(1, 1, by="age group").summary(labels={"mean": "x\n\n\\y ≥ 1-2"})
    assert "<b>" not in made.as_html() and "&lt;b&gt;50% &amp; $x_1$" in made.as_html()
    latex = made.as_latex()
    assert r"50\% \& \$x\_1\$ -{}-" in latex and r"x  \textbackslash{}y $\geq$ 1-2" in latex


def test_rounding_error_does_not_decide_how_a_tie_is_printed():
    near = pd.DataFrame({"estimate": 0.125 + np.array([-1e-15, 1e-15]), "conf_low": np.nan})
    assert manuscript_columns(near, np.ones(2, bool), 2, 0.95, False)["Estimate"].nunique() == 1
    assert text(0.28125 - 1e-15, 4) == text(0.28125 + 1e-15, 4)

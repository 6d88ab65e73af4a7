"""Imputation, and being empty as a value, each beside the other features."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
ROLES = {"outcome": "y", "treatment": "d", "covariates": ["x", "job"]}
FEW = sk.Impute(3)


def complete(n=300, seed=0):
    """Draw a dose whose effect is 1, with a confounder that acts through its square."""
    rng = np.random.default_rng(seed)
    x, u, v, e = rng.normal(size=(4, n))
    job = rng.choice(["clerk", "cook", "nurse"], n)
    m = (d := 0.7 * x**2 + u) / 2 + v
    columns = {
        "x": x,
        "job": job,
        "d": d,
        "m": m,
        "y": d / 2 + m + 1.5 * x**2 + (job == "cook") + e,
    }
    return pd.DataFrame(columns).assign(arm=1 * (u > 0), z=rng.normal(size=n))


def emptied(data, *names, seed=1):
    rng = np.random.default_rng(seed)
    chance = expit(-1 + np.tanh(data["y"] - data["y"].median()))
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chance) for name in names})


def completed(model):
    """Return the tables that a model imputed, in the analyst's own terms."""
    schema = model._table.schema
    columns = range(len(schema.roles.names))
    return [schema.frame(rows.block.x, columns) for rows in model._table.completed]


@pytest.mark.parametrize("missing", [FEW, "indicator"])
def test_with_no_empty_cell_the_fit_is_the_plain_one(missing):
    plain = sk.DoseResponse(complete(), **ROLES).fit().response([0, 1]).to_frame()
    found = sk.DoseResponse(complete(), **ROLES, missing=missing).fit().response([0, 1]).to_frame()
    pd.testing.assert_frame_equal(found[plain.columns], plain, check_exact=True)
    assert list(found.get("missing_information", [0, 0])) == [0, 0]


def test_imputation_removes_confounding_by_a_square():
    def slope(table, y):
        lines = np.c_[np.ones(len(y)), table["d"], table["x"] ** 2, table["job"] == "cook"]
        return np.linalg.lstsq(lines.astype(float), y)[0][1]

    gaps = []
    for seed in range(4):
        whole = complete(1500, seed)
        model = sk.DoseResponse(emptied(whole, "x", seed=9 + seed), **ROLES, missing=sk.Impute(5))
        gaps += [slope(t, whole["y"]) - slope(whole, whole["y"]) for t in completed(model)]
    # The mean has an error of 0.017. Leaving x out gives 1.1, and matching on one prediction 0.17.
    assert abs(np.mean(gaps)) < 0.06


def test_a_column_of_whole_clusters_is_imputed_by_cluster():
    rng, site = np.random.default_rng(0), np.arange(1500) // 10
    x, noise = rng.normal(size=150)[site], rng.normal(size=1500)
    data = pd.DataFrame({"site": site, "x": x, "d": 1 * (rng.random(1500) < expit(x))})
    data["y"], data["x"] = data["d"] + 2 * x + noise, data["x"].mask((site % 3 == 0) | (noise > 1))
    model = sk.DoseResponse(data, **ROLES | {"covariates": ["x"]}, cluster="site", missing=FEW)
    assert all(t.groupby(site)["x"].nunique().eq(1).all() for t in completed(model))
    # The error is 0.07, and imputing nothing of x would leave a bias of 0.55.
    assert model.fit().contrast(1, 0).estimate.item() == pytest.approx(1, abs=0.21)


def test_a_mark_that_only_a_lost_unit_has_does_not_widen_the_interval():
    data = complete().assign(lost=lambda t: t.index % 10 == 0)
    roles = ROLES | {"treatment": "arm", "censoring": "lost", "missing": "indicator"}
    tables = data, data.assign(x=data["x"].mask(data.index == 0))
    whole, marked = (sk.DoseResponse(t, **roles).fit().response(1).cov().item() for t in tables)
    assert marked == pytest.approx(whole, rel=0.5)  # one unit in 300 can hardly matter


def test_few_donors_for_a_kind_of_unit_get_a_warning():
    data = complete(600)
    with pytest.warns(UserWarning, match="lack 'x' are unlike almost all"):
        sk.DoseResponse(data.assign(x=data["x"].mask(data["y"] > 4)), **ROLES, missing=FEW)


def test_the_answer_is_rubins_rule_over_the_completed_tables():
    model = sk.DoseResponse(
        data := emptied(complete(), "x", "job"), **ROLES | {"treatment": "arm"}, missing=FEW
    )
    fits = (
        sk.DoseResponse(t.assign(y=data["y"]), **ROLES | {"treatment": "arm"})
        for t in completed(model)
    )
    each = pd.concat(fit.dml(folds=2).contrast(1, 0).to_frame() for fit in fits)
    between = (1 + 1 / 3) * each["estimate"].var()
    total = (each["std_error"] ** 2).mean() + between
    row = model.dml(folds=2).contrast(1, 0).to_frame().iloc[0]
    expected = [each["estimate"].mean(), np.sqrt(total), between / total]
    np.testing.assert_allclose(
        row[["estimate", "std_error", "missing_information"]].astype(float), expected, rtol=1e-6
    )


def test_imputed_values_were_recorded_and_the_rest_are_kept():
    data = emptied(complete(), "x", "job", "d", "m")
    model = sk.Mediation(data, **ROLES, mediators=["m"], missing=FEW)
    first, second, _ = completed(model)
    assert not first.equals(second)
    for name in first:
        assert first[name].isin(data[name].dropna()).all()
        assert (first[name] == data[name])[data[name].notna()].all()
    shuffled = data.sample(frac=1, random_state=0)
    again = completed(sk.Mediation(shuffled, **ROLES, mediators=["m"], missing=FEW))[0]
    pd.testing.assert_frame_equal(again.set_axis(shuffled.index).sort_index(), first)


@pytest.fixture(scope="module")
def mediation():
    data = emptied(complete(), "x", "job", "d", "m")
    return sk.Mediation(data, **ROLES, mediators=["m"], missing=FEW).fit()


CALLS = {
    "grid": lambda fit: fit.response(),
    "effects": lambda fit: fit.effects(0, 1, scale="ratio"),
    "paths": lambda fit: fit.paths(0, 1, by="x"),
    "controlled": lambda fit: fit.controlled(0, 1, {"m": 0}),
    "proportion": lambda fit: fit.proportion_mediated(0, 1),
    "quantile": lambda fit: fit.contrast((1, 1), (0, 0), quantile=0.5),
    "subgroup": lambda fit: fit.effects(0, 1, subgroup=lambda h: h["x"] > 0, derivative=True),
    "population": lambda fit: fit.effects(0, 1, population=complete(50, 3)),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_call_is_pooled(mediation, call):
    table = CALLS[call](mediation).to_frame()
    assert table["missing_information"].between(0, 1, "neither").all()


def test_arrays_and_files_agree_with_the_pooled_tables(mediation, tmp_path):
    result = mediation.response([0, 1], 1)
    np.testing.assert_allclose(mediation.predict([0, 1], 1), result.estimate)
    mediation.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        sk.load(tmp_path / "fit").response([0, 1], 1).to_frame(), result.to_frame()
    )
    units = complete(40, 3)
    plug_in = mediation.predict(1, 1, population=units, debias=False)
    assert mediation.individual(units, 1, 1).mean() == pytest.approx(plug_in)
    below = mediation.response(1, 1, below=3).estimate.item()
    assert mediation.distribution(1, 1).cdf(3) == pytest.approx(
        below, abs=0.02
    )  # it is made monotone
    assert len(mediation.effects(0, 1).sensitivity(benchmark="x").to_frame()) == 3


def test_checks_say_what_was_filled_and_what_that_assumes(mediation):
    detail = mediation.check().to_frame().set_index("check").loc["missing_values", "detail"]
    count = emptied(complete(), "x")["x"].isna().sum()
    assert f"'x' {count} ({count / 300:.0%})" in detail and "missing at random" in detail
    fit = sk.DoseResponse(emptied(complete(), "x"), **ROLES, missing="indicator").fit()
    assert "responded to what was recorded" in " ".join(fit.check().to_frame()["detail"])


def test_a_warning_is_given_once_for_all_imputations(mediation):
    with pytest.warns(sk.SupportWarning) as caught:
        result = mediation.response(40, 40)
    assert len(caught) == 1 and not result.supported.any()


def cohort(n=400, seed=0):
    rng, rows = np.random.default_rng(seed), []
    x, alive = rng.normal(size=n), np.ones(n, bool)
    for t in range(3):
        d = x / 2 + rng.normal(size=n)
        died = rng.random(n) < expit(-2 + x / 2 - d / 3)
        seen = np.where(rng.random(n) < 0.25, np.nan, x)
        rows.append(pd.DataFrame({"id": range(n), "t": t, "x": seen, "d": d, "died": died})[alive])
        x, alive = x / 2 + rng.normal(size=n), alive & ~died
    return pd.concat(rows, ignore_index=True)


PANEL = {
    "id": "id",
    "time": "t",
    "treatment": "d",
    "covariates": ["x"],
    "outcome": sk.Event("died"),
}


@pytest.mark.parametrize("missing", [FEW, "indicator"])
@pytest.mark.parametrize("history", [None, 0])
def test_every_unit_of_a_cohort_counts_and_none_after_its_end(missing, history):
    long = cohort()
    model = sk.GFormula.from_long(long, **PANEL, missing=missing, history=history)
    risk = model.fit().response(sk.Natural()).estimate
    np.testing.assert_allclose(risk, long.groupby("t")["died"].sum().cumsum() / 400, atol=1e-3)
    schema, dead = model._table.schema, long.groupby("id")["t"].max() < 2
    assert sum(schema.blanks.values()) == long["x"].isna().sum()
    assert not model._table.rows.block.x[dead, schema.roles.names.index("x_3")].any()


def test_a_time_to_an_event_informs_the_imputation():
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=(2, 1500))
    time = rng.exponential(np.exp(-x))
    data = pd.DataFrame(
        {
            "x": np.where(lacking := rng.random(1500) < 0.38, np.nan, x),
            "d": d,
            "time": time.clip(max=2),
        }
    )
    roles = {
        "outcome": sk.EventTime("time", "died", times=[1]),
        "treatment": "d",
        "covariates": ["x"],
    }
    model = sk.DoseResponse(data.assign(died=time < 2), **roles, missing=FEW)
    true, *filled = (
        np.corrcoef(v[lacking], np.log(time[lacking]))[0, 1]
        for v in (x, *(t["x"] for t in completed(model)))
    )
    assert np.mean(filled) == pytest.approx(true, abs=0.12)  # three errors, on 570 units


def test_a_visit_that_lacks_only_its_dose_is_imputed_and_a_missed_one_is_a_loss():
    long = cohort().assign(y=lambda t: t["d"] + np.cos(t.index))
    long["d"] = long["d"].mask((long["t"] == 1) & (long["id"] % 10 == 0))
    roles = PANEL | {"outcome": sk.Repeated("y")}
    fit = sk.GFormula.from_long(long, **roles, missing=FEW, gaps="censor").fit()
    assert list(fit.check().by_period()["at_risk"]) == list(long.groupby("t").size())
    assert fit.delivered(sk.Shift(0.2))["delivered"][0] == pytest.approx(
        long["d"][:400].mean() + 0.2
    )


def two_periods(data):
    return {
        "data": data,
        "outcome": "y",
        "treatments": ["arm", "d", "m"],
        "covariates": [["z"], ["x"], []],
    }


def visits(data):
    rows = data.assign(id=data.index, day=0, end=np.exp(-data["y"] / 8), status=data["arm"])
    long = sk.person_periods(
        rows.drop(columns="y"),
        id="id",
        time="day",
        width=0.6,
        end="end",
        status="status",
        periods=2,
    )
    roles = {"treatment": "d", "covariates": [], "baseline": ["x"], "censoring": "lost"}
    return {"data": long, "id": "id", "time": "period", "outcome": sk.Event("event"), **roles}


ARMS = sk.Strategies({"more": sk.Shift(0.2), "as it was": sk.Natural()})
PAIRS = {
    "markov": (
        lambda t, **k: sk.GFormula(**two_periods(t), markov=True, **k),
        lambda f: f.response(1, 1, 0.5),
    ),
    "visits": (
        lambda t, **k: sk.GFormula.from_long(**visits(t), **k),
        lambda f: f.contrast(ARMS, "as it was", measure="rate"),
    ),
    "mixture": (
        lambda t, **k: sk.DoseResponse(t, **ROLES | {"treatment": ["d", "m"]}, **k),
        lambda f: f.response(ARMS, exposed=lambda d: d["d"] > 0),
    ),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_a_few_empty_cells_hardly_move_an_answer(pair):
    (make, ask), whole = PAIRS[pair], complete()
    expected, data = (
        ask(make(whole).fit()).to_frame(),
        whole.assign(x=whole["x"].mask(whole.index % 50 == 7)),
    )
    for missing in sk.Impute(2), "indicator":
        found = ask(make(data, missing=missing).fit())
        # Without 2% of the rows, an estimate would move by about 0.15 errors.
        assert (abs(found.estimate - expected["estimate"]) < 0.6 * expected["std_error"]).all()


def test_the_general_social_survey_goes_from_its_file_to_a_trajectory(shared_data):
    data = pd.read_csv(shared_data / "gss_panel.csv")
    model = sk.GFormula.from_long(
        data,
        id="id",
        time="wave",
        outcome=sk.Repeated("happy"),
        treatment="weekly",
        covariates=["health", "married", "loginc"],
        baseline=["age", "female", "black", "educ"],
        weights="w",
        cluster="psu",
        strata="stratum",
        gaps="censor",
        missing=sk.Impute(2),
    )
    found = (fit := model.fit()).response(sk.Natural()).to_frame()
    first = data[data["wave"] == 1].dropna(subset="happy")
    assert fit.n == 2000 and list(found["time"]) == [1, 2, 3] and (found["std_error"] < 0.03).all()
    # Four of the 2,000 lack the first outcome.
    assert found["estimate"][0] == pytest.approx(
        np.average(first["happy"], weights=first["w"]), abs=0.002
    )


def test_the_indicator_is_that_made_by_hand():
    data = emptied(complete(), "x", "job")
    made = data.assign(x=data["x"].fillna(data["x"].mean()), gap=1 * data["x"].isna())
    made["job"] = data["job"].fillna("~")
    own = sk.DoseResponse(made, **ROLES | {"covariates": ["x", "gap", "job"]}).fit()
    for table in data, dd.from_pandas(data, npartitions=3):
        fit = sk.DoseResponse(table, **ROLES, missing="indicator").fit()
        np.testing.assert_allclose(fit.predict([0, 1]), own.predict([0, 1]), rtol=1e-4)
    np.testing.assert_allclose(
        fit.individual(data[:30], 1), own.individual(made[:30], 1), rtol=1e-3
    )
    for ours, theirs in [
        ({"population": data[:90]}, {"population": made[:90]}),
        ({"subgroup": lambda h: h["x"].isna()}, {"subgroup": lambda h: h["gap"] == 1}),
        ({"subgroup": lambda h: h["job"].isna()}, {"subgroup": lambda h: h["job"] == "~"}),
        ({"by": {"x": [0]}}, {"by": {"x": [0]}, "subgroup": lambda h: h["gap"] == 0}),
    ]:
        np.testing.assert_allclose(fit.predict(1, **ours), own.predict(1, **theirs), rtol=1e-3)


def test_a_policy_learns_from_being_empty_and_serves_new_rows(tmp_path):
    def draw(seed):
        data = complete(400, seed)
        best = data["z"] > 0
        return data.assign(x=data["x"].mask(best), y=np.cos(data.index) + 3 * (data["arm"] == best))

    roles = ROLES | {"treatment": "arm", "missing": "indicator"}
    policy = sk.DoseResponse(draw(0), **roles).learn_policy(maximize=True, inputs=["x"], folds=2)
    policy.save(tmp_path / "policy")
    new, policy = draw(1), sk.load(tmp_path / "policy")
    assert (policy.recommend(new[["x"]])["arm"] == new["x"].isna()).mean() > 0.98
    assert sk.DoseResponse(new, **roles).fit().predict(policy) == pytest.approx(3, abs=0.2)


def test_what_cannot_be_filled_is_refused():
    data = emptied(complete(), "x")
    long = cohort().assign(x=lambda t: t["x"].mask(t["died"]))
    fit = sk.DoseResponse(data, **ROLES, missing="indicator").fit()
    model = sk.DoseResponse(data, **ROLES, missing=FEW)
    for call, message in [
        (lambda: sk.DoseResponse(data, **ROLES), r"missing=sk.Impute\(\)"),
        (lambda: sk.DoseResponse(emptied(data, "y"), **ROLES, missing=FEW), "censoring="),
        (
            lambda: sk.DoseResponse(emptied(data, "d"), **ROLES, missing="indicator"),
            "covariates alone",
        ),
        (lambda: sk.DoseResponse(data.assign(x=np.nan), **ROLES, missing=FEW), "No unit has"),
        (
            lambda: sk.DoseResponse(data.assign(x=data["z"][:8]), **ROLES, missing=FEW),
            "Only 8 units",
        ),
        (lambda: sk.DoseResponse(dd.from_pandas(data), **ROLES, missing=FEW), "no Dask frame"),
        (
            lambda: sk.GFormula.from_long(long, **PANEL, missing=FEW),
            "mark them in the period before",
        ),
        (lambda: fit.individual(emptied(data, "job"), 1), "The study had none there"),
        (lambda: model.learn_policy(maximize=True), "takes no sk.Impute"),
        (lambda: model.fit("paper"), "no errors to pool"),
        (lambda: model.fit().response(1, population=data), "only the study's own"),
    ]:
        with pytest.raises(sk.DataError, match=message):
            call()

"""Random and published studies have the truths they claim, and their tables add up."""

import json
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

from benchmarks import runs
from benchmarks.designs import DESIGNS
from benchmarks.designs.published import vcnet_outcome
from benchmarks.generator import covariates, curves, doses, draw_recipe, outcomes, random_study
from benchmarks.generator.questions import paths, questions
from benchmarks.generator.recipe import MODELS
from benchmarks.generator.sample import sample
from benchmarks.generator.truth import true_curve
from benchmarks.refits import release, upgrade
from benchmarks.studies import cases, tables
from benchmarks.studies.__main__ import main

FEW = 2**14  # Sobol points, which err by well under the samples that they are compared with
# Standard errors. One comparison in 16,000 is further off by chance, and there are about 100 here.
CHANCE = 4


@pytest.fixture(scope="module")
def recipes():
    return [draw_recipe(seed) for seed in range(200)]


def first(recipes, **kinds):
    return next(recipe for recipe in recipes if kinds.items() <= recipe.kinds.items())


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < CHANCE * np.std(values) / np.sqrt(len(values))


def regress(y, *columns):
    """Return least squares' intercept and slopes, and their robust standard errors."""
    x = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    solver = np.linalg.solve(x.T @ x, x.T)
    fitted = solver @ np.asarray(y)
    return fitted, np.sqrt(solver**2 @ (np.asarray(y) - x @ fitted) ** 2)


# The generator


def test_a_seed_has_one_recipe_and_truth_at_every_size():
    assert draw_recipe(3) == draw_recipe(3) != draw_recipe(4)
    small, large = random_study(50, 3), random_study(500, 3)
    assert (len(small.data), len(large.data)) == (50, 500)
    assert (small.kinds, small.roles, small.options) == (large.kinds, large.roles, large.options)
    for one, other in zip(small.questions, large.questions, strict=True):
        np.testing.assert_array_equal(one.truth, other.truth)
    pd.testing.assert_frame_equal(small.data, sample(draw_recipe(3), 50))


def test_every_kind_occurs(recipes):
    kinds = pd.DataFrame([recipe.kinds for recipe in recipes])
    assert {name: set(column) for name, column in kinds.items()} == {
        "model": set(MODELS),
        "dose": set(doses.KINDS),
        "curve": set(curves.KINDS),
        "outcome": set(outcomes.KINDS),
        "noise": {noise for noises in outcomes.NOISES.values() for noise in noises},
        "modified": {"yes", "no"},
        "clustered": {"yes", "no"},
    }
    assert_mean(kinds["model"] == "one period", 0.5)
    assert {len(recipe.covariates) for recipe in recipes} == set(range(5, 26))
    assert {c.kind for recipe in recipes for c in recipe.covariates} == set(covariates.KINDS)


def test_doses_asked_about_are_legal_and_well_inside_the_data(recipes):
    for recipe in recipes[:40]:
        data = sample(recipe, 2000)
        assert np.isfinite(data.select_dtypes("number")).all().all()
        for t, asked in enumerate(paths(recipe)):
            seen = data[f"d{t + 1}"]
            if recipe.dose.kind == "count":
                assert set(asked) <= set(seen)
            if recipe.dose.kind == "mostly zero":
                assert (seen == 0).mean() > 0.5
                assert 0 in asked
                seen, asked = seen[seen > 0], asked[asked > 0]
            # The aim is 15%. At least 450 rows measure it to 1.7%, so half is over four errors off.
            assert min((seen <= asked.min()).mean(), (seen >= asked.max()).mean()) > 0.075


def test_ignoring_the_covariates_misleads(recipes):
    for recipe in [r for r in recipes if r.dose.kind == "count" and r.periods == 1][:6]:
        data, curve = sample(recipe, 20_000), true_curve(recipe, FEW)
        low, high = paths(recipe)[0][[0, -1]]
        truth = np.diff(curve(*[[low, high]] * (1 + recipe.mediated))).item()
        data = data[data["d1"].isin([low, high])]
        naive, error = regress(data["y"], data["d1"] == high)
        assert abs(naive[1] - truth) > CHANCE * error[1]


@pytest.mark.parametrize(
    ("model", "noise"),
    [
        ("one period", "skewed"),
        ("one period", "heavy-tailed"),
        ("one period", "overdispersed"),
        ("two periods", "Bernoulli"),
        ("two periods", "varying spread"),
        ("three periods", "normal"),
        ("mediation", "Poisson"),
    ],
)
def test_the_truth_is_the_plain_mean_of_a_randomised_trial(recipes, model, noise):
    recipe = replace(first(recipes, model=model, noise=noise), cluster_size=0)
    recipe = replace(recipe, dose=replace(recipe.dose, kind="count", shape=0.0))
    curve = true_curve(recipe, FEW)
    trial = sample(replace(recipe, dose=replace(recipe.dose, pull=0.0)), 60_000)
    given = trial.filter(regex=r"^d\d").to_numpy()
    for path in np.transpose(paths(recipe)):
        truth = curve(*path, *path) if recipe.mediated else curve(*path)
        assert_mean(trial["y"][(given == path).all(axis=1)], truth)


@pytest.mark.parametrize("kind", ["kinked", "stepped", "humped"])
def test_the_recorded_columns_identify_the_truth(recipes, kind):
    """Regress on the oracle's terms, rebuilt from the table, and average over its rows."""
    recipe = first(recipes, model="one period", outcome="continuous", curve=kind, clustered="no")
    data, z = sample(recipe, 50_000), np.linspace(-6, 6, 4001)
    x = []
    for j, column in enumerate(recipe.covariates):
        seen, grid = data[f"x{j + 1}"], column.recorded(z)
        if column.kind == "factor":
            seen, grid = seen.cat.codes, grid.codes
        x.append(np.interp(seen, grid, column.acting(z)))
    score, modifier = recipe.outcome_score(x), np.tanh(recipe.modifier(x))

    def terms(dose):
        shape = recipe.curves[0](recipe.dose.position(dose)) + np.zeros(len(data))
        return score, shape, shape * modifier

    fitted, error = regress(data["y"], *terms(data["d1"]))
    for dose in paths(recipe)[0][[0, -1]]:
        rows = np.column_stack([np.ones(len(data)), *terms(dose)])
        # Errors of coefficients and of the rows' mean add at worst, whatever their correlation.
        most = np.abs(rows.mean(axis=0)) @ error + (rows @ fitted).std() / np.sqrt(len(data))
        assert abs((rows @ fitted).mean() - true_curve(recipe, FEW)(dose)) < CHANCE * most


def test_linear_mediation_has_the_product_of_its_coefficients(recipes):
    recipe = first(recipes, model="mediation", outcome="continuous", curve="straight")
    mediator = replace(recipe.between[0][0], kind="normal", bend=0.0)
    recipe = replace(recipe, between=((mediator,),), modification=0.0, interaction=0.0)
    curve, (low, high) = true_curve(recipe, FEW), recipe.dose.axis(3)[[0, -1]]
    step = 2 * recipe.outcome.unit  # the positions are −1 and 1
    through = np.sign(recipe.confounding) * mediator.effect * mediator.curve.scale
    assert curve(low, high) - curve(low, low) == pytest.approx(step * recipe.curves[0].scale)
    assert curve(high, high) - curve(low, high) == pytest.approx(step * through)


@pytest.mark.parametrize("model", ["one period", "mediation"])
def test_the_truth_errs_by_little(recipes, model):
    recipe = first(recipes, model=model)
    one, other = (questions(recipe, true_curve(recipe, scramble=k))[0].truth for k in (0, 1))
    # The plain mean of 100,000 outcomes has this error, and a mean at one dose has more.
    error = sample(recipe, 5000)["y"].std() / np.sqrt(100_000)
    assert 0 < np.abs(one - other).max() / np.sqrt(2) < error / 5


def test_clusters_share_noise_but_leave_the_mean(recipes):
    recipe = replace(first(recipes, outcome="continuous"), cluster_size=10, shared=0.3)
    y = sample(recipe, 20_000).set_index("cluster")["y"]
    totals = (
        (y - sample(replace(recipe, cluster_size=0), 200_000)["y"].mean()).groupby(level=0).sum()
    )
    assert_mean(totals, 0)
    # Independent rows would give 1, to about 0.05 from 2,000 clusters.
    assert totals.var() / (10 * y.var()) > 1.5


# Named designs


def test_kang_and_schafer_have_their_published_means():
    study = DESIGNS["kang_schafer"](200_000, 0)
    data, (means, effects) = study.data, study.questions
    assert (list(means.truth), list(effects.truth)) == ([210, 210], [0])
    assert_mean(data["y"], 210)
    assert_mean(data["d"], 0.5)
    # Respondents average 200 and the rest 220, as rounded. The standard error is 0.11.
    np.testing.assert_allclose(data.groupby("d")["y"].mean(), [220, 200], atol=0.5 + CHANCE * 0.11)
    z1 = 2 * np.log(data["x1"])
    z2 = (data["x2"] - 10) * (1 + np.exp(z1))
    z3, z4 = 25 * (np.cbrt(data["x3"]) - 0.6) / z1, np.sqrt(data["x4"]) - 20 - z2
    fitted, error = regress(data["y"], data["d"], z1, z2, z3, z4)
    assert (np.abs(fitted - [210, 0, 27.4, 13.7, 13.7, 13.7]) < CHANCE * error).all()


def test_the_vcnet_truth_follows_from_intervening():
    study = DESIGNS["vcnet"](200_000, 0)
    x = study.data.filter(like="x").to_numpy().T
    assert_mean(study.data["y"] - vcnet_outcome(study.data["d"], x), 0)
    for dose, truth in zip(np.linspace(0.1, 0.9, 9), study.questions[0].truth, strict=True):
        assert_mean(vcnet_outcome(dose, x), truth)


@pytest.mark.parametrize(("name", "n"), [("sites_200x5", 1000), ("sites_30x40_binary", 1200)])
def test_sites_confound_until_each_has_an_intercept(name, n):
    data = DESIGNS[name](n, 0).data
    naive, error = regress(data["y"], data["d1"], data["x1"])
    assert naive[1] - 1 > CHANCE * error[1]
    within, error = regress(
        data["y"], data["d1"], data["x1"], pd.get_dummies(data["site"]).iloc[:, 1:]
    )
    assert (np.abs(within[1:3] - 1) < CHANCE * error[1:3]).all()


def test_sites_over_two_periods_count_the_path_through_the_covariate():
    study = DESIGNS["sites_200x5_binary_two_periods_clustered"](1000, 0)
    np.testing.assert_allclose(study.questions[0].truth, [0, 1, 1.4, 2.4])
    assert study.options == {"cluster": "site_id"}
    study.build()
    with pytest.raises(ValueError, match="need n = 1200"):
        DESIGNS["sites_30x40"](1000, 0)


# The command


def record(seed, curve, means, effects, *, std_error=0.2, spread=2.0, warning=None):
    """Make up a run. Rows are letters: covered or missed, in capitals if supported."""
    answers = {
        name: {
            "error": [0.0] * len(rows),
            "std_error": [std_error] * len(rows),
            "covered": [row in "Cc" for row in rows],
            "supported": [row.isupper() for row in rows],
        }
        for name, rows in {"means": means, "effects": effects}.items()
    }
    return {
        "seed": seed,
        "hardware": "an abacus",
        "kinds": dict.fromkeys(tables.GROUPS, "any") | {"curve": curve},
        "spread": spread,
        "answers": answers,
        "warnings": [{"category": warning, "message": ""}] if warning else [],
    }


RECORDS = [
    record(0, "kinked", "CCCM", "CCCC", warning="UserWarning"),
    record(1, "kinked", "Cm", "mm", std_error=0.8, warning="SupportWarning"),
    record(2, "stepped", "MM", "CM", std_error=0.6, spread=4.0),
]


def test_the_table_counts_each_study_once():
    rows = {row.pop("Kind"): row for row in tables.summary(RECORDS)}
    assert rows["all"] == rows["dose: any"]
    assert rows["all"] == {
        "Studies": 3,
        "Warned": "33%",
        "Means": "58.3% ± 30.0",  # 3/4, 1 and 0
        "Effects": "75.0% ± 25.0",  # 1 and 1/2; the second study has no supported effect
        "All rows": "45.8% ± 20.8",  # 7/8, 1/4 and 1/4
        "Median s.e.": "0.1500",  # 0.1, 0.4 and 0.15
    }
    assert (rows["curve: kinked"]["Warned"], rows["curve: stepped"]["Means"]) == ("50%", "0.0%")
    assert tables.summary(RECORDS[1:2])[0]["Effects"] == "–"


def test_standard_errors_are_compared_seed_by_seed():
    before = [record(seed, "", "C", "C", std_error=s) for seed, s in [(7, 9), (1, 0.4), (0, 0.2)]]
    row = tables.comparison(RECORDS, before)[0]
    assert row == {
        "Kind": "all",
        "Studies": 2,
        "Median ratio": "1.50",
        "10%": "1.10",
        "90%": "1.90",
    }
    assert tables.comparison(RECORDS, before[:1]) == []
    with pytest.raises(ValueError, match="Seed 2 drew different samples"):
        tables.comparison(RECORDS, [record(2, "", "C", "C")])


def test_a_move_is_in_the_earlier_standard_errors():
    now, before = record(0, "", "C", "C"), record(0, "", "C", "C", std_error=0.5)
    now["answers"]["effects"]["error"], before["answers"]["effects"]["error"] = [-0.75], [0.25]
    assert tables.moves([now], [before]) == [0, 2]


def test_only_whole_untagged_runs_from_seed_zero_are_published(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(runs, "RUNS", tmp_path)
    monkeypatch.setattr(runs, "RESULTS", tmp_path / "results")
    for tag, records in {"current": RECORDS, "old": RECORDS[:1]}.items():
        (folder := tmp_path / cases.folder(tag)).mkdir(parents=True)
        (folder / "random-1000.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    main(["--report"])
    assert not runs.RESULTS.exists()  # three runs are fewer than the case asks for
    monkeypatch.setattr("benchmarks.studies.__main__.CASES", [runs.Case("random", 1000, 3)])
    main(["--report", "--tag", "old"])
    main(["--report", "--offset", "1"])
    assert not runs.RESULTS.exists()
    with pytest.raises(SystemExit, match="'older'"):
        main(["--report", "--against", "older"])
    main(["--report", "--against", "old"])
    assert "| all | 1 | 1.00 |" in capsys.readouterr().out
    published = (runs.RESULTS / "studies_1000.md").read_text("utf-8")
    assert "| all | 3 | 33% |" in published
    assert "ratio" not in published


def test_a_run_keeps_every_row_and_warning():
    seed = next(seed for seed in count() if draw_recipe(seed).mediated)
    kept = json.loads(json.dumps(cases.measure("random", 60, seed)))
    assert kept["kinds"] == draw_recipe(seed).kinds
    for answer in kept["answers"].values():
        assert len({len(answer[k]) for k in ("error", "std_error", "covered", "supported")}) == 1
    assert not all(kept["answers"]["means"]["supported"])  # sixty units are too few
    assert "SupportWarning" in {warning["category"] for warning in kept["warnings"]}


@pytest.mark.slow
def test_a_study_sent_to_another_process_gives_the_same_rows():
    seed = next(seed for seed in count() if draw_recipe(seed).mediated)
    here, child = cases.measure("random", 200, seed), ("-m", upgrade.__name__, "random", "200")
    there = release.python(*child, str(seed), source=release.ROOT, threads=1)
    for question, answer in here["answers"].items():
        for name, values in answer.items():
            assert there["answers"][question][name] == pytest.approx(values)

"""Rankings by benefit, against literal loops and known truths."""

import json
import zipfile
from unittest import mock

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqkernel as sk
from seqkernel.learning import benefit as module

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
ROLES = {"outcome": "y", "treatment": "d", "covariates": ["x", "z"]}
FIFTHS = np.linspace(-0.8, 0.8, 5)


def table(n=600, seed=0, dose=False):
    """Draw a study whose effect of one unit is 2x, where x is uniform from -1 to 1."""
    rng = np.random.default_rng(seed)
    (x, z), e = rng.uniform(-1, 1, (2, n)), rng.normal(size=n)
    d = z + rng.normal(size=n) if dose else 1 * (rng.random(n) < expit(x + z))
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": 2 * x * d + z + e})


def near(result, truth):
    """Tell whether each row is within 3.5 errors, which twenty rows fail once in a hundred."""
    frame = result.to_frame()
    return (abs(frame["estimate"] - truth) < 3.5 * frame["std_error"]).all()


@pytest.fixture(scope="module")
def ranked():
    folds, real = [], module.fold_of

    def kept(contrast, whole, held):
        folds.append((held, real(contrast, whole, held)))
        return folds[-1][1]

    with mock.patch.object(module, "fold_of", kept):
        return sk.DoseResponse(table(), **ROLES).benefit(1, 0, maximize=True, folds=3), folds


def test_groups_and_curve_are_means_of_scores_in_each_folds_order(ranked):
    (benefit, folds), ordered = ranked, []
    for held, fold in folds:
        scores = (fold.readings + 600 * (fold.weights * fold.residuals).sum(axis=0)) @ [1, -1]
        ordered.append(scores[np.argsort(fold.ranks[held, 0])])
    np.testing.assert_allclose(
        benefit.groups(4).estimate, np.reshape(ordered, (3, 4, 50)).mean(axis=(0, 2))
    )
    curve = benefit.curve().to_frame()
    tops = [np.mean([each[-round(200 * q) :] for each in ordered]) for q in curve["share"]]
    np.testing.assert_allclose(curve["estimate"], curve["share"] * (tops - np.mean(ordered)))


def test_they_find_the_truth(ranked):
    benefit = ranked[0]
    shares = benefit.curve().to_frame()["share"]
    assert near(benefit.groups(), 2 * FIFTHS) and near(benefit.curve(), 2 * shares * (1 - shares))
    assert benefit.test().p_value < 1e-6
    new = table(200, 1)
    assert np.sqrt(np.mean((benefit.predict(new[["x", "z"]]) - 2 * new["x"]) ** 2)) < 0.3


def test_the_aim_units_and_order_of_rows_change_only_what_they_should(ranked):
    data = table().assign(y=lambda t: 7 - 100 * t["y"])
    other = sk.DoseResponse(data.sample(frac=1, random_state=0), **ROLES)
    found = other.benefit(1, 0, maximize=False, folds=3)
    np.testing.assert_allclose(
        found.groups().estimate, -100 * ranked[0].groups().estimate, rtol=1e-3
    )
    assert np.log(found.test().p_value) == pytest.approx(np.log(ranked[0].test().p_value), rel=1e-2)


def test_inputs_limit_the_ranking_and_ties_share_their_groups():
    data = table().assign(high=lambda t: t["x"] > 0)
    model = sk.DoseResponse(data, **ROLES | {"covariates": ["x", "z", "high"]})
    two = model.benefit(1, 0, maximize=True, inputs=["high"], folds=2)
    groups = two.groups().estimate
    assert groups[0] == pytest.approx(groups[1]) and groups[3] == pytest.approx(groups[4])
    assert (
        near(two.groups(), [-1, -1, 0, 1, 1])
        and len(set(two.predict(data[["high"]]).round(9))) == 2
    )
    none = model.benefit(1, 0, maximize=True, inputs=[], folds=2)
    assert none.test().p_value == 1 and not none.curve().estimate.round(9).any()


@pytest.mark.parametrize("sides", [(1, 0), (sk.Shift(1), sk.Natural())])
def test_a_continuous_dose_or_its_shift(sides):
    benefit = sk.DoseResponse(table(dose=True), **ROLES).benefit(*sides, maximize=True, folds=2)
    assert near(benefit.groups(), 2 * FIFTHS)


def test_weights_clusters_strata_loss_and_empty_cells():
    data = table(900).assign(site=np.arange(900) // 3, stratum=np.arange(900) // 90)
    data = data[(data["x"] > 0) | (data["site"] % 2 == 0)].assign(w=lambda t: 1 + (t["x"] <= 0))
    data = data.assign(lost=data.index % 7 == 0, z=data["z"].mask(data.index % 11 == 0))
    design = {"weights": "w", "cluster": "site", "strata": "stratum", "censoring": "lost"}
    model = sk.DoseResponse(data, **ROLES, **design, missing="indicator")
    benefit = model.benefit(1, 0, maximize=True, folds=2)
    assert near(benefit.groups(), 2 * FIFTHS) and np.isfinite(benefit.predict(data)).all()


def test_two_periods_with_an_event():
    rng, data = np.random.default_rng(1), table(1200)
    data["d2"] = 1 * (rng.random(1200) < 0.2 + 0.6 * data["d"])
    for dose, event in ("d", "y1"), ("d2", "y2"):
        data[event] = rng.random(1200) < 0.3 + 0.25 * data["x"] * data[dose]
    model = sk.GFormula(
        data, outcome=sk.Event(["y1", "y2"]), treatments=["d", "d2"], covariates=[["x", "z"], []]
    )
    x = np.linspace(1, -1, 1000).reshape(2, -1)
    for at in 1, 2:
        benefit = model.benefit((1, 1), (0, 0), maximize=False, at=at, folds=2)
        assert near(benefit.groups(2), (0.7**at - (0.7 - 0.25 * x) ** at).mean(axis=1))


def test_the_file_answers_alike_and_holds_no_row(ranked, tmp_path):
    benefit, data = ranked[0], table()
    benefit.save(path := tmp_path / "benefit")
    loaded = sk.load(path)
    assert str(loaded) == str(benefit) and loaded.curve().to_frame().equals(
        benefit.curve().to_frame()
    )
    np.testing.assert_array_equal(loaded.predict(data), benefit.predict(data))
    with zipfile.ZipFile(path) as archive:
        arrays = [np.load(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")]
        index = json.dumps(json.loads(archive.read("seqkernel.json")))
    values = data[["x", "z", "y"]].to_numpy().ravel()
    assert not any(np.isin(each, values).any() for each in arrays)
    assert not any(repr(value) in index for value in values.tolist())


def test_results_have_the_usual_methods(ranked):
    benefit = ranked[0]
    assert benefit.groups().test("equal").p_value < 0.001
    assert (benefit.groups().sensitivity().to_frame()["bias_bound"] > 0).all()
    assert benefit.plot()[1].get_xlabel().startswith("top share")
    plt.close("all")


def test_a_dose_outside_the_data_is_flagged():
    benefit = sk.DoseResponse(table(200, dose=True), **ROLES).benefit(9, 0, maximize=True, folds=2)
    with pytest.warns(sk.SupportWarning, match="outside the observed range"):
        assert not benefit.groups().supported.any()


def test_a_group_that_never_had_the_dose_gets_a_warning():
    data = table(900).assign(frail=lambda t: 1 * (t.index % 10 == 0))
    model = sk.DoseResponse(
        data.assign(d=data["d"] * (1 - data["frail"])), **ROLES | {"covariates": ["x", "frail"]}
    )
    with pytest.warns(sk.SupportWarning, match="10% of the units are in a group that never had"):
        model.benefit(1, 0, maximize=True, folds=2)


def test_folds_with_too_few_ranks_get_a_warning():
    data = table().assign(site=np.arange(600) // 60, x=np.linspace(-1, 1, 10).repeat(60))
    model = sk.DoseResponse(
        data.assign(y=data["z"] + 2 * data["x"] * data["d"]),
        **ROLES | {"covariates": ["x"]},
        cluster="site",
    )
    with pytest.warns(UserWarning, match="Use fewer `folds`"):
        model.benefit(1, 0, maximize=True)


def test_what_cannot_be_ranked_is_refused(ranked):
    def ask(doses=1, data=None, inputs=None, **roles):
        model = sk.DoseResponse(table() if data is None else data, **ROLES | roles)
        return model.benefit(doses, 0, maximize=True, inputs=inputs)

    for call, message in [
        (lambda: ask([0, 1]), "one set of doses"),
        (lambda: ask(0), "must differ"),
        (lambda: ask(inputs=["d"]), "Choose among 'x', 'z'"),
        (lambda: ask(data=table(40)), "at least 50 units"),
        (lambda: ask(data=dd.from_pandas(table())), "no Dask frame"),
        (lambda: ask(missing=sk.Impute()), 'missing="indicator"'),
        (lambda: ask(outcome=["y", "z"], covariates=["x"]), "one number"),
        (lambda: ranked[0].groups(21), "limit of 20"),
    ]:
        with pytest.raises(sk.DataError, match=message):
            call()

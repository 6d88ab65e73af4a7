"""What a fit takes from other libraries is guarded, and their versions are kept with it."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import saved_studies
from sklearn.ensemble import HistGradientBoostingRegressor

import seqkernel as sk
from seqkernel import runtime


def stepped():
    """Return a model whose dose jumps with a covariate, so that it needs trees."""
    x, d, y = np.random.default_rng(0).normal(size=(3, 300))
    data = pd.DataFrame({"x": x, "d": d + 4 * (x > 0), "y": y})
    return sk.GFormula(data, outcome="y", treatments=["d"], covariates=[["x"]])


def rename(model):
    model.trees_ = vars(model).pop("_predictors")


def reshape(model):
    model._predictors = [tree for (tree,) in model._predictors]


def rescale(model):
    model._predictors[-1][0].nodes["value"] *= 2


@pytest.mark.parametrize("change", [rename, reshape, rescale])
def test_trees_stored_in_another_way_stop_the_call(monkeypatch, change):
    predict = HistGradientBoostingRegressor.predict

    def then_change(model, x):
        values = predict(model, x)
        if not model.early_stopping:  # the last fit, which is copied
            change(model)
        return values

    monkeypatch.setattr(HistGradientBoostingRegressor, "predict", then_change)
    with pytest.raises(RuntimeError, match=f"scikit-learn {version('scikit-learn')} .* or install"):
        stepped().fit().response(0)


@pytest.mark.parametrize(
    "study", [("mediation", "auto"), ("mediation", "paper"), ("blocks", "auto"), ("arms", "policy")]
)
def test_a_saved_fit_keeps_the_versions_that_made_it(study, tmp_path, monkeypatch):
    expected = {name: version(name) for name in ("numpy", "scipy", "scikit-learn")}
    expected["seqkernel"] = sk.__version__
    saved_studies.fit(*study).save(tmp_path / "fit")
    monkeypatch.setattr("sklearn.__version__", "99")
    assert sk.load(tmp_path / "fit").versions == expected != runtime.versions()


def test_a_fit_of_the_first_release_names_only_that():
    assert sk.load(saved_studies.DATA / "v1/mediation_auto.fit").versions == {"seqkernel": "0.1.0"}

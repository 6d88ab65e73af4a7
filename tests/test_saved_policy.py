"""A saved policy holds no unit's row, and recommends as the one in memory does."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from saved_studies import DATA

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")


def study(n=400, seed=0):
    """Have a heavy tail, a dose that bends with it, and many sites, one of them with one unit."""
    rng = np.random.default_rng(seed)
    x, z, u, v, e, f = rng.normal(size=(6, n))
    d1, site = np.sin(2 * x) + x * z + 0.4 * u, np.r_[["alone"], rng.integers(20, size=n - 1)]
    y1 = np.sin(d1 * z) + e / 4
    columns = {"x": x, "z": z, "pay": np.exp(2 * z), "site": site, "d1": d1, "y1": y1, "d2": v}
    return pd.DataFrame(columns).assign(y2=y1 * v - v**2 + f / 4)


def numbers_in(path):
    """Return every number in a file, from its arrays and its JSON."""
    found = []
    with zipfile.ZipFile(path) as archive:
        json.loads(archive.read("seqkernel.json"), parse_float=lambda v: found.append([float(v)]))
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        found += [np.load(io.BytesIO(archive.read(name))).ravel() for name in names]
    return np.concatenate(found)


@pytest.fixture(scope="module", params=[None, ["z", "y1"]], ids=["all", "inputs"])
def saved(request, tmp_path_factory):
    roles = {"treatments": ["d1", "d2"], "covariates": [["x", "z", "pay", "site"], []]}
    model = sk.GFormula(study(), outcome=sk.Repeated(["y1", "y2"]), **roles)
    policy = model.learn_policy(maximize=True, inputs=request.param, folds=2)
    policy.save(path := tmp_path_factory.mktemp("policy") / "rule")
    return policy, path


def test_no_value_of_any_unit_is_in_the_file(saved):
    values, held = study().drop(columns="site"), numbers_in(saved[1])
    assert not np.isin(values, held).any()
    assert not np.isin(values / values.std(ddof=0) - values.mean() / values.std(ddof=0), held).any()


def test_a_site_of_one_unit_has_no_numbers_of_its_own(saved):
    learned = sk.load(saved[1])._learned
    j = learned.schema.roles.names.index("site")
    alone = learned.schema.labels[j].index("alone")
    for choice in learned.choices:
        for encoder in choice.scores.basis.encoder, choice.candidates.own.range.expected.history:
            assert not any(table.any() for table in encoder.means.values())
            assert np.isinf(encoder.spread[(encoder.source == j) & (encoder.level == alone)]).all()


@pytest.mark.filterwarnings("ignore:Some rows get no recommendation")
def test_the_loaded_rule_is_the_same(saved):
    policy, path = saved
    assert sk.load(path).recommend(new := study(seed=1)).equals(policy.recommend(new))


def test_a_policy_that_holds_rows_is_not_written_again(tmp_path):
    with pytest.raises(sk.DataError, match="learn_policy"):
        sk.load(DATA / "v2" / "costly_policy.fit").save(tmp_path / "rule")
    assert not list(tmp_path.iterdir())

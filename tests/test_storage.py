"""A saved or pickled fit answers as before, and a bad file gets a clear error."""

import io
import json
import os
import pickle
import warnings
import zipfile
from dataclasses import field, make_dataclass, replace
from itertools import product
from pathlib import Path

import joblib
import numpy as np
import pytest
import saved_studies
from small_studies import MODELS, answers, build, doses, quietly, table

import seqkernel as sk
from seqkernel.kernels import Constant, Gaussian, Indicator, Linear, Matern
from seqkernel.smooth.smoother import Smoother
from seqkernel.storage import fits, upgrades
from seqkernel.storage.archive import Record, from_json, map_records, read_archive

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* was saved by an earlier release")

DATA = Path(__file__).parent / "data"
METHODS = ("auto", "paper")


def everything(model, fit):
    """Make every kind of call."""
    at, other = doses(model), table(30, seed=1)
    found = [answers(model, fit), answers(model, fit, subgroup=lambda x: x["age"] > -0.5)]
    with quietly():
        found += [
            fit.predict(*at, population=sk.Population(other, transitions=True)),
            fit.predict(*at, debias=False, derivative=True),
            fit.response(*at, population=other).to_frame(),
            fit.distribution(*at).cdf([0, 1, 2]),
            fit.check(*at).to_frame(),
            str(fit.summary()),
            repr(fit),
        ]
        if model == "GFormula":
            found.append(fit.response(sk.Shift(0.2)).to_frame())
    return [item.to_dict("list") if hasattr(item, "columns") else item for item in found]


@pytest.fixture
def reload(tmp_path):
    def save_and_load(fit):
        fit.save(tmp_path / "study")
        assert os.listdir(tmp_path) == ["study"]
        return sk.load(str(tmp_path / "study"))

    return save_and_load


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
def test_every_call_answers_exactly_as_before(reload, model, method):
    design = {"weights": "w", "cluster": "site", "censoring": ["lost1", "lost2"]}
    kernels = {"m": Matern(nu=2.5) * Constant(2), "d": Gaussian() + Linear(), "sex": Indicator()}
    fit = build(model, table(44), **design).fit(method, kernels=kernels, seed=3)
    loaded, expected = reload(fit), everything(model, fit)
    np.testing.assert_equal(everything(model, loaded), expected)
    used = pickle.loads(pickle.dumps(fit))  # with whatever the calls have cached
    np.testing.assert_equal(answers(model, used), expected[0])


def test_steps_and_heavy_tails(reload):
    data = table(600)
    data["y"] += 5 * (data["d"] > 0.7)
    data.loc[0, "m"] = 99999
    fit = build("Mediation", data).fit()
    assert fit._estimator.tuned[-1].jumps and fit._inquiry.setup.encoder.warps
    np.testing.assert_equal(answers("Mediation", reload(fit)), answers("Mediation", fit))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rename", [lambda j: j, lambda j: ("año", j)], ids=["integer", "tuple"])
def test_markov_with_odd_names_and_labels(reload, method, rename):
    data = table(36, binary=True)[["d", "m", "d2", "m2", "sex", "age", "y"]]
    data = data.assign(d=data["d"] == 1, d2=data["d2"] + 0.5)
    d1, x2, d2, x3, d3, base, y = data.columns = [rename(j) for j in range(7)]
    roles = {"treatments": [d1, d2, d3], "covariates": [[], [x2], [x3]], "baseline": [base]}
    fit = sk.GFormula(data, outcome=y, markov=True, **roles).fit(method, penalty=0.01)
    with quietly():
        before, after = (
            f.response(True, lambda h: 0.5 + (h[x2] > 0), ["Male", "Female"]).to_frame()
            for f in (fit, reload(fit))
        )
    assert after.equals(before)


def test_the_published_method_of_version_1_answers_as_it_did():
    expected = json.loads((DATA / "v1.json").read_text())["answers"]["paper"]
    with quietly():
        rows = sk.load(DATA / "v1_paper.fit").effects(0.0, 0.5).to_frame()
    np.testing.assert_allclose(
        rows["estimate"], expected, rtol=1e-6
    )  # BLAS builds round differently


def test_a_changed_record_needs_a_new_format_version():
    written = {}

    for path in (DATA / f"v{fits.VERSION}").glob("*.fit"):
        _, content, arrays = read_archive(path, fits.VERSION)
        map_records(lambda r: written.update({r.name: set(r.fields)}), from_json(content, arrays))
    assert written == {name: set(fits._attributes(name)) for name in fits.RECORDS}


@pytest.fixture
def wider(monkeypatch):
    """Give the live class of a stored record a field that the format lacks."""
    extra = [("extra", int, field(default=0))]
    kind = make_dataclass("Smoother", extra, bases=(Smoother,), frozen=True)
    monkeypatch.setitem(fits.RECORDS, "smoother", (kind, fits.RECORDS["smoother"][1]))
    monkeypatch.setitem(fits._NAMES, kind, "smoother")
    return kind


def test_a_new_field_of_a_live_class_damages_no_file(wider, reload):
    fit = sk.load(DATA / "v1_auto.fit")
    smoother = reload(fit)._estimator.tuned[0].regression
    assert isinstance(smoother, wider) and smoother.extra == 0
    object.__setattr__(fit._estimator.tuned[0].regression, "extra", 1)
    with pytest.raises(RuntimeError, match=r"no place for \['extra'\]"):
        reload(fit)


def test_a_renamed_class_and_field_need_no_upgrade(monkeypatch, tmp_path):
    kind = make_dataclass("Transform", ["x", "scores"], frozen=True)
    monkeypatch.setitem(fits.RECORDS, "warp", (kind, "knots:x scores"))
    monkeypatch.setitem(fits._NAMES, kind, "warp")
    old = DATA / f"v{fits.VERSION}" / "mediation_auto.fit"
    parts = fits.read_fit(old)
    assert {type(warp) for warp in parts[1].setup.encoder.warps.values()} == {kind}
    fits.write_parts(tmp_path / "again", parts)
    assert (tmp_path / "again").read_bytes() == old.read_bytes()


def test_upgrades_run_one_after_another(wider, monkeypatch):
    def add_extra(record):
        more = {"extra": 7} if record.name == "smoother" else {}
        return Record(record.name, record.fields | more)

    current = fits.VERSION
    monkeypatch.setitem(fits.RECORDS, "smoother", (wider, fits.RECORDS["smoother"][1] + " extra"))
    monkeypatch.setitem(upgrades._UPGRADES, current, lambda old: map_records(add_extra, old))
    for module in fits, upgrades:
        monkeypatch.setattr(module, "VERSION", current + 1)
    for version in 1, current:
        fit = sk.load(DATA / f"v{version}" / "mediation_auto.fit")
        assert fit._estimator.tuned[0].regression.extra == 7


@pytest.mark.parametrize(("study", "method"), [*product(saved_studies.STUDIES, ["auto", "paper"])])
def test_an_upgraded_file_has_the_steps_that_its_model_builds(study, method):
    data = saved_studies.table()
    if study in ("mediation", "sequential"):  # format 1 holds no mediator of a lost unit
        data = data.assign(m1=data["m1"].mask(data["lost1"]), m2=data["m2"].mask(data["lost2"]))
    model = saved_studies.STUDIES[study][0](data)
    loaded = sk.load(DATA / "v1" / f"{study}_{method}.fit")
    found, built = loaded._inquiry.schema, model._table.schema
    assert found.peaks == pytest.approx(built.peaks)  # the table's last digits vary by processor
    assert replace(found, peaks=built.peaks) == built


def rewritten(path, name, change):
    """Copy the sample file, with one member changed and its checksum made right."""
    with zipfile.ZipFile(DATA / "v1_auto.fit") as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return path


def npy(array=None, shape=None):
    stream = io.BytesIO()
    if shape is None:
        np.save(stream, array)
    else:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("seqkernel.json", lambda b: b.replace(b'"version": 1', b'"version": 99'), "newer"),
        ("seqkernel.json", lambda b: b.replace(b'"version": 1', b'"version": "x"'), "damaged"),
        ("seqkernel.json", lambda b: b.replace(b'"matern"', b'"builtins.print"'), "no record"),
        ("seqkernel.json", lambda b: b.replace(b'"nu"', b'"mu"'), "no record"),
        ("seqkernel.json", lambda b: b.replace(b'"n": 80', b'"n": 81'), "belong together"),
        ("seqkernel.json", lambda b: b[:-9], "damaged"),
        ("seqkernel.json", lambda b: b"[" * 100_000, "damaged"),
        ("0.npy", lambda b: npy(shape=(10**7, 10**7)), "declares the shape"),
        ("0.npy", lambda b: npy(np.array([{}])), "in place of numbers"),
        ("0.npy", lambda b: b[:20], "damaged"),
    ],
)
def test_malformed_content(tmp_path, name, change, message):
    with pytest.raises(sk.DataError, match=message):
        sk.load(rewritten(tmp_path / "study", name, change))


def test_a_member_that_declares_more_than_the_file_holds(tmp_path):
    data = bytearray((DATA / "v1_paper.fit").read_bytes())
    size = data.rindex(b"PK\x01\x02") + 24  # in the zip's directory, of the last member
    data[size : size + 4] = (2**31).to_bytes(4, "little")
    (tmp_path / "study").write_bytes(data)
    with pytest.raises(sk.DataError, match="declares 2,147"):
        sk.load(tmp_path / "study")


def test_a_file_cut_anywhere(tmp_path):
    data = (DATA / "v1_paper.fit").read_bytes()
    for end in (0, 2, *range(10, len(data), 997), len(data) - 1):
        (tmp_path / "study").write_bytes(data[:end])
        with pytest.raises(sk.DataError, match="cut short"):
            sk.load(tmp_path / "study")


def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path):
    whole, refused = (DATA / "v1_paper.fit").read_bytes(), 0
    path, copy = tmp_path / "study", tmp_path / "copy"
    sk.load(DATA / "v1_paper.fit").save(copy)
    expected, places = copy.read_bytes(), range(0, len(whole), 37)
    for i in places:
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 0x41]) + whole[i + 1 :])
        try:
            sk.load(path).save(copy)
        except sk.DataError:
            refused += 1
        else:  # a date or the like in the zip's own headers
            assert copy.read_bytes() == expected
    assert refused > len(places) / 2


def test_files_that_are_not_ours(tmp_path):
    table(10).to_csv(tmp_path / "table.csv")
    table(10).to_pickle(tmp_path / "table.pkl")
    np.savez(tmp_path / "arrays.npz", np.ones(3))
    for path in tmp_path.iterdir():
        with pytest.raises(sk.DataError, match="not a saved seqkernel fit"):
            sk.load(path)
    with pytest.raises(FileNotFoundError):
        sk.load(tmp_path / "absent")


@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync", "os.replace"])
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch, step):
    def fail(*args, **keywords):
        raise OSError("No space left on device")

    fit, path = sk.load(DATA / "v1_auto.fit"), tmp_path / "study"
    path.write_bytes(b"last week's")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(step, fail)
        fit.save(path)
    assert path.read_bytes() == b"last week's" and os.listdir(tmp_path) == ["study"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_saving_through_a_link_keeps_a_private_file_private(tmp_path):
    path, link = tmp_path / "study", tmp_path / "latest"
    path.touch(mode=0o600)
    link.symlink_to(path)
    sk.load(DATA / "v1_auto.fit").save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600 and sk.load(path).n == 80


def test_saves_that_are_refused(tmp_path):
    class Mine(Gaussian):
        pass

    fit = sk.load(DATA / "v1_auto.fit")
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        fit.save(tmp_path / "absent" / "study")
    with pytest.raises(IsADirectoryError, match="Name a file"):
        fit.save(tmp_path)
    with pytest.raises(sk.DataError, match="cannot store a Mine"):
        build("Mediation", table(30)).fit("paper", kernels={"m": Mine()}).save(tmp_path / "study")
    assert not os.listdir(tmp_path)


def test_models_fits_and_estimates_pass_through_joblib(tmp_path):
    model = build("Mediation", table(36))
    fits = joblib.Parallel(n_jobs=2, backend="multiprocessing")(
        map(joblib.delayed(model.fit), METHODS)
    )
    for method, fit in zip(METHODS, fits, strict=True):
        with quietly():
            expected = model.fit(method).effects(0, 1, subgroup=lambda x: x["age"] > -1)
            joblib.dump((fit, expected), tmp_path / method)
            again, result = joblib.load(tmp_path / method)
            found = again.effects(0, 1, subgroup=lambda x: x["age"] > -1)
        assert result.to_frame().equals(expected.to_frame())
        np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-9)


def test_an_old_file_names_what_has_been_corrected_since():
    with pytest.warns(UserWarning, match="follows corners.*mediators of lost units count"):
        sk.load(DATA / "v1" / "mediation_auto.fit")
    with warnings.catch_warnings(action="error"):
        sk.load(DATA / "v1_paper.fit")

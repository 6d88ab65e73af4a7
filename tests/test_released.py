"""Programs written against a release keep working, and its saved fits answer as they did."""

import json
import warnings

import numpy as np
import pytest
import saved_studies
from public_surface import DATA, surface

import seqkernel as sk

RELEASES = sorted(DATA.glob("public_*.json"))
VERSIONS = sorted(path.parent for path in DATA.glob("v*/answers.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(scope="module")
def today():
    return surface()


def accepts(new, old):
    """Tell whether every call with the arguments `old` means the same with the arguments `new`."""
    by_position = [argument for argument in old if argument[1] in POSITIONAL]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(by_position)] == by_position
        and all(argument in new for argument in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_only_optional_arguments_may_be_added():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    option = ["c", "KEYWORD_ONLY", "None"]
    assert accepts([a, b, option], [a, b])
    for broken in [a], [b, a], [a, [*b[:2], "2"]], [a, b, [*option[:2], None]]:
        assert not accepts(broken, [a, b])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_take_their_arguments(today, release):
    released = json.loads(release.read_text())["names"]
    assert not released.keys() - today["names"].keys()
    for old in filter(None, released.values()):
        for argument in (each for each in old if each[::2] == ["penalty", "'loocv'"]):
            argument[2] = "None"  # each method has its own default, as the page on upgrading says
    changed = [
        name for name, old in released.items() if not accepts(today["names"][name] or [], old or [])
    ]
    assert not changed


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_tables_keep_their_columns(today, release):
    for name, old in json.loads(release.read_text())["columns"].items():
        new = today["columns"][name]
        if name.endswith("check names"):  # these are rows, and a report may gain some
            new = [check for check in new if check in old]
        assert new == old, name


def test_this_release_and_this_format_are_recorded(tmp_path):
    saved_studies.fit(*saved_studies.FILES[0]).save(tmp_path / "study")
    newest = saved_studies.version_of(tmp_path / "study")
    assert {folder.name for folder in VERSIONS} == {f"v{v}" for v in range(1, newest + 1)}
    assert DATA / f"public_{sk.__version__}.json" in RELEASES


def as_weighted_today(found, expected):
    """Judge what rests on the weights, which an upgrade makes anew. Leave what must recur."""
    kept = {
        question: values for question, values in expected["estimate"].items() if "plug" in question
    }
    for question, before in expected["std_error"].items():
        # Even independent estimates are within three of the larger error 97 times in 100.
        error = np.maximum(found["std_error"][question], before)
        gap = abs(np.subtract(found["estimate"][question], expected["estimate"][question]))
        assert (gap <= 3 * error + 1e-9).all(), question
    expected |= {"estimate": kept, "std_error": {}}


def test_loading_says_what_has_since_been_corrected():
    with pytest.warns(UserWarning, match="the tuning follows corners.*mediators of lost units"):
        sk.load(DATA / "v1/mediation_auto.fit")
    with pytest.warns(UserWarning, match="Since then, the mediators of lost units count. Fit"):
        sk.load(DATA / "v2/blocks_auto.fit")
    with warnings.catch_warnings(action="error"):
        sk.load(DATA / "v2/events_auto.fit")


@pytest.mark.parametrize(
    "path",
    [path for folder in VERSIONS for path in sorted(folder.glob("*.fit"))],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_saved_fits_answer_as_they_did(path):
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    assert path.parent.name == f"v{saved_studies.version_of(path)}"
    study, method = path.stem.split("_")
    with warnings.catch_warnings(action="ignore"):
        found = saved_studies.answers(study, sk.load(path))
    if (
        path.parent.name in ("v1", "v2")
        and method == "auto"
        and study not in saved_studies.CROSS_FITS
    ):
        as_weighted_today(found, expected)
    assert (found["repr"], found["penalties"]) == (expected["repr"], expected["penalties"])
    for part in "estimate", "std_error":
        for question, values in expected[part].items():
            # BLAS builds round differently, which a question that tunes steps anew magnifies.
            close = 1e-3 if question in ("transitions", "distribution") else 1e-6
            np.testing.assert_allclose(
                found[part][question], values, rtol=close, atol=close, err_msg=question
            )

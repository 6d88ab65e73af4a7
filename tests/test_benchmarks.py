"""The benchmarks' peers answer the same question as the package, and studies resume."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks import runs
from benchmarks.designs import DESIGNS
from benchmarks.positivity import cases as positivity
from benchmarks.speed import peers, targets
from benchmarks.speed.cases import CASES, PARTS


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
@pytest.mark.parametrize("design", ["mediation", "time_varying_1", "time_varying_10"])
def test_the_dense_peer_equals_the_published_method(design):
    study = DESIGNS[design](150, 0)
    doses = peers.grid(study)
    expected = study.build().fit("paper").predict(*doses)
    # Explicit inverses lose a few digits at small penalties.
    np.testing.assert_allclose(peers.dense(study, doses), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("design", "corners"), [("mediation", [0, 8, 72, 80]), ("time_varying_1", [0, 10, 110, 120])]
)
def test_the_boosting_peer_finds_the_curve(design, corners):
    study = DESIGNS[design](4000, 0)
    truth = study.questions[0].truth[corners]
    estimate = peers.boosting(study, [dose[corners] for dose in peers.grid(study)])
    # A flat answer errs by the truth's variance, and one with the doses swapped by over a third.
    assert np.mean((estimate - truth) ** 2) < truth.var() / 6


def test_the_econml_peer_finds_the_curve():
    pytest.importorskip("econml", reason="needs the extra `bench`")
    study = DESIGNS["time_varying_1"](4000, 0)
    truth = study.questions[0].truth
    assert np.mean((peers.econml(study, peers.grid(study)) - truth) ** 2) < truth.var() / 6


def test_parts_select_their_cases_once():
    options = runs.parser(None).parse_args([])
    options.only = runs.expand(PARTS, ["periods", "*.dense"])
    names = {case.name for case in runs.select(CASES, options)}
    assert names == {c.name for c in PARTS["periods"]} | {"mediation.dense", "job_corps.dense"}
    assert len({case.label for case in CASES}) == len(CASES)


def test_a_target_is_met_only_when_measured(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "RUNS", tmp_path)
    assert {met for *_, met in targets.rows()} == {None}
    (tmp_path / "speed").mkdir()
    for label, seconds in {
        "auto-2000": 1,
        "dense-2000": 60,
        "auto-5000": 2,
        "dense-5000": 900,
    }.items():
        line = f'{{"seed": 0, "seconds": {seconds}}}\n'
        (tmp_path / "speed" / f"mediation.{label}.jsonl").write_text(line)
    assert [met for *_, met in targets.rows()][:3] == [True, False, None]


def test_a_result_is_replaced_only_from_all_its_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(runs, "RUNS", tmp_path)
    monkeypatch.setattr(runs, "RESULTS", tmp_path)
    (tmp_path / "demo").mkdir()
    (table := tmp_path / "table.md").write_text("old\n")

    def report(*seeds):
        (tmp_path / "demo" / "a-5.jsonl").write_text("".join(f'{{"seed": {s}}}\n' for s in seeds))
        lacking = runs.unfinished("demo", [runs.Case("a", 5, 2)])
        runs.publish("table", "new", lacking=lacking)
        runs.publish_figure("figure", Figure(), lacking=lacking)
        return table.read_text(), (tmp_path / "figure.png").exists()

    assert report(0, 7) == ("old\n", False)
    printed = capsys.readouterr().out
    assert "new" in printed and "missing for a-5" in printed
    assert report(0, 1) == ("new\n", True)


def test_the_positivity_study_tells_sound_questions_from_unsupported_ones():
    sound, *capped = positivity.measure("a cap", 1000, 0)["questions"]
    assert sound == [True, False, False] and capped == [[False, True, True]] * 2

"""The benchmarks' peers answer the same question as the package, and studies resume."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks import command, runs
from benchmarks.coverage import positivity
from benchmarks.designs import DESIGNS
from benchmarks.designs.over_time import draw_long
from benchmarks.refits import steadiness
from benchmarks.refits.ablation import worth
from benchmarks.refits.switches import SWITCHES
from benchmarks.speed import peers, targets
from benchmarks.speed.cases import CASES, PARTS
from benchmarks.studies import events, real
from seqkernel.chain import constants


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


def test_a_command_runs_only_the_chosen_tables_and_shares_their_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "RUNS", tmp_path)
    monkeypatch.setattr(runs, "RESULTS", tmp_path / "results")
    made = []

    def run(store, cases, measure, options, isolate):
        made.extend(case.label for case in cases)
        for case in cases:
            records = ({"seed": seed, "hardware": "a desk"} for seed in case.seeds)
            (tmp_path / store).mkdir(exist_ok=True)
            (tmp_path / store / f"{case.label}.jsonl").write_text(
                "".join(json.dumps(record) + "\n" for record in records)
            )

    def table(name, *names, **options):
        cases = [runs.Case(each, 5, 2) for each in names]
        return command.Table(name, cases, run, lambda found: [f"{len(found)} cases"], **options)

    def main(*arguments):
        made.clear()
        command.main("demo", "", tables, list(arguments))
        return made, sorted(file.stem for file in runs.RESULTS.glob("*"))

    monkeypatch.setattr(runs, "run", run)
    tables = [table("one", "a"), table("two", "a", "b"), table("files", "c", needs=["UNSET_HERE"])]
    assert main("--only", "b") == (["b-5"], [])  # its table lacks the other case
    assert main("--only", "one", "two", "--offset", "7") == (["a-5", "b-5"], [])
    assert main("--only", "two") == (["a-5", "b-5"], ["two"])
    assert (runs.RESULTS / "two.md").read_text().startswith("2 cases\n\nFrom `python -m")
    with pytest.raises(SystemExit, match="Set UNSET_HERE"):
        main()
    with pytest.raises(SystemExit, match="No case matches 'three'"):
        main("--only", "three")


def test_the_positivity_study_tells_sound_questions_from_unsupported_ones():
    sound, *capped = positivity.measure("a cap", 1000, 0)["questions"]
    assert sound == [True, False, False] and capped == [[False, True, True]] * 2


def test_every_switch_changes_the_constants_and_puts_them_back():
    usual = dict(vars(constants))
    for switch in SWITCHES.values():
        with switch.off():
            assert vars(constants) != usual
        assert vars(constants) == usual


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
def test_a_switch_and_other_landmarks_reach_the_fit():
    study = DESIGNS["wiggly"](400, 0)

    def table():
        return study.questions[1].answer(study.build().fit(rank=20))

    usual = table()
    with SWITCHES["The allowance for bias"].off():
        bare = table()
    with steadiness.landmarks(1):
        assert (table()["estimate"] != usual["estimate"]).all()
    assert bare["estimate"].equals(usual["estimate"]) and table().equals(usual)
    assert (bare["std_error"] < usual["std_error"]).all()


def test_a_switchs_worth_compares_each_study_with_itself():
    def fit(error, std_error):
        rows = {"error": [error], "std_error": [std_error], "covered": [abs(error) < 2 * std_error]}
        return {"answers": {"effects": rows}, "seconds": std_error}

    records = [{"usual": fit(1, 1), "off": fit(7, 2)}, {"usual": fit(10, 10), "off": fit(10, 10)}]
    row = worth(records, "off")
    assert (row["Acts on"], row["Width"], row["Time"]) == ("1 of 2", "1.41", "1.09")
    assert row["Error"].startswith("5.00") and row["Coverage"] == "−50.0 ± 50.0"


@pytest.mark.parametrize("seed", range(3))
def test_a_random_events_truth_is_the_risk_of_units_drawn_under_the_policy(seed):
    process, rng = events.Process.draw(np.random.default_rng([seed, 5])), np.random.default_rng(0)
    ends, n = [end for end in process.ends if end != "lost"], 40_000
    long = draw_long(process.run(n, rng, events.POLICIES[process.policy][2]), rng, *ends)
    truth = events.event_study(50, seed).questions[0].truth[1]
    drawn = long.groupby("t")["y"].sum().cumsum() / n
    assert (abs(drawn - truth) < 4 * np.sqrt(truth / n)).all()  # four binomial errors


@pytest.mark.parametrize("seed", range(3))
def test_the_truths_on_real_covariates_are_those_of_a_trial(seed, monkeypatch):
    means = (study := real.real_study(100, seed)).questions[0]
    doses = means.call()[1][0]
    monkeypatch.setattr(real.Dose, "__call__", lambda _, score, noise: doses[-1] + 0 * score)
    y = real.real_study(40_000, seed).data["y"]
    assert abs(y.mean() - means.truth[-1]) < 4 * y.sem() and study.data["d"].nunique() > 1

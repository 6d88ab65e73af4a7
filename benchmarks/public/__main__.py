"""Measure the effect on the treated in ACIC 2016 and in LaLonde's data, beside published results.

`benchmarks/public/cases.py` says which variables name the files.
"""

import os

import numpy as np
import pandas as pd

from benchmarks import runs
from benchmarks.public.cases import CASES, CONTROLS, FILES, measure
from benchmarks.runs import Record

_ENTRIES = {  # RMSE, coverage and length on the same settings, from the organisers' files
    "BART with a propensity score, the best entry": (0.0099, 0.94, 0.036),
    "BART with TMLE": (0.0117, 1.0, 0.069),
    "BART": (0.0161, 0.88, 0.040),
    "A linear model": (0.139, 0.21, 0.089),
}
_EXPERIMENT = 1794, 671


def _scored(records: list[Record], question: str, truth: str) -> pd.DataFrame:
    """Return each setting's error and length, in standard deviations of its outcome."""
    rows = pd.DataFrame([record[question] | record["truths"] for record in records])
    rows["covered"] = rows[truth].between(rows["conf_low"], rows["conf_high"])
    error, length = rows["estimate"] - rows[truth], rows["conf_high"] - rows["conf_low"]
    return rows.assign(error=error / rows["sd_y"], length=length / rows["sd_y"])


def acic(records: list[Record]) -> tuple[str, str]:
    """Return the competition's table, and a sentence on the average effect."""
    scores = {}
    for target in "sample", "population":
        own = _scored(records, target, "true_satt").query("matches_competition")
        rmse = float(np.sqrt(np.mean(own["error"] ** 2)))
        scores[f'seqkernel, `target="{target}"`'] = rmse, own.covered.mean(), own.length.mean()
    rows = [
        {"Method": name, "RMSE": f"{a:.4f}", "Coverage": f"{b:.0%}", "Length": f"{c:.3f}"}
        for name, (a, b, c) in (scores | _ENTRIES).items()
    ]
    average = _scored(records, "average", "true_ate")
    firm, flagged = average[average["supported"]], average[~average["supported"]]
    worst, next_worst = flagged["error"].abs().nlargest(2)
    return runs.markdown(rows), (
        f"The table has {len(own)} settings. The average effect over everyone is flagged in "
        f"{len(flagged)} of all {len(average)}, where many units could have had only one "
        f"treatment. There its two largest errors are {worst:.2f} and {next_worst:.2f}. In the "
        f"rest its intervals cover {firm['covered'].mean():.0%}, and its largest error is "
        f"{firm['error'].abs().max():.3f}."
    )


def _lalonde(records: list[Record]) -> str:
    found = {"The experiment's own": (*_EXPERIMENT, True)}
    for record in records:
        row = record["population"]
        found[CONTROLS[record["name"]]] = row["estimate"], row["std_error"], row["supported"]
    return runs.markdown(
        [
            {"Controls": name, "Effect (s.e.)": f"{a:,.0f} ({b:,.0f})"}
            | {"Warned": "no" if supported else "yes"}
            for name, (a, b, supported) in found.items()
        ]
    )


def main() -> None:
    """Run what is missing, and report on each study that has runs."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select(CASES, options)
    needed = {FILES["lalonde" if case.name in CONTROLS else "acic"] for case in chosen}
    if not options.report and (unset := sorted(needed - set(os.environ))):
        raise SystemExit(f"Set {' and '.join(unset)}, as benchmarks/public/cases.py describes.")
    runs.run("public", chosen, measure, options)
    for name, cases in {"acic": CASES[:1], "lalonde": CASES[1:]}.items():
        if records := [record for case in cases for record in runs.stored("public", case)]:
            parts = acic(records) if name == "acic" else [_lalonde(records)]
            source, lacking = runs.provenance("public", records), runs.unfinished("public", cases)
            runs.publish(f"public_{name}", *parts, source, lacking=lacking)


if __name__ == "__main__":
    main()

"""The 2016 Atlantic Causal Inference Conference's competition, and LaLonde's job training.

Neither is redistributed. The variables in `FILES` name them:

- ACIC (Dorie, Hill, Shalit, Scott and Cervone, 2019) is a folder made from R's `aciccomp2016`.
  `x.csv.gz` has the covariates. `outcomes.csv.gz` has `setting`, `z`, `y` and the true effect
  `tau`, in the same order, for the first replication of each setting. `settings.csv` has `setting`,
  `sd_y`, `true_ate`, `true_satt` and `matches_competition`, which says that the replication is the
  one entrants had.
- LaLonde (1986; Dehejia and Wahba, 1999) is one table, whose `sample` is "nsw_treated", "cps" or
  "psid", with `treat`, `re78` and the usual ten covariates.
"""

import os
import time
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.command import Found, Table, joined
from benchmarks.designs.study import Array
from benchmarks.runs import Case, Record, markdown

FILES = {"acic": "SEQKERNEL_ACIC", "lalonde": "SEQKERNEL_LALONDE"}
FIRST_SETTING = 11  # those before it are kept for others to check results on
CONTROLS = {"cps": "CPS", "psid": "PSID"}
ACIC = Case("acic", 4802, 67)
LALONDE = [Case("cps", 16_177, 1), Case("psid", 2675, 1)]
_KEPT = ["estimate", "std_error", "conf_low", "conf_high"]
_ENTRIES = {  # RMSE, coverage and length on the same settings, from the organisers' files
    "BART with a propensity score, the best entry": (0.0099, 0.94, 0.036),
    "BART with TMLE": (0.0117, 1.0, 0.069),
    "BART": (0.0161, 0.88, 0.040),
    "A linear model": (0.139, 0.21, 0.089),
}
_EXPERIMENT = 1794, 671


@cache
def _acic() -> list[pd.DataFrame]:
    names = "x.csv.gz", "outcomes.csv.gz", "settings.csv"
    return [pd.read_csv(Path(os.environ[FILES["acic"]], name)) for name in names]


def acic_setting(seed: int) -> tuple[pd.DataFrame, dict[Any, Any], Array]:
    """Return one setting's table, its row of `settings.csv`, and each unit's true effect."""
    (x, outcomes, settings), setting = _acic(), FIRST_SETTING + seed
    own = outcomes[outcomes["setting"] == setting].reset_index()
    truths = settings[settings["setting"] == setting].to_dict("records")[0]
    return x.join(own[["z", "y"]]), truths, own["tau"].to_numpy()


def _effects(data: pd.DataFrame, treatment: str, outcome: str) -> Record:
    """Estimate the effect on the treated, for each target, and the average effect."""
    start, covariates = time.process_time(), list(data.columns.difference([treatment, outcome]))
    model = sk.GFormula(data, outcome=outcome, treatments=[treatment], covariates=covariates)
    with warnings.catch_warnings(action="ignore", category=sk.SupportWarning):
        fit = model.fit(progress=False)
        found = {t: fit.contrast(1, 0, exposed=1, target=t) for t in ("population", "sample")}
        found["average"] = fit.contrast(1, 0)
    rows = {
        name: each.to_frame().iloc[0][_KEPT].to_dict() | {"supported": each.supported.item()}
        for name, each in found.items()
    }
    return rows | {"seconds": time.process_time() - start}


def measure(name: str, n: int, seed: int) -> Record:
    """Fit one of ACIC's settings, or LaLonde's treated beside one group of controls."""
    if name in CONTROLS:
        table = pd.read_csv(os.environ[FILES["lalonde"]])
        table = table[table.pop("sample").isin(["nsw_treated", name])]
        return _effects(table, "treat", "re78")
    data, truths, _ = acic_setting(seed)
    return _effects(data, "z", "y") | {"truths": truths}


def _scored(records: list[Record], question: str, truth: str) -> pd.DataFrame:
    """Return each setting's error and length, in standard deviations of its outcome."""
    rows = pd.DataFrame([record[question] | record["truths"] for record in records])
    rows["covered"] = rows[truth].between(rows["conf_low"], rows["conf_high"])
    error, length = rows["estimate"] - rows[truth], rows["conf_high"] - rows["conf_low"]
    return rows.assign(error=error / rows["sd_y"], length=length / rows["sd_y"])


def _competition(found: Found) -> tuple[str, str]:
    """Return the competition's table, and a sentence on the average effect."""
    scores, records = {}, joined(found)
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
    return markdown(rows), (
        f"The table has {len(own)} settings. The average effect over everyone is flagged in "
        f"{len(flagged)} of all {len(average)}, where many units could have had only one "
        f"treatment. There its two largest errors are {worst:.2f} and {next_worst:.2f}. In the "
        f"rest its intervals cover {firm['covered'].mean():.0%}, and its largest error is "
        f"{firm['error'].abs().max():.3f}."
    )


def _lalonde(runs: Found) -> Iterator[str]:
    found = {"The experiment's own": (*_EXPERIMENT, True)}
    for record in joined(runs):
        row = record["population"]
        found[CONTROLS[record["name"]]] = row["estimate"], row["std_error"], row["supported"]
    yield markdown(
        [
            {"Controls": name, "Effect (s.e.)": f"{a:,.0f} ({b:,.0f})"}
            | {"Warned": "no" if supported else "yes"}
            for name, (a, b, supported) in found.items()
        ]
    )


TABLES = [
    Table("public_acic", [ACIC], measure, _competition, [FILES["acic"]]),
    Table("public_lalonde", LALONDE, measure, _lalonde, [FILES["lalonde"]]),
]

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
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import seqkernel as sk
from benchmarks.designs.study import Array
from benchmarks.runs import Case, Record

FILES = {"acic": "SEQKERNEL_ACIC", "lalonde": "SEQKERNEL_LALONDE"}
FIRST_SETTING = 11  # those before it are kept for others to check results on
CONTROLS = {"cps": "CPS", "psid": "PSID"}
ACIC = Case("acic", 4802, 67)
CASES = [ACIC, Case("cps", 16_177, 1), Case("psid", 2675, 1)]
_KEPT = ["estimate", "std_error", "conf_low", "conf_high"]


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

"""Risks from pygformula, with a main-effects model for every column."""

import io
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import seqkernel as sk
from seqkernel.runtime import Array


def _intervention(policy: Any) -> list[Any]:
    def apply(new: pd.DataFrame, pool: Any, dose: str, time: str, t: int) -> None:
        now = new[time] == t
        natural = new.loc[now, dose].to_numpy(float)
        new.loc[now, dose] = (
            policy.dose if isinstance(policy, sk.Always) else policy._moved(natural)
        )

    return [apply]


def risks(
    long: pd.DataFrame,
    kinds: Mapping[str, str],
    baseline: Sequence[str],
    policies: Sequence[Any],
    samples: int = 0,
) -> tuple[Array, Array]:
    """Return the last risks of the natural course and of some policies, and any bootstrap errors.

    `long` has `id`, `t0`, the columns `kinds` in causal order with `A` last, `Y`, and perhaps a
    loss `C` and a competing event `D`. `kinds` gives each column's type in pygformula's terms.
    """
    with patch("matplotlib.use"):  # it asks for Qt on import
        from pygformula import ParametricGformula

    names, others = list(kinds), [*baseline, "t0"]
    lags = [f"lag1_{name}" for name in names]
    models = [f"{name} ~ {' + '.join(names[:j] + lags + others)}" for j, name in enumerate(names)]
    history = " + ".join(names + others)
    options: dict[str, Any] = {
        f"Intervention{k}_A": _intervention(policy) for k, policy in enumerate(policies, 1)
    }
    for name, role in ("D", "compevent"), ("C", "censor"):
        if name in long:
            options |= {f"{role}_name": name, f"{role}_model": f"{name} ~ {history}"}
    with redirect_stdout(io.StringIO()):
        model = ParametricGformula(
            obs_data=long.copy(),
            id="id",
            time_name="t0",
            time_points=long["t0"].nunique(),
            outcome_name="Y",
            outcome_type="survival",
            ymodel=f"Y ~ {history}",
            covnames=names,
            covtypes=list(kinds.values()),
            covmodels=models,
            basecovs=list(baseline) or None,
            int_descript=list(map(repr, policies)),
            nsamples=samples,
            **options,
        )
        model.fit()
    table = model.summary_dict["gformula_results"]
    last = table[table["t0"] == table["t0"].max()]
    errors = last["Risk Standard Error"] if samples else np.full(len(last), np.nan)
    return np.asarray(last["g-form risk (NICE-parametric)"], float), np.asarray(errors, float)

"""Judge a ranking, a budget or a tree on new units. The rivals need the extra `bench`."""

import time
import warnings
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.designs.study import Array
from benchmarks.policies.effects import COLUMNS, DESIGNS
from benchmarks.public.competitions import acic_setting
from benchmarks.runs import Case, Record
from seqkernel.learning import benefit, ranking
from seqkernel.reading.population import read_units

PARTS = {
    "ranking": [
        *(Case(name, 500, 500) for name in ("same_randomised", "same")),
        Case("same_dose", 500, 100),
        Case("smooth", 1000, 100),
        Case("smooth_dose", 1000, 200),
        Case("event", 1000, 100),
    ],
    "trees": [Case(f"tree_{name}", n, 30) for name in ("corner", "crossed") for n in (1000, 4000)],
    "budgets": [Case(f"budget_{name}", 1000, 20) for name in ("smooth", "same")],
    "acic": [Case("acic", 4802, 34)],
}
NEW_UNITS, BUDGET = 10_000, 0.2


def _sorted_means(scores: Array, effects: Array, ends: Array) -> Array:
    """Return the mean effect between each two shares of a ranking. Ties keep their random order."""
    totals = np.append(0, effects[np.argsort(scores.round(8), kind="stable")].cumsum())
    at = (ends * len(effects)).round().astype(int)
    return np.asarray(np.diff(totals[at]) / np.diff(at))


def _covered(result: sk.Estimates, truth: Array) -> list[float]:
    table, slack = result.to_frame(), 1e-9
    low, high = table[["conf_low", "band_low"]] - slack, table[["conf_high", "band_high"]] + slack
    inside = (low.to_numpy() <= truth[:, None]) & (truth[:, None] <= high.to_numpy())
    return [inside[:, 0].mean(), bool(inside[:, 1].all()), table["std_error"].mean()]


def _ranking(name: str, n: int, seed: int) -> Record:
    design, folds, one_fold = DESIGNS[name], list[Any](), ranking.fold_of
    model, sides = design.model(n, seed)[0], (sk.Always(1), sk.Always(0))

    def kept(*arguments: Any) -> Any:
        folds.append(one_fold(*arguments))
        return folds[-1]

    start = time.process_time()
    with mock.patch.object(benefit, "fold_of", kept):
        found = model.benefit(*sides, maximize=True)
    record: Record = {"p": found.test().p_value}
    if seed % 100 in range(1, 6):
        middle = time.process_time()
        model.fit()
        record["cost"] = (middle - start) / (time.process_time() - middle)
    units, own = (
        design.covariates(NEW_UNITS if "same" not in name else 100, [seed, 2]),
        found._ranking,
    )
    rows, effects = read_units(units, own.schema, own.inputs), design.true_effects(units)
    scores, shares = [fold.effect(rows)[:, 0] for fold in folds], found.curve().to_frame()["share"]
    groups = np.mean([_sorted_means(s, effects, np.linspace(0, 1, 6)) for s in scores], axis=0)
    tops = [[_sorted_means(s, effects, np.array([1 - q, 1]))[0] for q in shares] for s in scores]
    curve = shares.to_numpy() * (np.mean(tops, axis=0) - effects.mean())
    return record | {
        "groups": _covered(found.groups(), groups),
        "curve": _covered(found.curve(), curve),
    }


def _forest(x: Array, y: Any, d: Any, seed: int) -> Any:
    from econml.dml import CausalForestDML  # type: ignore[import-not-found]

    return CausalForestDML(discrete_treatment=True, random_state=seed, n_jobs=1).fit(y, d, X=x)


def _tree(name: str, n: int, seed: int) -> Record:
    from econml.policy import DRPolicyTree  # type: ignore[import-not-found]

    model, data = (design := DESIGNS[name]).model(n, seed)
    units = design.covariates(NEW_UNITS, [seed, 2])
    effects, policy = (
        design.true_effects(units),
        model.learn_policy(maximize=True, depth=2, folds=2),
    )
    rival = DRPolicyTree(max_depth=2, random_state=seed)
    rival.fit(data["y"], data["d"], X=data[COLUMNS])
    treated = {"ours": policy.recommend(units)["d"].fillna(0), "econml": rival.predict(units)}
    return {key: np.mean(effects.clip(0) - effects * d) for key, d in treated.items()}


def _budget(name: str, n: int, seed: int) -> Record:
    design = DESIGNS[name]
    model, units = design.model(n, seed)[0], design.covariates(NEW_UNITS, [seed, 2])
    effects, record = design.true_effects(units), dict[str, Any]()
    best = BUDGET * _sorted_means(effects, effects, np.array([1 - BUDGET, 1]))[0]
    for depth in None, 2:
        policy = model.learn_policy(maximize=True, cost=float, budget=BUDGET, depth=depth, folds=2)
        treated = policy.recommend(units)["d"].fillna(0)
        record[str(depth)] = [treated.mean(), np.mean(effects * treated) / best]
    return record


def _acic(seed: int) -> Record:
    data, truths, effects = acic_setting(2 * seed)
    x = data.drop(columns=["z", "y"])
    model = sk.DoseResponse(data, outcome="y", treatment="z", covariates=list(x.columns))
    numbers = pd.get_dummies(x).to_numpy(float)
    scores = {
        "ours": model.benefit(1, 0, maximize=True, folds=2).predict(x),
        "econml": _forest(numbers, data["y"], data["z"], seed).effect(numbers),
        "best": effects,
    }
    tops = {k: _sorted_means(v, effects, np.array([0.8, 1]))[0] for k, v in scores.items()}
    return {key: 0.2 * (top - effects.mean()) / truths["sd_y"] for key, top in tops.items()}


def measure(name: str, n: int, seed: int) -> Record:
    """Run one case. Two folds serve where only the rule or `predict` is judged."""
    kind, _, design = name.partition("_")
    with warnings.catch_warnings(action="ignore"):
        if kind == "acic":
            return _acic(seed)
        if kind in ("tree", "budget"):
            return (_tree if kind == "tree" else _budget)(design, n, seed)
        return _ranking(name, n, seed)

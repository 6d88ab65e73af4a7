"""Learn a policy from one sample, and judge it on new units."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import seqkernel as sk
from benchmarks.command import Found, Table
from benchmarks.policies.designs import DESIGNS, Rule, roles_of
from benchmarks.policies.rivals import REGRESSIONS, q_learning
from benchmarks.runs import Case, Record, markdown
from seqkernel.learning import value

CASES = [
    Case("one_period", 800, 100),
    Case("two_periods", 1000, 100),
    Case("three_periods", 1000, 100),
    Case("investment", 1000, 100),
    Case("faint", 2000, 100),
    Case("rough", 800, 100),
    Case("no_effect_1", 1000, 200),
    Case("no_effect_2", 1000, 100),
]
NEW_UNITS, MANY_UNITS, RIVAL_RUNS = 2_000, 400_000, 20
LEARNERS = {
    "ours": "seqkernel",
    "boosting": "Boosting",
    "linear": "Linear",
    "constant": "Fixed doses",
}


def _learn(model: sk.GFormula) -> tuple[sk.LearnedPolicy, list[Any]]:
    """Return a policy, and what each fold learned, which the policy does not keep."""
    folds, one_fold = [], value._fold

    def kept(*arguments: Any) -> Any:
        folds.append(one_fold(*arguments))
        return folds[-1]

    with mock.patch.object(value, "_fold", kept):
        return model.learn_policy(maximize=True), folds


def _rule(policy: sk.LearnedPolicy, choices: Sequence[Any]) -> Rule:
    each = sk.LearnedPolicy(replace(policy._learned, choices=tuple(choices)))
    return lambda name, history: each.recommend(history)[name].to_numpy()


def _fixed(doses: Sequence[float]) -> Rule:
    return lambda name, _: doses[int(name[1:]) - 1]


def measure(name: str, n: int, seed: int) -> Record:
    """Return the regrets, the times, and the estimated and true values. Warnings are counted."""
    design, rivalled = DESIGNS[name], seed % 100 < RIVAL_RUNS
    data = design.sample(n, seed)
    model, best = sk.GFormula(data, **roles_of(data)), design.sample(NEW_UNITS, [seed, 1], "best")

    def regret(rule: Rule | None) -> float:
        return float((best["y"] - design.sample(NEW_UNITS, [seed, 1], rule)["y"]).mean())

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if rivalled:
            model.fit(progress=False)  # so that neither time includes imports
        start = time.process_time()
        policy, folds = _learn(model)
        record: Record = {"learning": time.process_time() - start}
        table = pd.concat([policy.value().to_frame(), policy.gain().to_frame()])
        record["warned"], choices = bool(caught), policy._learned.choices
        learned = np.mean([regret(_rule(policy, fold.choices)) for fold in folds])
        constant = np.mean([regret(_fixed([*fold.fixed.values()])) for fold in folds])
        regrets = {"ours": regret(_rule(policy, choices)), "constant": constant}
        if rivalled:
            start = time.process_time()
            model.fit(progress=False)
            record["fitting"] = time.process_time() - start
            candidates = {f"d{t}": each.candidates.doses[:, 0] for t, each in enumerate(choices, 1)}
            regrets |= {each: regret(q_learning(each, data, candidates)) for each in REGRESSIONS}
    top, natural = (design.sample(MANY_UNITS, 2**32, rule)["y"].mean() for rule in ("best", None))
    values = np.array([top - learned, natural, top - constant])
    table["truth"] = [*values, *(values[0] - values[1:])]
    kept = table[["estimate", "std_error", "conf_low", "conf_high", "truth"]]
    return record | {"regrets": regrets} | {str(key): list(kept[key]) for key in kept}


def _label(case: Case) -> Record:
    return {"Design": case.name.replace("_", " "), "n": f"{case.n:,}"}


def _regrets(case: Case, records: list[Record]) -> Record:
    rivalled = [record for record in records if "fitting" in record]
    means = {name: np.mean([r["regrets"][key] for r in rivalled]) for key, name in LEARNERS.items()}
    fits = np.median([record["learning"] / record["fitting"] for record in rivalled])
    shown = {name: f"{mean:.3f}" for name, mean in means.items()}
    return _label(case) | shown | {"Time, in fits": f"{fits:.1f}", "Runs": len(rivalled)}


def _values(case: Case, records: list[Record]) -> Record:
    estimate, error, low, high, truth = (
        np.array([record[key] for record in records])
        for key in ("estimate", "std_error", "conf_low", "conf_high", "truth")
    )
    covered = (low <= truth) & (truth <= high)
    return _label(case) | {
        "Value covered": f"{covered[:, 0].mean():.1%}",
        "Gains covered": f"{covered[:, 3:].mean():.1%}",
        "Value's mean s.e.": f"{error[:, 0].mean():.3f}",
        "RMSE": f"{np.sqrt(np.mean((estimate - truth)[:, 0] ** 2)):.3f}",
        "Beats natural": f"{np.mean(low[:, 3] > 0):.1%}",
        "Beats fixed": f"{np.mean(low[:, 4] > 0):.1%}",
        "Warned": f"{np.mean([record['warned'] for record in records]):.0%}",
        "Runs": len(records),
    }


def _write(row: Callable[[Case, list[Record]], Record], found: Found) -> list[str]:
    return [markdown([row(*each) for each in found.items()])]


_GAINING = [case for case in CASES if not case.name.startswith("no_effect")]
TABLES = [
    Table("policies_regret", _GAINING, measure, partial(_write, _regrets)),
    Table("policies_value", CASES, measure, partial(_write, _values)),
]

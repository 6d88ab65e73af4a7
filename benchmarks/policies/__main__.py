"""Measure the regret of learned policies, and how often their values' intervals hold the truth.

With --offset the tables are only printed.
"""

import numpy as np

from benchmarks import runs
from benchmarks.policies.cases import CASES, measure
from benchmarks.runs import Case, Record

LEARNERS = {
    "ours": "seqkernel",
    "boosting": "Boosting",
    "linear": "Linear",
    "constant": "Fixed doses",
}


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


def main() -> None:
    """Run what is missing, and report on every design that has runs."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select(CASES, options)
    runs.run("policies", chosen, measure, options)
    shown = chosen if options.offset else CASES
    if not (found := {case: kept for case in shown if (kept := runs.stored("policies", case))}):
        raise SystemExit("There are no stored runs. Leave out --report.")
    source = runs.provenance("policies", (each for kept in found.values() for each in kept))
    gaining = {case: kept for case, kept in found.items() if not case.name.startswith("no_effect")}
    for name, row, among in ("regret", _regrets, gaining), ("value", _values, found):
        table = runs.markdown([row(*each) for each in among.items()]) if among else ""
        if options.offset:
            print(table)
        elif table:
            runs.publish(
                f"policies_{name}", table, source, lacking=runs.unfinished("policies", CASES)
            )


if __name__ == "__main__":
    main()

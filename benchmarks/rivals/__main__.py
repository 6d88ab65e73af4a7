"""Compare risks over time with those of pygformula and lmtp.

The case framingham needs SEQKERNEL_FRAMINGHAM to name the teaching set as a long table, with the
columns id, t0, age, female, bmi, chol, cigs, diab, meds, A, C, D and Y. The case hiv needs
SEQKERNEL_HIV to name the simulated cohort of gfoRmula-benchmark as a CSV. The case u_shaped needs
Rscript with lmtp, which conda-forge has as r-lmtp. pygformula needs pandas below version 3.
"""

import os

import numpy as np

from benchmarks import runs
from benchmarks.rivals.cases import CASES, FILES, POLICIES, SAMPLES, measure, true_effect
from benchmarks.runs import Record


def _framingham(records: list[Record]) -> tuple[str, str]:
    tools = records[0]["tools"]
    rows = [
        {"Policy": f"`{policy}`"}
        | {tool: f"{risk[k]:.3f} ({error[k]:.3f})" for tool, (risk, error, _) in tools.items()}
        for k, policy in enumerate(["Natural()", *POLICIES])
    ]
    ours, theirs = (tools[tool][2] for tool in ("seqkernel", "pygformula"))
    speed = (
        f"All five policies, at every horizon with bands, took {ours:.1f} s. pygformula took "
        f"{theirs:.0f} s with {SAMPLES} bootstrap samples, or {theirs / ours:.0f} times as long."
    )
    return runs.markdown(rows), speed


def _hiv(records: list[Record]) -> tuple[str, ...]:
    rows = []
    for tool, (risks, errors, seconds, memory) in records[0]["tools"].items():
        shown = [
            f"{r:.3f}" + (f" ({errors[k]:.3f})" if errors else "") for k, r in enumerate(risks)
        ]
        rows.append(
            {"Tool": tool, "Never treated": shown[0], "Always treated": shown[1]}
            | {"Seconds": f"{seconds:.0f}", "MiB": f"{memory:,.0f}"}
        )
    return (runs.markdown(rows),)


def _u_shaped(records: list[Record]) -> tuple[str, str]:
    estimates = {tool: [r["tools"][tool] for r in records] for tool in records[0]["tools"]}
    rows = [
        {"Tool": tool, "Mean estimate": f"{np.mean(values):.3f}"}
        | {"Spread": f"{np.std(values, ddof=1):.3f}", "Runs": len(values)}
        for tool, values in estimates.items()
    ]
    return runs.markdown(rows), f"The true difference is {true_effect():.3f}."


def main() -> None:
    """Run what is missing, and write the tables of the chosen cases."""
    options = runs.parser(__doc__, jobs=1).parse_args()
    chosen = runs.select(CASES, options)
    for case in chosen:
        if case.name in FILES and FILES[case.name] not in os.environ:
            raise SystemExit(f"Set {FILES[case.name]} to the file, or choose cases with --only.")
    runs.run("rivals", chosen, measure, options, isolate=True)
    for case in CASES:
        if case.label in {c.label for c in chosen} and (records := runs.stored("rivals", case)):
            report = {"framingham": _framingham, "hiv": _hiv, "u_shaped": _u_shaped}[case.name]
            source, lacking = runs.provenance("rivals", records), runs.unfinished("rivals", [case])
            runs.publish(f"rivals_{case.name}", *report(records), source, lacking=lacking)


if __name__ == "__main__":
    main()

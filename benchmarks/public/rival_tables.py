"""From the runs beside pygformula and lmtp to their tables."""

from collections.abc import Callable, Iterable

import numpy as np

from benchmarks.command import Found, Table, joined
from benchmarks.public.rivals import FILES, POLICIES, SAMPLES, measure, true_effect
from benchmarks.runs import Case, markdown


def _framingham(found: Found) -> tuple[str, str]:
    tools = joined(found)[0]["tools"]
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
    return markdown(rows), speed


def _hiv(found: Found) -> tuple[str, ...]:
    rows = []
    for tool, (risks, errors, seconds, memory) in joined(found)[0]["tools"].items():
        shown = [
            f"{r:.3f}" + (f" ({errors[k]:.3f})" if errors else "") for k, r in enumerate(risks)
        ]
        rows.append(
            {"Tool": tool, "Never treated": shown[0], "Always treated": shown[1]}
            | {"Seconds": f"{seconds:.0f}", "MiB": f"{memory:,.0f}"}
        )
    return (markdown(rows),)


def _u_shaped(found: Found) -> tuple[str, str]:
    estimates = {
        tool: [r["tools"][tool] for r in joined(found)] for tool in joined(found)[0]["tools"]
    }
    rows = [
        {"Tool": tool, "Mean estimate": f"{np.mean(values):.3f}"}
        | {"Spread": f"{np.std(values, ddof=1):.3f}", "Runs": len(values)}
        for tool, values in estimates.items()
    ]
    return markdown(rows), f"The true difference is {true_effect():.3f}."


def _table(case: Case, write: Callable[[Found], Iterable[str]]) -> Table:
    needs = [FILES[case.name]] if case.name in FILES else []
    return Table(f"rivals_{case.name}", [case], measure, write, needs, timed=True)


TABLES = [
    _table(Case("framingham", 4200, 1), _framingham),
    _table(Case("hiv", 5000, 1), _hiv),
    _table(Case("u_shaped", 2000, 10), _u_shaped),
]

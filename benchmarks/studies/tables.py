"""From stored random studies to coverage and cost, overall and by kind.

Each study counts once, however many rows it was asked: its rows err together, and mediation has
three times as many as the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import isclose

import numpy as np

from benchmarks.runs import Case, Record, markdown

GROUPS: tuple[str, ...] = ("surface", "table", "curve", "dose", "model", "outcome", "clustered")
GROUPS += ("policy", "periods", "hazard", "competing", "treatments", "first")
TITLES = {
    "random": "",
    "real": "Real covariates, ",
    "events": "Events, ",
    "several": "Several treatments, ",
}
LEGEND = (
    "Warned is the share of studies with a `SupportWarning`. Means and Effects give the coverage "
    "of 95% intervals on the rows that are `supported`, and All rows on every row. Each is the "
    "mean over studies of the share covered, ± its standard error. Median s.e. is that of the "
    "median study's median row, in standard deviations of the outcome."
)


def _column(record: Record, name: str, question: str | None = None) -> list[float]:
    """Return one stored quantity, for the rows of one question or of all."""
    answers = [record["answers"][question]] if question else record["answers"].values()
    return [value for answer in answers for value in answer[name]]


def _unwarned(record: Record, question: str) -> list[float]:
    pairs = zip(
        *(_column(record, name, question) for name in ("covered", "supported")), strict=True
    )
    return [covered for covered, supported in pairs if supported]


def _coverage(studies: Sequence[Sequence[float]]) -> str:
    """Average the share covered over the studies that have any rows."""
    shares = [100 * np.mean(rows) for rows in studies if rows]
    if len(shares) < 2:
        return f"{shares[0]:.1f}%" if shares else "–"
    return f"{np.mean(shares):.1f}% ± {np.std(shares, ddof=1) / np.sqrt(len(shares)):.1f}"


def _std_error(record: Record) -> float:
    return float(np.nanmedian(_column(record, "std_error")) / record["spread"])


def _warned(record: Record) -> bool:
    return any(warning["category"] == "SupportWarning" for warning in record["warnings"])


def _groups(records: Sequence[Record]) -> Iterator[tuple[str, Sequence[Record]]]:
    yield "all", records
    for group in (group for group in GROUPS if group in records[0]["kinds"]):
        for kind in sorted({record["kinds"][group] for record in records}):
            yield f"{group}: {kind}", [r for r in records if r["kinds"][group] == kind]


def summary(records: Sequence[Record]) -> list[Record]:
    """Return a row for all the studies of one size, and one for each kind."""
    return [
        {
            "Kind": label,
            "Studies": len(group),
            "Warned": f"{np.mean([_warned(r) for r in group]):.0%}",
            "Means": _coverage([_unwarned(r, "means") for r in group]),
            "Effects": _coverage([_unwarned(r, "effects") for r in group]),
            "All rows": _coverage([_column(r, "covered") for r in group]),
            "Median s.e.": f"{np.nanmedian([_std_error(r) for r in group]):.4f}",
        }
        for label, group in _groups(records)
    ]


def comparison(records: Sequence[Record], others: Sequence[Record]) -> list[Record]:
    """Return quantiles of each study's median standard error over that of its other run.

    Only the seeds in both sets count.

    Raises
    ------
    ValueError
        If a seed had different samples in the two, as after a change to the generator.
    """
    before = {record["seed"]: record for record in others}
    paired = [record for record in records if record["seed"] in before]
    for record in paired:
        if not isclose(record["spread"], before[record["seed"]]["spread"], rel_tol=1e-6):
            raise ValueError(
                f"Seed {record['seed']} drew different samples under the two tags. "
                "Run the older one again with --fresh."
            )
    rows = []
    for label, group in _groups(paired) if paired else ():
        ratios = [_std_error(r) / _std_error(before[r["seed"]]) for r in group]
        low, median, high = (f"{q:.2f}" for q in np.nanquantile(ratios, [0.1, 0.5, 0.9]))
        rows.append(
            {"Kind": label, "Studies": len(group), "Median ratio": median, "10%": low, "90%": high}
        )
    return rows


def moves(records: Sequence[Record], others: Sequence[Record]) -> list[float]:
    """Return how far each estimate lies from its other run's, in that run's standard errors."""
    return [
        abs(error - other) / std_error
        for record, before in zip(records, others, strict=True)
        for error, other, std_error in zip(
            _column(record, "error"),
            _column(before, "error"),
            _column(before, "std_error"),
            strict=True,
        )
    ]


def by_case(tables: Mapping[Case, Sequence[Record]]) -> str:
    """Return a headed Markdown table for each case that has rows, or "" if none has."""
    titles = {case: f"{TITLES[case.name]}n = {case.n:,}" for case, rows in tables.items() if rows}
    return "\n".join(f"**{title}**\n\n{markdown(tables[case])}" for case, title in titles.items())

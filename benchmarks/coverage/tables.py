"""From stored runs to the tables that the site shows."""

from collections.abc import Sequence

import numpy as np

from benchmarks.command import Found, Table
from benchmarks.coverage.cases import CASES, measure
from benchmarks.designs import DESIGNS
from benchmarks.runs import Case, Record, markdown
from seqkernel.runtime import Array

# Every row of four below is for the doses (0, 0), (0, 1), (1, 0) and (1, 1).
# The efficient standard error times √n. The mediator's support moves a little with the treatment,
# so the middle two figures for mediation are approximate.
BOUNDS = {
    "binary_mediation": (1.75, 2.11, 1.69, 2.16),
    "binary_time_varying": (2.97, 3.22, 2.51, 3.16),
}
# Singh, Xu and Gretton's coverage tables, from 100 runs: mean, "S.E." and coverage in percent.
# Their "S.E." is the spread of the estimates divided by 10.
PUBLISHED = {
    "binary_mediation": {
        500: [(0.004, 0.575, 0.077, 0.792), (0.008, 0.013, 0.011, 0.010), (94, 93, 98, 94)],
        1000: [(0.000, 0.583, 0.085, 0.796), (0.005, 0.009, 0.007, 0.007), (97, 93, 98, 96)],
        5000: [(0.000, 0.571, 0.083, 0.793), (0.002, 0.003, 0.002, 0.003), (99, 87, 98, 99)],
    },
    "binary_time_varying": {
        500: [(0.079, 2.848, 1.272, 4.476), (0.048, 0.097, 0.057, 0.079), (95, 99, 99, 95)],
        1000: [(0.034, 2.480, 1.212, 4.145), (0.029, 0.049, 0.028, 0.040), (96, 99, 99, 91)],
        5000: [(0.013, 2.249, 1.114, 3.853), (0.007, 0.012, 0.007, 0.008), (98, 97, 96, 93)],
    },
}


def _field(records: Sequence[Record], question: str, name: str) -> Array:
    """Return one stored quantity, with a row for each run."""
    return np.array([record["answers"][question][name] for record in records])


def _efficiency(design: str, n: int, records: Sequence[Record]) -> Record:
    """Set the error of the four means against the efficiency bound and the published figures."""
    bound = np.array(BOUNDS[design]) / np.sqrt(n)
    rmse = np.sqrt(np.mean(_field(records, "means", "error") ** 2, axis=0))
    mean, spread, coverage = np.array(PUBLISHED[design][n])
    published = np.hypot(mean - DESIGNS[design](n, 0).questions[0].truth, 10 * spread)
    return {
        "RMSE / bound": f"{np.mean(rmse / bound):.2f}",
        "Published RMSE / bound": f"{np.mean(published / bound):.2f}",
        "Published coverage": f"{coverage.mean():.1f}%",
    }


def _against_naive(records: Sequence[Record]) -> Record:
    """Give the true total effect at the last time, and the mean of each estimate of it."""
    names = {"truth": "Last effect", "ours": "Estimated", "naive": "Naive"}
    return {
        name: f"{np.mean([r['last'][key] for r in records]):.3f}" for key, name in names.items()
    }


def _rows(case: Case, records: Sequence[Record]) -> list[Record]:
    design, _, method = case.name.partition(".")
    label = {"Design": design.replace("_", " ") + " (dml)" * bool(method)}
    if bounded := method and design in BOUNDS:
        label = {"Design": design.replace("_", " "), "Method": method}
    efficiency = _efficiency(design, case.n, records) if bounded else {}
    naive = _against_naive(records) if "last" in records[0] else {}
    return [
        label
        | {
            "n": f"{case.n:,}",
            "Asked": question,
            "Coverage": f"{_field(records, question, 'covered').mean():.1%}",
            "Band": f"{_field(records, question, 'band').mean():.1%}",
            "Mean s.e.": f"{_field(records, question, 'std_error').mean():.3f}",
            "RMSE": f"{np.sqrt(np.mean(_field(records, question, 'error') ** 2)):.3f}",
        }
        | (efficiency if question == "means" else dict.fromkeys(efficiency, ""))
        | (naive if question == "effects" else dict.fromkeys(naive, ""))
        | {
            "Warned": f"{np.mean([bool(record['warnings']) for record in records]):.0%}",
            "Runs": len(records),
        }
        for question in records[0]["answers"]
    ]


def _write(found: Found) -> list[str]:
    return [markdown([row for case, records in found.items() for row in _rows(case, records)])]


TABLES = [Table(f"coverage_{name}", cases, measure, _write) for name, cases in CASES.items()]

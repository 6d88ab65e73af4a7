"""Fit each study as usual, and then without each switch that can act on it."""

import time
import warnings

import numpy as np

from benchmarks.command import Found, Table, joined
from benchmarks.designs import DESIGNS, Study
from benchmarks.designs.study import Array
from benchmarks.refits.switches import ANY, LONG, SITES, SWITCHES
from benchmarks.runs import Case, Record, markdown
from benchmarks.studies.cases import FAMILIES, scored

_HARD = "kink wiggly step_confounders interacting_confounders miscoded_column heavy_tailed_column"
STUDIES = {
    ANY: [
        Case("random", 1000, 40),
        Case("real", 1000, 20),
        Case("real", 10_000, 4),
        *(
            Case(name, 1000, 2)
            for name in (
                *_HARD.split(),
                "product_of_three",
                "rare_outcome",
                "kang_schafer",
                "seldom_treated",
            )
        ),
    ],
    SITES: [Case("sites_200x5", 1000, 10), Case("sites_30x40_clustered", 1200, 10)],
    LONG: [Case("delayed", 500, 4), Case("never_always", 1000, 3), Case("few_events", 1000, 3)],
}
CASES = [case for cases in STUDIES.values() for case in cases]
USUAL = "usual"
_LEGEND = (
    "Error, Width and Time are without the choice, over the default's. Error is the root mean "
    "square, in the default's standard errors, and Width the geometric mean. Coverage is the "
    "change in points. Each study counts once, and ± is a standard error over studies. A choice "
    "acts on a study if some estimate or standard error moves by over 1% of the latter."
)


def _answers(study: Study) -> Record:
    start, fit = time.process_time(), study.build().fit(progress=False)
    answers = scored({each.name: each.answer(fit) for each in study.questions})
    return {"answers": answers, "seconds": time.process_time() - start}


def measure(name: str, n: int, seed: int) -> Record:
    """Return a study's answers by the switch that was off."""
    (group,) = (group for group, cases in STUDIES.items() if name in {c.name for c in cases})
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = {USUAL: _answers(study := (DESIGNS | FAMILIES)[name](n, seed))}
        for switch in (each for each in SWITCHES.values() if each.studies == group):
            with switch.off():
                found[switch.name] = _answers(study)
    return found


def _rows(fit: Record) -> Array:
    """Return the errors, standard errors and coverage of all a fit's rows."""
    columns = "error", "std_error", "covered"
    return np.hstack([[answer[name] for name in columns] for answer in fit["answers"].values()])


def _mean(values: Array, form: str, shift: float = 0) -> str:
    spread = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{values.mean() + shift:{form}} ± {spread:{form.lstrip('+')}}".replace("-", "−")


def worth(records: list[Record], name: str) -> Record:
    """Compare the fits without a switch with the usual ones, study by study."""
    studies = []
    for record in records:
        on, off = _rows(record[USUAL]), _rows(record[name])
        on, off = (rows[:, on[1] > 0] for rows in (on, off))  # a risk with no event has no error
        acts = (abs(off[:2] - on[:2]) > 0.01 * on[1]).any()
        squares = (np.mean((rows[0] / on[1]) ** 2) for rows in (on, off))
        width = np.log(np.median(off[1] / on[1]))
        studies.append([acts, *squares, width, np.mean(off[2] - on[2])])
    acted, usual, without, widths, covered = np.transpose(studies)
    ratio = np.sqrt(without.mean() / usual.mean())
    linear = ratio * (without / without.mean() - usual / usual.mean()) / 2  # the delta method
    spent, usually = (sum(record[key]["seconds"] for record in records) for key in (name, USUAL))
    return {
        "Without": name,
        "Acts on": f"{acted.sum():.0f} of {len(records)}",
        "Error": _mean(linear, ".2f", ratio),
        "Width": f"{np.exp(widths.mean()):.2f}",
        "Coverage": _mean(100 * covered, "+.1f"),
        "Time": f"{spent / usually:.2f}",
    }


def _write(found: Found) -> list[str]:
    tried = {name: [record for record in joined(found) if name in record] for name in SWITCHES}
    return [markdown([worth(own, name) for name, own in tried.items() if own]), _LEGEND]


TABLE = Table("ablation", CASES, measure, _write)

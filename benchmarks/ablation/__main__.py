"""Turn off each choice of the default method in turn, and measure what is lost.

With --offset nothing is published.
"""

import numpy as np

from benchmarks import runs
from benchmarks.ablation.cases import CASES, USUAL, measure
from benchmarks.ablation.switches import SWITCHES
from benchmarks.designs.study import Array
from benchmarks.runs import Record

_LEGEND = (
    "Error, Width and Time are without the choice, over the default's. Error is the root mean "
    "square, in the default's standard errors, and Width the geometric mean. Coverage is the "
    "change in points. Each study counts once, and ± is a standard error over studies. A choice "
    "acts on a study if some estimate or standard error moves by over 1% of the latter."
)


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


def main() -> None:
    """Run what is missing, and report on every switch that has runs."""
    options = runs.parser(__doc__).parse_args()
    runs.run("ablation", chosen := runs.select(CASES, options), measure, options)
    cases = chosen if options.offset else CASES
    if not (records := [record for case in cases for record in runs.stored("ablation", case)]):
        raise SystemExit("There are no stored runs. Leave out --report.")
    found = {name: [record for record in records if name in record] for name in SWITCHES}
    table = runs.markdown([worth(own, name) for name, own in found.items() if own])
    lacking = ["the published seeds"] if options.offset else runs.unfinished("ablation", CASES)
    runs.publish("ablation", table, _LEGEND, runs.provenance("ablation", records), lacking=lacking)


if __name__ == "__main__":
    main()

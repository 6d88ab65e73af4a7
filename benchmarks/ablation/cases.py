"""Fit each study as usual, and then without each switch that can act on it."""

import time
import warnings

from benchmarks.ablation.switches import ANY, LONG, SITES, SWITCHES
from benchmarks.designs import DESIGNS, Study
from benchmarks.runs import Case, Record
from benchmarks.studies.cases import FAMILIES, scored

_HARD = "kink wiggly step_confounders interacting_confounders miscoded_column heavy_tailed_column"
STUDIES = {
    ANY: [
        Case("random", 1000, 40),
        Case("real", 1000, 20),
        Case("real", 10_000, 4),
        *(
            Case(name, 1000, 2)
            for name in (*_HARD.split(), "product_of_three", "rare_outcome", "kang_schafer")
        ),
    ],
    SITES: [Case("sites_200x5", 1000, 10), Case("sites_30x40_clustered", 1200, 10)],
    LONG: [Case("delayed", 500, 4), Case("never_always", 1000, 3), Case("few_events", 1000, 3)],
}
CASES = [case for cases in STUDIES.values() for case in cases]
USUAL = "usual"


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

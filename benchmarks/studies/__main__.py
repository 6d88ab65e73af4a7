"""Measure how often 95% intervals hold the truth on studies drawn at random.

Tune a method on seeds from --offset, and judge it on others. To see what a change costs, run with
--tag before, make the change, and run with --fresh --against before. With --offset or --tag the
tables are only printed.
"""

import argparse
import re
from collections.abc import Sequence

from benchmarks import runs
from benchmarks.runs import Case, Record
from benchmarks.studies.cases import CASES, UNTAGGED, folder, measure
from benchmarks.studies.tables import LEGEND, by_case, comparison, summary


def _tag(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", text):
        raise argparse.ArgumentTypeError("use letters, digits, dots and hyphens, as in v0.1.0")
    return text


def _stored(tag: str, cases: Sequence[Case]) -> dict[Case, list[Record]]:
    return {case: records for case in cases if (records := runs.stored(folder(tag), case))}


def _report(found: dict[Case, list[Record]]) -> tuple[str, ...]:
    tables = by_case({case: summary(records) for case, records in found.items()})
    return tables, LEGEND, runs.provenance("studies", (r for rs in found.values() for r in rs))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run what is missing, report on it, and compare it with another tag if one is named."""
    parser = runs.parser(__doc__)
    add = parser.add_argument
    add("--tag", type=_tag, default=UNTAGGED, help="the set of stored runs (default: %(default)s)")
    add("--against", type=_tag, metavar="TAG", help="divide standard errors by those of this set")
    options = parser.parse_args(arguments)
    chosen = runs.select(CASES, options)
    others = _stored(options.against, chosen) if options.against else {}
    if options.against and not others:
        raise SystemExit(f"No run of these cases and seeds has the tag {options.against!r}.")
    runs.run(folder(options.tag), chosen, measure, options)
    if not (found := _stored(options.tag, chosen)):
        raise SystemExit(f"No run of these cases and seeds has the tag {options.tag!r}.")
    if options.offset or options.tag != UNTAGGED:
        print(*(paragraph.strip() for paragraph in _report(found)), sep="\n\n", end="\n\n")
    else:
        labels = {case.label for case in found}
        for case, records in _stored(UNTAGGED, [c for c in CASES if c.label in labels]).items():
            tables, _, source = _report({case: records})
            name = f"studies_{case.name}_{case.n}".replace("_random", "")
            runs.publish(name, tables, source, lacking=runs.unfinished(folder(UNTAGGED), [case]))
    if others:
        ratios = by_case({c: comparison(found[c], others.get(c, [])) for c in found})
        print(f"## Standard errors of {options.tag} over {options.against}, study by study\n")
        print(ratios or "The two have no study in common.")


if __name__ == "__main__":
    main()

"""Measure how often 95% intervals and bands hold the truth, and write the site's tables.

Coverage is the share of pointwise intervals that hold it, and Band the share of runs whose band
holds it at every row. Warned is the share of runs with a warning; they count like the rest.
With --offset the tables are only printed.
"""

from benchmarks import runs
from benchmarks.coverage.cases import TABLES, measure
from benchmarks.coverage.tables import table


def main() -> None:
    """Run what is missing, and report the tables that the chosen cases belong to."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select([case for cases in TABLES.values() for case in cases], options)
    runs.run("coverage", chosen, measure, options)
    for name, cases in TABLES.items():
        labels = {case.label for case in cases}
        text = table([case for case in chosen if case.label in labels])
        if text and options.offset:
            print(f"## {name}\n\n{text}")
        elif text:
            lacking = runs.unfinished("coverage", cases)
            runs.publish(f"coverage_{name}", table(cases), lacking=lacking)


if __name__ == "__main__":
    main()

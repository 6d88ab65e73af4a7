"""Measure how often 95% intervals and bands hold the truth, and write the site's tables.

Coverage is the share of pointwise intervals that hold it, and Band the share of runs whose band
holds it at every row. Warned is the share of runs with a warning; they count like the rest.
With --offset the tables are only printed.
"""

from benchmarks import runs
from benchmarks.coverage.cases import TABLES, measure
from benchmarks.coverage.tables import table


def main() -> None:
    """Run what is missing, print the chosen cases, and rewrite the tables that they belong to."""
    options = runs.parser(__doc__).parse_args()
    chosen = runs.select([case for cases in TABLES.values() for case in cases], options)
    runs.run("coverage", chosen, measure, options)
    for name, cases in TABLES.items():
        labels = {case.label for case in cases}
        if text := table([case for case in chosen if case.label in labels]):
            print(f"## {name}\n\n{text}")
            if not options.offset:
                runs.RESULTS.mkdir(exist_ok=True)
                (runs.RESULTS / f"coverage_{name}.md").write_text(table(cases), "utf-8")


if __name__ == "__main__":
    main()

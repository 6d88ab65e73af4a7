"""Measure how often intervals and bands hold the truth, tests reject and positivity is flagged.

Coverage is the share of pointwise intervals that hold it, and Band the share of runs whose band
holds it at every row. Warned is the share of runs with a warning; they count like the rest.
"""

from benchmarks import command
from benchmarks.coverage import levels, overview, positivity, surveys, tables, trials

TABLES = [*tables.TABLES, levels.TABLE, trials.TABLE, surveys.TABLE, positivity.TABLE]

if __name__ == "__main__":
    command.main("coverage", __doc__, TABLES)
    overview.draw()

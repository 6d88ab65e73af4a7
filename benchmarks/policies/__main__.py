"""Measure the regret and values of learned policies, and rankings by benefit, budgets and trees.

The last three are set beside EconML. `python -m benchmarks.public --help` describes ACIC's files.
"""

from benchmarks import command
from benchmarks.policies import benefit_tables, regret

if __name__ == "__main__":
    command.main("policies", __doc__, [*regret.TABLES, *benefit_tables.TABLES])

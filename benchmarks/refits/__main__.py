"""Fit the same studies again: without each choice, after slight changes, and under the release.

The last needs a clone with the project's history.
"""

from benchmarks import command
from benchmarks.refits import ablation, steadiness, upgrade

if __name__ == "__main__":
    command.main("refits", __doc__, [ablation.TABLE, steadiness.TABLE, upgrade.TABLE])

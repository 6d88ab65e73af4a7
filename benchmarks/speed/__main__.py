"""Measure time, peak memory and error beside the peers, and write the site's tables and plots.

--only takes parts (dense, boosting, scale, dask, periods, import, panels, accuracy, markov) as
well as cases such as '*.econml' or mediation.auto-2000. After a change to seqkernel, --ours --fresh
measures it again and keeps the peers' runs. Use a quiet machine.
"""

from benchmarks import runs
from benchmarks.speed import figures, tables
from benchmarks.speed.cases import CASES, PARTS, UNTIMED
from benchmarks.speed.measures import measure
from benchmarks.speed.peers import PEERS, runnable


def main() -> None:
    """Run what is missing, and report every result that has stored runs."""
    parser = runs.parser(__doc__, jobs=1)
    parser.add_argument("--ours", action="store_true", help="leave the peers' cases out")
    options = parser.parse_args()
    if options.offset:
        parser.error("--offset is not used here: the tables read the seeds from 0")
    options.only = runs.expand(PARTS, options.only)
    chosen = runs.select(CASES, options)
    chosen = runnable([c for c in chosen if not (options.ours and c.name.split(".")[1] in PEERS)])
    untimed = {case.label for case in UNTIMED}
    for isolate in (True, False):
        cases = [case for case in chosen if (case.label not in untimed) == isolate]
        runs.run("speed", cases, measure, options, isolate=isolate)
    tables.speed()
    tables.panels()
    tables.accuracy()
    tables.markov()
    figures.scaling()
    figures.peers()
    figures.periods()


if __name__ == "__main__":
    main()

"""Run the paper's simulations and Job Corps studies, and write the site's tables and figures.

--only takes parts (simulations, job_corps, binary) as well as cases such as '*.auto' or '*-500'.
The Job Corps files are found as by `load_job_corps`. The paper's coverage tables come from
`python -m benchmarks.coverage`.
"""

from benchmarks import runs
from benchmarks.replication import job_corps, simulations
from benchmarks.replication.cases import measure, parts
from benchmarks.speed.peers import runnable


def main() -> None:
    """Run what is missing, and report every result that has stored runs."""
    parser = runs.parser(__doc__)
    parser.add_argument("--full", action="store_true", help="100 runs each, five times the work")
    options = parser.parse_args()
    if options.offset:
        parser.error("--offset is not used here: the tables read the seeds from 0")
    named = parts(options.full)
    options.only = runs.expand(named, options.only)
    chosen = runs.select([case for cases in named.values() for case in cases], options)
    runs.run("replication", runnable(chosen), measure, options)
    simulations.report()
    job_corps.report()


if __name__ == "__main__":
    main()

"""The loop that most benchmarks share: choose cases, run what is missing, and write each table."""

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

from benchmarks import runs
from benchmarks.runs import Case, Record

Found: TypeAlias = dict[Case, list[Record]]  # the stored runs of each case that has any


@dataclass(frozen=True)
class Table:
    """A result: the runs that `measure` makes of some cases, and the paragraphs written of them.

    It `needs` the files that some environment variables name. If it is `timed`, each run has a new
    process and the machine to itself.
    """

    name: str
    cases: Sequence[Case]
    measure: Callable[[str, int, int], Record]
    write: Callable[[Found], Iterable[str]]
    needs: Sequence[str] = ()
    timed: bool = False

    @property
    def store(self) -> str:
        """The folder of its runs. Tables with one `measure` share them."""
        return self.measure.__module__.removeprefix("benchmarks.").replace(".", "/")

    def chosen(self, options: argparse.Namespace) -> list[Case]:
        """Return all its cases if `--only` names the table, and else those that it matches."""
        patterns = ["*"] if not options.only or self.name in options.only else options.only
        return [case.under(options) for case in self.cases if any(map(case.matches, patterns))]


def joined(found: Found) -> list[Record]:
    """Return the runs of all the cases."""
    return [*chain(*found.values())]


def _report(benchmark: str, table: Table, cases: Sequence[Case], offset: int) -> None:
    if found := {case: kept for case in cases if (kept := runs.stored(table.store, case))}:
        lacking = ["the published seeds"] if offset else runs.unfinished(table.store, cases)
        source = runs.provenance(benchmark, joined(found))
        runs.publish(table.name, *table.write(found), source, lacking=lacking)


def main(
    benchmark: str, about: str | None, tables: Sequence[Table], arguments: list[str] | None = None
) -> None:
    """Run the command of a benchmark."""
    parts = {table.name: table.cases for table in tables}
    more = f"--only also takes {', '.join(parts)}. With --offset the tables are only printed."
    options = runs.parser(f"{about}\n{more}").parse_args(arguments)
    named = argparse.Namespace(**vars(options) | {"only": runs.expand(parts, options.only)})
    runs.select([*chain(*parts.values())], named)  # which refuses a pattern that matches nothing
    wanted = [(table, cases) for table in tables if (cases := table.chosen(options))]
    unset = sorted({name for table, _ in wanted for name in table.needs} - set(os.environ))
    if unset and not options.report:
        raise SystemExit(f"Set {' and '.join(unset)} (see --help), or choose tables with --only.")
    done = set[tuple[str, Case]]()
    for table, cases in wanted:
        own = argparse.Namespace(**vars(options) | ({"jobs": 1} if table.timed else {}))
        new = [case for case in cases if (table.store, case) not in done]
        runs.run(table.store, new, table.measure, own, isolate=table.timed)
        done |= {(table.store, case) for case in new}
        _report(benchmark, table, cases if options.offset else table.cases, options.offset)

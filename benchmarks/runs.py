"""Run seeded simulations in parallel, keeping each finished run so that a study can resume."""

import argparse
import io
import json
import os
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_info
from tqdm import tqdm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNS = Path(__file__).parent / ".runs"
RESULTS = Path(__file__).parent / "results"
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """Something to measure at sample size `n`, on `runs` seeds counted from `offset`."""

    name: str
    n: int
    runs: int
    offset: int = 0

    @property
    def seeds(self) -> range:
        """The seeds of its runs."""
        return range(self.offset, self.offset + self.runs)

    @property
    def label(self) -> str:
        """What `--only` matches, such as "wiggly-500"."""
        return f"{self.name}-{self.n}"

    def matches(self, pattern: str) -> bool:
        """Tell whether a pattern of `--only` fits its name or its label."""
        return fnmatchcase(self.name, pattern) or fnmatchcase(self.label, pattern)

    def under(self, options: argparse.Namespace) -> "Case":
        """Return the case as `--runs` and `--offset` leave it."""
        return replace(self, runs=min(self.runs, options.runs or self.runs), offset=options.offset)


def parser(description: str | None, jobs: int | None = None) -> argparse.ArgumentParser:
    """Return the command-line options that every benchmark takes."""
    options = argparse.ArgumentParser(description=description)
    add = options.add_argument
    add("--jobs", type=int, default=jobs or os.cpu_count(), help="processes (default: %(default)s)")
    add("--only", nargs="+", metavar="PATTERN", help="cases to run, as in wiggly or '*-500'")
    add("--runs", type=int, help="at most this many runs of each case")
    add("--offset", type=int, default=0, help="the first seed; published results use 0")
    add("--fresh", action="store_true", help="discard the stored runs of these cases and seeds")
    add("--report", action="store_true", help="run nothing; report on the stored runs")
    return options


def select(cases: Sequence[Case], options: argparse.Namespace) -> list[Case]:
    """Return the cases as `--only`, `--runs` and `--offset` leave them."""
    chosen: set[Case] = set()
    for pattern in options.only or ["*"]:
        found = {c for c in cases if c.matches(pattern)}
        if not found:
            names = ", ".join(case.label for case in cases)
            raise SystemExit(f"No case matches {pattern!r}. Choose from: {names}.")
        chosen |= found
    return [case.under(options) for case in cases if case in chosen]


def expand(parts: Mapping[str, Sequence[Case]], patterns: Sequence[str] | None) -> list[str]:
    """Return the patterns of `--only`, with each part's name replaced by its cases' labels."""
    groups = ([c.label for c in parts[p]] if p in parts else [p] for p in patterns or parts)
    return [pattern for group in groups for pattern in group]


def _path(benchmark: str, case: Case) -> Path:
    return RUNS / benchmark / f"{case.label}.jsonl"


def _read(path: Path) -> list[Record]:
    """Return the complete lines. An interrupted write leaves a last one with no newline."""
    lines = path.read_text("utf-8").split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def stored(benchmark: str, case: Case) -> list[Record]:
    """Return the finished runs of a case, in order of seed."""
    records = {record["seed"]: record for record in _read(_path(benchmark, case))}
    return [records[seed] for seed in case.seeds if seed in records]


def unfinished(benchmark: str, cases: Iterable[Case]) -> list[str]:
    """Return the labels of the cases that lack some of their runs."""
    return [case.label for case in cases if len(stored(benchmark, case)) < case.runs]


def _resume(path: Path, discard: range) -> set[int]:
    """Drop discarded and half-written runs from a file, and return the seeds that remain."""
    records = [record for record in _read(path) if record["seed"] not in discard]
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(".tmp")
    scratch.write_text("".join(json.dumps(record) + "\n" for record in records), "utf-8")
    scratch.replace(path)
    return {record["seed"] for record in records}


def run(
    benchmark: str,
    cases: Sequence[Case],
    measure: Callable[[str, int, int], Record],
    options: argparse.Namespace,
    *,
    isolate: bool = False,
) -> None:
    """Store `measure(name, n, seed)` for every run that is not stored yet.

    All cases get their first seed before any gets its second, so an interrupted study is
    balanced. A run that raises stops the study, and is named in the error.

    Parameters
    ----------
    benchmark : str
        The folder under `benchmarks/.runs`.
    cases : sequence of Case
        As returned by `select`.
    measure : callable
        An importable function that returns a dict fit for JSON. It has one BLAS thread.
    options : Namespace
        As parsed by `parser`.
    isolate : bool
        Whether each run has a new process, as a measurement of peak memory needs.
    """
    if options.report:
        if cases and not any(stored(benchmark, case) for case in cases):
            print(f"No run is stored for {cases[0].label} or the like. Leave out --report.")
        return
    tasks = []
    for case in cases:
        done = _resume(_path(benchmark, case), case.seeds if options.fresh else range(0))
        tasks += [(case, seed) for seed in case.seeds if seed not in done]
    tasks.sort(key=lambda task: task[1])
    os.environ.update(dict.fromkeys(THREADS, "1"))  # read by each new process as NumPy loads
    machine = hardware()
    pool = ProcessPoolExecutor(
        options.jobs, get_context("spawn"), max_tasks_per_child=1 if isolate else None
    )
    try:
        futures = {pool.submit(measure, c.name, c.n, seed): (c, seed) for c, seed in tasks}
        for future in tqdm(as_completed(futures), benchmark, len(tasks), disable=None):
            case, seed = futures.pop(future)
            if error := future.exception():
                raise RuntimeError(f"{case.label} failed on seed {seed}.") from error
            key = {"name": case.name, "n": case.n, "seed": seed, "hardware": machine}
            with _path(benchmark, case).open("a", encoding="utf-8") as file:
                file.write(json.dumps(key | future.result()) + "\n")
    finally:
        pool.shutdown(cancel_futures=True)


def hardware() -> str:
    """Describe the processor, and the software that the numbers depend on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(models, platform.processor() or platform.machine())
    blas = {
        f"{pool['internal_api']} with {pool.get('architecture', 'default')} kernels"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {version('scipy')}, "
        f"{' and '.join(sorted(blas)) or 'the system BLAS'} on one thread"
    )


def provenance(benchmark: str, records: Iterable[Record]) -> str:
    """Return the sentence that names the command and the machines behind some runs."""
    machines = sorted({record["hardware"] for record in records})
    return f"From `python -m benchmarks.{benchmark}`, on {'; '.join(machines)}."


def markdown(rows: Sequence[Record]) -> str:
    """Return dicts with the same keys as a Markdown table."""
    cells = [list(rows[0]), ["---"] * len(rows[0]), *(map(str, row.values()) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _write(file: str, content: bytes, lacking: Sequence[str]) -> None:
    """Write a result, unless that would replace it with one from fewer runs."""
    if lacking:
        more = f" and {len(lacking) - 1} more" if lacking[1:] else ""
        print(f"{file} is left as it was: runs are missing for {lacking[0]}{more}.\n")
    else:
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / file).write_bytes(content)


def publish(name: str, *paragraphs: str, lacking: Sequence[str]) -> None:
    """Print some Markdown, and write it for the site if none of its cases is `lacking` runs."""
    text = "\n\n".join(paragraph.strip() for paragraph in paragraphs) + "\n"
    print(f"## {name}\n\n{text}")
    _write(f"{name}.md", text.encode(), lacking)


def published(name: str) -> list[dict[str, str]]:
    """Return the rows of the tables in a result, each under its own table's headings."""
    rows = []
    for paragraph in (RESULTS / f"{name}.md").read_text("utf-8").split("\n\n"):
        if paragraph.startswith("|"):
            head, _, *body = (
                [cell.strip() for cell in line.split("|")[1:-1]] for line in paragraph.splitlines()
            )
            rows += [dict(zip(head, cells, strict=True)) for cells in body]
    return rows


def publish_figure(name: str, figure: "Figure", *, lacking: Sequence[str]) -> None:
    """Write a figure by the same rule, as a PNG with a palette to keep it small."""
    from matplotlib.pyplot import close
    from PIL import Image

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=140)
    close(figure)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(small := io.BytesIO(), "png", optimize=True)
    _write(f"{name}.png", small.getvalue(), lacking)

"""Run work in a new process, under today's seqkernel or under a release."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.runs import THREADS, Record

RELEASE, ROOT = "29e70d5", Path(__file__).parents[2]
Job = dict[str, Any]  # the model's name, its data and roles, and the calls to make of its fit


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """Yield a folder that holds the package as it was at a commit."""
    with TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, commit, "seqkernel"], cwd=ROOT, check=True)
        unpack_archive(archive, folder)
        yield Path(folder)


def python(*arguments: Any, source: Path, threads: int | None = None) -> Record:
    """Run Python with the seqkernel in `source`, and read the record that it prints."""
    limits = dict.fromkeys(THREADS, str(threads or os.cpu_count()))
    environment = os.environ | limits | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}"}
    printed = subprocess.check_output([sys.executable, *arguments], env=environment)
    record: Record = json.loads(printed)
    assert Path(record["source"]).is_relative_to(source)
    return record


def run_job(job: Job, released: bool) -> Record:
    """Return the tables of a job, on one thread."""
    with (
        TemporaryDirectory() as folder,
        source_of(RELEASE) if released else nullcontext(ROOT) as source,
    ):
        (file := Path(folder, "job")).write_bytes(pickle.dumps(job))
        return python(Path(__file__).with_name("child.py"), file, source=source, threads=1)

"""Run work in a new process, under today's seqkernel or under a release."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.runs import THREADS, Record

COMMIT, VERSION, ROOT = "f29a407", "0.2.0", Path(__file__).parents[2]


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

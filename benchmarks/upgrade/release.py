"""Run jobs in a new process, under today's seqkernel or under release 0.1.0."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.runs import THREADS, Record

RELEASE, ROOT = "29e70d5", Path(__file__).parents[2]
Job = dict[str, Any]  # the model's name, its data and roles, and the calls to make of its fit


def python(*arguments: Any, source: Path = ROOT, threads: int | None = None) -> Any:
    """Run Python with the seqkernel in `source`, and read the JSON that it prints."""
    limits = dict.fromkeys(THREADS, str(threads or os.cpu_count()))
    environment = os.environ | limits | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output([sys.executable, *arguments], env=environment))


def run_jobs(jobs: Sequence[Job], *, released: bool = False, threads: int | None = None) -> Record:
    """Run the jobs in turn, and return the tables, times and memory of the last."""
    with TemporaryDirectory() as folder:
        file, source = Path(folder, "jobs"), Path(folder, "release") if released else ROOT
        file.write_bytes(pickle.dumps(jobs))
        if released:
            archive = ["git", "archive", "-o", f"{source}.zip", RELEASE, "seqkernel"]
            subprocess.run(archive, cwd=ROOT, check=True)
            unpack_archive(f"{source}.zip", source)
        script = Path(__file__).with_name("child.py")
        record: Record = python(script, file, source=source, threads=threads)
    assert Path(record["source"]).is_relative_to(source)
    return record

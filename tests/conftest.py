"""Settings and data shared by all the tests."""

import os
import sys
from pathlib import Path

import cloudpickle
import pytest

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))  # for `benchmarks`, which is not installed with the package

# These must be set before NumPy and matplotlib load. Worker processes inherit them.
os.environ.update(
    MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1"
)


def pytest_collection_modifyitems(items):
    """Start the longest files first, so that two workers finish together."""
    items.sort(key=lambda item: item.path.stem not in {"test_dask", "test_outputs"})


@pytest.fixture(autouse=True)
def as_on_a_cluster(monkeypatch):
    """Pickle the work for Dask's threads too, or what cannot reach a worker would pass."""
    from seqkernel.runtime import as_task

    def sent(function):
        return as_task(cloudpickle.loads(cloudpickle.dumps(function)))

    monkeypatch.setattr("seqkernel.arrays.rows.as_task", sent)


@pytest.fixture(scope="session")
def shared_data() -> Path:
    """The folder of real data sets that sits beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real data sets in ../shared/data, which are not redistributed")
    return folder


@pytest.fixture
def job_corps(shared_data: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """Point `load_job_corps` at the local copy, so that nothing is downloaded."""
    folder = shared_data / "job_corps"
    if not folder.is_dir():
        pytest.skip("needs the Job Corps files in ../shared/data/job_corps")
    monkeypatch.setenv("SEQKERNEL_DATA", str(folder))
    return folder


@pytest.fixture
def quick_truths(monkeypatch):
    """Simulate truths on fewer units. Their error is still under a tenth of an estimate's."""
    monkeypatch.setattr("benchmarks.designs.splits.MANY", 200_000)

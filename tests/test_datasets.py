"""Simulators, the benchmarks' designs, real data sets, and downloads from a local server."""

import hashlib
import pickle
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from benchmarks.designs import DESIGNS, Feedback
from benchmarks.designs.mediated import sequential_process
from seqkernel import datasets
from seqkernel.datasets import job_corps as module

NAME = "job_corps/JCdata.csv"
CONTENT = b'"y" "d" "m" "age"\n"1" 0 40 50 20\n"2" 1 900 0 18\n"3" 2 39 10 17\n'


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("simulate", [datasets.simulate_mediation, datasets.simulate_time_varying])
def test_simulators_are_seeded_and_picklable(simulate, binary):
    study = pickle.loads(pickle.dumps(simulate(50, binary=binary, seed=3)))
    pd.testing.assert_frame_equal(study.data, simulate(50, binary=binary, seed=3).data)
    assert not study.data.equals(simulate(50, binary=binary, seed=4).data)
    assert study.truth([[0], [1]], [0, 1, 1]).shape == (2, 3)
    doses = study.data[study.roles.get("treatments", ["d"])]
    assert (doses.nunique() == (2 if binary else 50)).all()


def test_binary_truths_are_the_published_ones():
    cells = [0, 1, 0, 1], [0, 0, 1, 1]
    mediation = datasets.simulate_mediation(binary=True).truth(*cells)
    np.testing.assert_allclose(mediation, [0, 0.09, 0.55, 0.79])
    time_varying = datasets.simulate_time_varying(binary=True).truth(*cells)
    np.testing.assert_allclose(time_varying, [0, 1.1, 2.2, 3.8])


def assert_mean(values, truth):
    """Four standard errors: a correct truth fails once in 16,000 comparisons."""
    assert abs(np.mean(values) - truth) < 4 * np.std(values) / np.sqrt(len(values))


@pytest.mark.parametrize("periods", [1, 3, 10])
def test_feedback_truth_follows_from_intervening(periods):
    process, doses = Feedback(periods, start=0.5, drift=0.3), np.linspace(1, -0.5, periods)
    drawn = process.sample(200_000, 0, lambda t, history: doses[t - 1])
    assert_mean(drawn["y"], process.truth(*doses))


def test_sequential_truth_follows_from_intervening():
    noise, doses = np.random.default_rng(0).standard_normal((7, 200_000)), [(1, -1), (0.5, 2)]
    assert_mean(
        sequential_process(noise, *doses)["y"], sequential_process(np.zeros(7), *doses)["y"]
    )


def test_ignoring_weights_or_dropout_misleads():
    survey = DESIGNS["weights"](50_000, 0).data
    assert survey["x"].mean() > 0.03  # eight standard errors above the population's zero
    assert_mean(survey["x"] * survey["weight"], 0)
    panel = DESIGNS["dropout"](50_000, 0).data
    assert panel.dropna()["x1"].mean() < -0.2
    assert panel["y"].isna().equals(panel["lost2"])


@pytest.mark.parametrize(("treatment", "rows"), [("dose", 988), ("quit", 1537)])
def test_nhefs(treatment, rows):
    study = datasets.load_nhefs(treatment)
    assert study.data.shape == (rows, 12)
    assert study.data.notna().all().all()
    factors = study.data.select_dtypes("category")
    assert list(factors) == ["sex", "race", "education", "exercise", "active"]
    weight = study.data.groupby("sex", observed=True)["wt71"].mean()
    assert weight["male"] > weight["female"]
    assert "National Center for Health Statistics" in study.description


@pytest.mark.parametrize(
    ("study", "sample", "shape"),
    [
        ("mediation", "main", (2913, 68)),
        ("mediation", "robustness", (3906, 68)),
        ("time_varying", "main", (3141, 98)),
        ("time_varying", "robustness", (3710, 98)),
    ],
)
def test_job_corps_has_the_published_samples(job_corps, study, sample, shape):
    loaded = datasets.load_job_corps(study, sample)
    assert loaded.data.shape == shape
    assert loaded.data.select_dtypes("number").notna().all().sum() == shape[1]
    named = np.hstack(
        [name for role in loaded.roles.values() for name in np.array(role, object, ndmin=1)]
    )
    assert sorted(named) == sorted(set(loaded.data))


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve one small file in place of the real ones, with an empty cache."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            local.requests.append(self.path)
            self.send_response(local.status)
            self.end_headers()
            self.wfile.write(local.content)

        def log_message(self, *args):
            """Keep the test's output clean."""

    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.requests, local.status, local.content = [], 200, CONTENT
        monkeypatch.setattr(module, "_URL", f"http://127.0.0.1:{local.server_port}/")
        monkeypatch.setattr(module, "_SHA256", {NAME: hashlib.sha256(CONTENT).hexdigest()})
        monkeypatch.delenv("SEQKERNEL_DATA", raising=False)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=local.serve_forever, args=(0.01,))
        thread.start()
        yield local
        local.shutdown()
        thread.join()


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_file_is_downloaded_once(server, tmp_path):
    for sample, arrests in [("main", [0]), ("robustness", [0, 1]), ("all", [0, 1, 2])]:
        assert datasets.load_job_corps(sample=sample).data["arrests"].tolist() == arrests
    assert server.requests == [f"/{NAME}"]
    assert files(tmp_path) == [tmp_path / "seqkernel" / NAME]


def test_a_corrupt_cache_is_fetched_again(server, tmp_path):
    datasets.load_job_corps()
    (cached,) = files(tmp_path)
    cached.write_bytes(CONTENT[:-5])
    assert len(datasets.load_job_corps(sample="all").data) == 3
    assert cached.read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "content", "cause"), [(404, b"", "404"), (200, CONTENT[:-5], "checksum")]
)
def test_a_bad_download_is_refused_and_not_kept(server, tmp_path, status, content, cause):
    server.status, server.content = status, content
    with pytest.raises(OSError, match=f"{cause}.*SEQKERNEL_DATA"):
        datasets.load_job_corps()
    assert not files(tmp_path)


def test_a_silent_server_times_out(server, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(module, "_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/")
        monkeypatch.setattr(module, "_TIMEOUT", 0.05)
        with pytest.raises(OSError, match=r"timed out.*SEQKERNEL_DATA"):
            datasets.load_job_corps()


def test_a_cache_that_cannot_be_written_is_named(server, tmp_path):
    (tmp_path / "seqkernel").write_text("a file where the folder should be")
    with pytest.raises(OSError, match="XDG_CACHE_HOME"):
        datasets.load_job_corps()


def test_a_named_folder_is_checked_and_never_replaced_by_a_download(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SEQKERNEL_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="SEQKERNEL_DATA"):
        datasets.load_job_corps()
    (tmp_path / "job_corps").mkdir()
    (tmp_path / NAME).write_bytes(CONTENT.replace(b"900", b"901"))
    with pytest.raises(OSError, match="checksum"):
        datasets.load_job_corps()
    (tmp_path / NAME).write_bytes(CONTENT)
    assert len(datasets.load_job_corps().data) == 1
    assert not server.requests


def test_unknown_choices_are_refused(server):
    with pytest.raises(ValueError, match='"dose" or "quit"'):
        datasets.load_nhefs("qsmk")
    with pytest.raises(ValueError, match='`sample` must be "main"'):
        datasets.load_job_corps(sample="full")

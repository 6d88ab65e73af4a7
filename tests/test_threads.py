"""Threads change the time of a fit and nothing else, and keep to the analyst's limits."""

import threading
import warnings

import numpy as np
import pytest
from small_studies import answers, build, table
from threadpoolctl import threadpool_info, threadpool_limits

import seqkernel as sk
from seqkernel.runtime import one_thread

ROWS = 2200  # more than one chunk


@pytest.fixture(autouse=True)
def loaded_pools():
    """Load every library's pool, since a limit reaches only those that are loaded."""
    with one_thread():
        pass


class Watched(sk.kernels.Gaussian):
    """A kernel that notes who runs it, and can fail off the main thread."""

    threads, fails = set(), False

    def _evaluate(self, a, b):
        self.threads.add(threading.current_thread())
        if self.fails and threading.current_thread() is not threading.main_thread():
            raise ZeroDivisionError
        return super()._evaluate(a, b)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "site"}])
def test_one_thread_and_two_give_the_same_numbers(options):
    found = []
    for threads in 1, 2:
        with threadpool_limits(threads):
            fit = build("Mediation", table(ROWS), **options).fit(rank=30)
            found.append(answers("Mediation", fit, subgroup=lambda x: x["age"] > -1))
    np.testing.assert_allclose(*found, rtol=1e-9)


@pytest.mark.parametrize("limits", [{"blas": 1, "openmp": 2}, {"blas": 2, "openmp": 1}, 2])
def test_the_lowest_limit_holds_and_is_put_back(limits, monkeypatch):
    monkeypatch.setattr(Watched, "threads", set())
    with threadpool_limits(limits):
        before = threadpool_info(), list(warnings.filters), threading.active_count()
        build("Mediation", table(ROWS)).fit(kernels={"age": Watched(1.0)}, rank=10)
        assert (threadpool_info(), warnings.filters, threading.active_count()) == before
    assert (Watched.threads == {threading.main_thread()}) == (limits != 2)


def test_an_error_on_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(Watched, "fails", True)
    with threadpool_limits(2), pytest.raises(ZeroDivisionError):
        build("Mediation", table(ROWS)).fit(kernels={"age": Watched(1.0)}, rank=10)

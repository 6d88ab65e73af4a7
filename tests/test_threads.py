"""Calls from several threads leave the process as they found it."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from matplotlib.figure import Figure
from small_studies import build, table
from threadpoolctl import threadpool_info, threadpool_limits

import seqkernel as sk


def test_plots_and_summaries_leave_the_warnings_on():
    fit, before = build("Mediation", table(200)).fit(), list(warnings.filters)
    calls = [lambda: fit.plot(ax=Figure().subplots(1, 3)), fit.summary] * 6
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda call: call(), calls))
    assert warnings.filters == before
    with pytest.warns(sk.SupportWarning):
        fit.response(9, 9)


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
def test_concurrent_fits_give_back_the_blas_threads():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    models = [build("Mediation", table(40 + 20 * seed, seed)) for seed in range(4)]
    alone = models[0].fit().predict(0, 0)
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = threads()
        fits = list(pool.map(lambda model: model.fit(), models))
        assert threads() == before
    assert fits[0].predict(0, 0) == pytest.approx(alone)

"""A Dask frame gives the answers of pandas, to 1% of a standard error, without being collected."""

import os
import threading
from functools import cache
from itertools import product

import cloudpickle
import dask
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster, wait
from small_studies import answers, assert_close, build, doses, quietly, table

import seqkernel as sk
from seqkernel.arrays.rows import Block
from seqkernel.chain import sampling, study
from seqkernel.runtime import as_task
from seqkernel.tuning import regression

N = 600
DATA, OTHER = table(N), table(200, seed=1)
DESIGN = {"weights": "w", "cluster": "site", "censoring": ["lost1", "lost2"]}


def split(frame, count=3):
    return dd.from_pandas(frame, npartitions=count)


def older(frame):
    return frame["age"] > -0.3


@pytest.fixture(autouse=True)
def threads(request):
    if "client" in request.fixturenames:
        yield
    else:
        with dask.config.set(scheduler="threads"):
            yield


@cache
def in_memory(model):
    return build(model, DATA, **DESIGN).fit()


@cache
def lazy(model):
    return build(model, split(DATA), **DESIGN).fit()


def assert_agree(ask, found, expected):
    with quietly():
        a, b = (ask(fit).to_frame()[["estimate", "std_error"]] for fit in (found, expected))
    assert_close(a.to_numpy(), b.to_numpy(), 0.01)


@pytest.mark.parametrize("model", ["Mediation", "GFormula", "SequentialMediation"])
def test_means_and_effects_with_weights_clusters_and_censoring(model):
    assert_close(answers(model, lazy(model)), answers(model, in_memory(model)), 0.01)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.response(0, 0.5, derivative=True, subgroup=older),
        lambda fit: fit.contrast(sk.Shift(0.3, upper=2), sk.Natural()),
        lambda fit: fit.response(sk.Randomized({0: 0.5, 1: 0.5}), lambda h: h["m"] / 2),
        lambda fit: fit.response(sk.Scale(0.5), population=OTHER),
    ],
    ids=["subgroup", "shift", "rules", "population"],
)
def test_other_estimands(ask):
    assert_agree(ask, lazy("GFormula"), in_memory("GFormula"))


@pytest.mark.parametrize("transitions", [False, True])
def test_a_dask_population(transitions):
    def ask(frame):
        population = sk.Population(frame, transitions, weights="w", cluster="site")
        return answers("Mediation", in_memory("Mediation"), population=population)

    assert_close(ask(split(OTHER)), ask(OTHER), 0.01)


def test_tasks_that_dask_names_by_their_contents_give_the_same_numbers():
    with dask.config.set(delayed_pure=True):
        fit = build("Mediation", split(DATA), **DESIGN).fit()
        assert_agree(lambda f: f.effects(0, 1, subgroup=older), fit, in_memory("Mediation"))


def test_markov():
    data = DATA.assign(d3=table(N, seed=2)["d"])
    roles = {"treatments": ["d", "d2", "d3"], "covariates": [["age"], ["m"], ["m2"]]}
    fits = (sk.GFormula(f, outcome="y", markov=True, **roles).fit() for f in (split(data), data))
    assert_agree(lambda fit: fit.response(0, [0, 0.5], 0), *fits)


def test_distributions_and_checks():
    fits = lazy("Mediation"), in_memory("Mediation")
    with quietly():
        found, expected = (fit.distribution(0, 0.5).cdf(np.linspace(-3, 4, 30)) for fit in fits)
        reports = [fit.check(0, 0.5).to_frame()[["check", "status"]] for fit in fits]
    np.testing.assert_allclose(found, expected, atol=5e-4)  # the CDF's error is about 0.05
    assert reports[0].equals(reports[1])


def test_partitioned_parquet_with_empty_partitions(tmp_path):
    split(DATA, 2).to_parquet(tmp_path, partition_on=["sex"])
    frame = dd.read_parquet(tmp_path)
    frame = dd.concat([frame[frame["age"] > 99], frame])
    found = build("Mediation", frame, **DESIGN).fit()
    assert_close(answers("Mediation", found), answers("Mediation", in_memory("Mediation")), 0.01)


def test_rows_are_never_collected(monkeypatch):
    """With a subsample of 200, no block of rows may come near the size of the table."""
    sizes, original = [], Block.__init__

    def record(block, *args, **keywords):
        original(block, *args, **keywords)
        sizes.append(len(block))

    monkeypatch.setattr(study, "draw", lambda *args: sampling.draw(*args[:2], size=200))
    data = table(4000)
    expected = answers("GFormula", build("GFormula", data, **DESIGN).fit())
    monkeypatch.setattr(Block, "__init__", record)
    fit = build("GFormula", split(data, 5), **DESIGN).fit()
    assert_close(answers("GFormula", fit), expected, 0.01)
    with quietly():
        fit.distribution(sk.Shift(0.1), subgroup=older)
    assert 0 < max(sizes) < len(data) / 3


def test_a_question_sends_no_study_to_the_workers(monkeypatch):
    def refuse(*_):
        raise AssertionError("a study holds the whole table's graph, and was pickled")

    fit = lazy("GFormula")
    monkeypatch.setattr(study.Study, "__reduce_ex__", refuse)
    assert_agree(lambda f: f.response(sk.Shift(0.2)), fit, in_memory("GFormula"))


def test_refusals_name_the_cause(tmp_path):
    model, fit = build("Mediation", split(table(60, binary=True))), lazy("Mediation")
    long = {"id": "site", "time": "w", "outcome": "y", "treatment": "d", "covariates": []}
    published = build("Mediation", table(60)).fit("paper")
    calls = [
        ("save", lambda: fit.save(tmp_path / "study")),
        ("paper", lambda: model.fit("paper")),
        ("paper", lambda: published.predict(0, 0, population=split(OTHER))),
        ("dml", lambda: model.dml()),
        ("from_long", lambda: sk.GFormula.from_long(split(DATA), **long)),
        ("each row alone", lambda: fit.predict(0, 0, subgroup=lambda x: x.age > x.age.median())),
    ]
    for name, call in calls:
        with pytest.raises(ValueError, match=name) as error:
            call()
        assert "Dask" in str(error.value)
    assert not os.listdir(tmp_path)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with (
        LocalCluster(**options, dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_worker_hands_on_a_function_as_it_came(client):
    """One that was pickled while it ran and filled its caches could fail, and hang the fit."""

    kept = {}

    def caching(value):
        with kept.setdefault("unpicklable", threading.Lock()):
            return value

    def pickled_sizes(dask_worker):
        return [
            len(cloudpickle.dumps(each)) for each in dask_worker.data.values() if callable(each)
        ]

    with client.as_current(), dask.config.set(scheduler="distributed"):
        task = client.persist(as_task(caching))
        wait(task)
        before = client.run(pickled_sizes)
        assert dask.delayed(lambda function: function(3))(task).compute() == 3
        assert client.run(pickled_sizes) == before and any(before.values())


def test_a_policy_on_a_cluster(client):
    def ask(fit):
        return fit.contrast(sk.Shift(0.3), sk.Natural(), subgroup=lambda x: x["age"] > 0)

    with client.as_current(), dask.config.set(scheduler="distributed"):
        assert_agree(ask, build("GFormula", split(DATA), **DESIGN).fit(), in_memory("GFormula"))


@pytest.mark.slow
def test_two_workers_of_which_one_is_killed_mid_fit(client, tmp_path, monkeypatch):
    split(DATA, 4).to_parquet(tmp_path)
    expected, tune, killed = answers("Mediation", in_memory("Mediation")), regression.summed, []

    def kill_then_tune(*args):
        if not killed:
            held = client.has_what()
            victim = max(held, key=lambda address: len(held[address]))
            assert held[victim]  # it dies with rows that no other worker has
            killed.append(client.run(os.getpid)[victim])
            os.kill(killed[0], 9)
        return tune(*args)

    # The config goes to each new worker, so it names the scheduler and holds no client.
    with client.as_current(), dask.config.set(scheduler="distributed"):
        model = build("Mediation", dd.read_parquet(tmp_path), **DESIGN)
        assert_close(answers("Mediation", model.fit()), expected, 0.01)
        monkeypatch.setattr(regression, "summed", kill_then_tune)
        fit = model.fit()
        assert_close(answers("Mediation", fit), expected, 0.01)
        assert killed and killed[0] not in client.run(os.getpid).values()
        at = doses("Mediation")
        assert_agree(
            lambda f: f.response(*at, subgroup=lambda x: x["age"] > 0), fit, in_memory("Mediation")
        )


def test_a_fit_whose_client_has_closed_says_so(client):
    own = Client(client.cluster, set_as_default=False)
    with own, own.as_current(), dask.config.set(scheduler="distributed"):
        kept = own.persist(split(DATA[:100], 2))
        model = sk.GFormula(kept, outcome="y", treatments=["d"], covariates=["age"])
        result = (fit := model.fit()).response(0)
    calls = [lambda: fit.response(0.1), fit.check, model.fit]
    for scheduler, call in product(["threads", "distributed"], calls):
        refusal = pytest.raises(sk.DataError, match=r"client that has since closed.*fit again")
        with client.as_current(), dask.config.set(scheduler=scheduler), refusal:
            call()
    assert np.isfinite(result.to_frame()["std_error"]).all()

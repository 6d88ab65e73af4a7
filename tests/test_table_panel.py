"""A long panel gives the wide table, or an error that names the units at fault."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from seqkernel.data.roles import gformula_roles
from seqkernel.errors import DataError
from seqkernel.models.gformula import gformula_plan
from seqkernel.panels.panel import read_long
from seqkernel.panels.widening import widen
from seqkernel.reading.table import read_table

pytestmark = pytest.mark.filterwarnings("error")

ARGUMENTS = dict(id="id", time="t", outcome="y", treatment="d", covariates=["x"], baseline=["b"])


@pytest.fixture
def long():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=["x", "d", "y"])
    unit = frame.index // 3
    return frame.assign(id=unit, t=frame.index % 3, b=unit % 2 == 0, w=unit + 1.0, lost=False)


def read(frame, **options):
    spec = read_long(**ARGUMENTS | options)
    return read_table(*widen(frame, spec, gformula_roles), gformula_plan)


@pytest.mark.parametrize(
    "times",
    [
        [1998, 2000, 2010],
        [-0.5, 0.0, 2.0],
        pd.to_datetime(["2019-12-01", "2020-01-01", "2020-02-01"]),
        pd.date_range("2020", periods=3, tz="UTC"),
        pd.date_range("2020", periods=3).date,
        pd.period_range("2020", periods=3, freq="Q"),
        pd.to_timedelta([1, 2, 10], unit="D"),
        pd.Categorical(["pre", "mid", "end"], ["pre", "unused", "mid", "end"], ordered=True),
        pd.Categorical([1, 2, 10], [10, 2, 1]),
        ["wave 2", "wave 9", "wave 10"],
        ["2019-12-01", "2020-01-01", "2020-02-01"],
    ],
)
def test_any_order_and_kind_of_time(long, times):
    shuffled = long.assign(t=pd.Series(times).take(long.t).array).sample(frac=1, random_state=0)
    block = read(shuffled.set_axis([0] * 60), weights="w", cluster="id").rows.block
    np.testing.assert_array_equal(block.x[:, 1:], long[["x", "d"]].to_numpy().reshape(20, 6))
    np.testing.assert_array_equal(block.y, long.y[2::3])
    np.testing.assert_array_equal(block.weight, long.w[::3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: pd.concat([f, f[21:22]]), r"repeated \('id', 't'\): 7\."),
        (lambda f: f.drop(index=21), "enter late.*: 7"),
        (lambda f: f.drop(index=[22, 25]), "gap in 't': 7, 8"),
        (lambda f: f.drop(index=[22, 23]), "end early.*: 7"),
        (lambda f: f.assign(b=f.b.mask(f.index == 22, True)), "'b' that vary over time: 7"),
        (lambda f: f.assign(t=f.t.map({0: "Jan", 1: "Feb", 2: "Mar"})), "is unclear"),
        (lambda f: f.assign(t=f.t.map({0: "1/2/20", 1: "1/3/20", 2: "1/4/20"})), "is unclear"),
        (lambda f: f.assign(t=f.t.map({0: 0, 1: 1, 2: "end"})), "is unclear"),
        (lambda f: f.assign(t=f.index), "its own visit times"),
        (lambda f: f.assign(id=f.id.mask(f.index == 3)), r"missing values in 'id' \(1\)"),
        (lambda f: f.assign(x=f.x.mask(f.index == 4)), r"missing values in 'x_2' \(1\)"),
        (lambda f: f.head(0), "too few rows"),
        (lambda f: dd.from_pandas(f, npartitions=2), "Dask"),
    ],
)
def test_faults_are_named(long, change, message):
    with pytest.raises(DataError, match=message):
        read(change(long))


def test_names_that_clash(long):
    with pytest.raises(DataError, match=r"'x_1'.*clashes"):
        read(long.assign(x_1=1), baseline="x_1")
    with pytest.raises(DataError, match="given twice"):
        read(long, covariates=["x", "y"])


def test_rows_after_loss_may_be_absent_or_hold_anything(long):
    long = long.astype({"lost": object})
    long.loc[[0, 4, 8], "lost"] = True
    short = read(long.drop(index=[1, 2, 5]), censoring="lost").rows.block
    long.loc[[1, 2, 5], ["x", "b", "lost"]] = np.inf, False, "gone"
    full = read(long.drop(index=1), censoring="lost").rows.block
    np.testing.assert_array_equal(short.x, full.x)
    assert short.followed_through[:4].tolist() == full.followed_through[:4].tolist() == [0, 1, 2, 3]


def test_text_in_cells_that_are_not_read_does_no_harm(long):
    dotted = long.assign(y=long.y.map(repr).where(long.t == 2, "."))
    np.testing.assert_array_equal(read(dotted).rows.block.y, long.y[2::3])
    with pytest.raises(DataError, match="numbers as text"):
        read(dotted, lag_outcome=True)


def test_weightless_units_empty_rows_and_a_baseline_given_once(long):
    messy = long.assign(w=long.w * (long.id > 0), b=long.b.where(long.t == 0))
    messy = messy.reindex([-1, 0, *range(2, 60)])
    expected = read(long[3:], weights="w").rows.block.x
    np.testing.assert_array_equal(read(messy, weights="w").rows.block.x, expected)


@pytest.mark.parametrize(
    ("file", "names", "shape"),
    [
        (
            "campaigns_long.csv",
            ("id", "week", "demprcnt", "neg.dem", "dem.polls", "office"),
            (113, 11),
        ),
        ("sim_t4_long.csv", ("ID", "t", "Y", "A", "L", ()), (5000, 8)),
    ],
)
def test_published_panels_load_as_they_are(shared_data, file, names, shape):
    table = read(pd.read_csv(shared_data / file), **dict(zip(ARGUMENTS, names, strict=True)))
    assert table.rows.block.x.shape == shape

"""Frames of other libraries give what pandas gives."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import seqkernel as sk

ROLES = {"treatment": "d", "covariates": ["^age.*$", "job", "smokes", "kids"]}


def table():
    rng = np.random.default_rng(0)
    x, d, e = rng.normal(size=(3, 200))
    data = pd.DataFrame({"^age.*$": x, "d": d, "job": rng.choice(["cook", "clerk"], 200)})
    data = data.assign(
        smokes=pd.array(e > 0, "boolean"), kids=pd.array(rng.poisson(2, 200), "Int64")
    )
    data = data.mask(rng.random(data.shape) < [0.1, 0, 0.1, 0.1, 0.1])
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(200) % 2, "D")
    health = pd.cut(x + d, [-9, -1, 1, 9], labels=["poor", "fair", "good"])
    return data.assign(health=health, id=2**60 + np.arange(200) // 2, day=days, y=x + d + e)


def polars(data):
    frame = pl.from_pandas(data).with_columns(pl.col("day").cast(pl.Date))
    return frame.with_columns(
        pl.col("health").cast(pl.String).cast(pl.Enum(["poor", "fair", "good"]))
    )


@pytest.mark.filterwarnings("ignore::seqkernel.SupportWarning")
@pytest.mark.parametrize("convert", [polars, lambda data: polars(data).lazy(), pa.table])
def test_nulls_labels_dates_and_long_integers_are_read_alike(convert):
    def answers(data):
        fit = sk.DoseResponse(
            data, outcome="health", **ROLES, cluster="id", missing="indicator"
        ).fit()
        panel = sk.GFormula.from_long(
            data, id="id", time="day", outcome=sk.Repeated("y"), treatment="d", covariates=[]
        )
        return fit.response(0, below="fair", population=data), panel.fit().response(0, 0)

    for found, expected in zip(answers(convert(table())), answers(table()), strict=True):
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_dtype=False)


def test_polars_needs_no_pyarrow_and_loads_only_what_is_used():
    program = """
import sys
sys.modules["pyarrow"] = None
import polars as pl, seqkernel as sk
frame = pl.LazyFrame({"d": range(30), "y": range(30), "job": ["a", "b", None] * 10})
frame = frame.with_columns(unused=pl.col("job").cast(pl.Int64))  # which fails if it is computed
print(sk.DoseResponse(frame, outcome="y", treatment="d", covariates=["job"], missing="indicator"))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False
    )
    assert "30 rows" in done.stdout, done.stderr

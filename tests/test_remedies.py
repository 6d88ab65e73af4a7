"""Each remedy for a table, followed to the letter, gives the clean table's rows.

Where a message holds code, that very code is run.
"""

import io
import re
import warnings
from decimal import Decimal
from itertools import product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import seqkernel as sk

pytestmark = pytest.mark.filterwarnings("error")

N = 240
RNG = np.random.default_rng(0)
WIDE = pd.DataFrame({"x": RNG.normal(2000, 600, N).round(1), "d": RNG.normal(size=N)})
WIDE = WIDE.assign(y=RNG.integers(2, size=N), age=RNG.integers(18, 90, N), site=np.arange(N) // 8)
WIDE = WIDE.assign(sex=RNG.choice(["male", "female"], N), lost=RNG.random(N) < 0.2)
LONG = WIDE.assign(id=np.arange(N) // 3, t=np.arange(N) % 3, w=1.0 + np.arange(N) // 3 % 4)
LONG = LONG.assign(lost=(LONG["id"] % 5 == 0) & (LONG["t"] == 1))
LONG = LONG[(LONG["id"] % 5 > 0) | (LONG["t"] < 2)].reset_index(drop=True)


def wide(data, **roles):
    given = {"outcome": "y", "treatments": ["d"], "covariates": ["x", "age", "sex"]}
    return sk.GFormula(data, **given | roles)


def long(data, **roles):
    given = {"id": "id", "time": "t", "outcome": "y", "treatment": "d", "covariates": ["x"]}
    return sk.GFormula.from_long(data, **given | {"censoring": "lost"} | roles)


def told(build, *args, **roles):
    with pytest.raises((sk.DataError, UserWarning)) as caught:
        build(*args, **roles)
    return str(caught.value)


def assert_same(first, second):
    def arrays(b):
        return np.column_stack([b.x, b.y, b.weight, b.followed_through])

    found, expected = (
        m._table.rows.reduce(arrays, lambda a, b: np.r_[a, b]) for m in (first, second)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)


CODE = re.compile(r"(?:pd\.to_\w+\()?data\['(\w+)'\].*?(?:== 0|\))(?=[.;,](?: |$))")


def pasted(data, message, which=0):
    found = list(CODE.finditer(message))[which]
    return data.assign(**{found[1]: eval(found[0], {"pd": pd, "data": data})})


def text(form, swaps=None):
    return WIDE["x"].map(lambda v: form.format(v).translate(str.maketrans(swaps or {})))


@pytest.mark.parametrize(
    "column",
    [
        text("{:,}"),
        text("{}", {".": ","}),
        text("{:,}", {",": ".", ".": ","}),
        text("{:,}", {",": " "}),
        text("{:,}", {",": " ", ".": ","}),
        text("{:,}", {",": "'"}),
    ],
    ids=lambda column: column[0],
)
@pytest.mark.parametrize("blank", [None, ".", "#DIV/0!"])
def test_options_for_reading_numbers(column, blank):
    clean = WIDE.drop(columns="d").assign(d=WIDE["site"] % 3)
    file = clean.assign(x=column.mask(WIDE.index == 200, blank)).to_csv(index=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        message = told(wide, pd.read_csv(io.StringIO(file)), missing="drop")
        options = re.search(r"read the file with (.*?[\]\"])\.( |$)", message)[1]
        data = pd.read_csv(io.StringIO(file), **eval(f"dict({options})"))
        assert_same(wide(data, missing="drop"), wide(clean.drop(index=200)))


@pytest.mark.parametrize(
    "change",
    [
        {"x": text("{}%")},
        {"x": text("${:,}")},
        {"x": text("{} mg", {".": ","})},
        {"x": text("{}")},
        {"sex": WIDE["sex"].mask(WIDE.index % 9 == 0, WIDE["sex"].str.title() + " ")},
    ],
    ids=lambda change: str(next(iter(change.values()))[0]),
)
def test_code_for_a_column(change):
    data = WIDE.assign(**change)
    assert_same(wide(pasted(data, told(wide, data))), wide(WIDE))


def test_a_comma_with_two_readings_gets_both():
    message = told(wide, WIDE.assign(x=(WIDE["age"] * 100).map("{:,}".format)))
    assert re.search('marks decimals.*decimal=",".*marks thousands.*thousands=","', message)


@pytest.mark.parametrize(
    ("outcome", "name"),
    [*product(["y", sk.Event("y"), sk.Repeated("y")], ["lost", "x"]), (sk.Event("y"), "y")],
)
def test_code_for_a_panel_uses_its_long_names(outcome, name):
    clean = LONG.assign(y=LONG["y"] * ~LONG["lost"])
    words = clean["x"].map("{}%".format) if name == "x" else np.where(clean[name], "Yes", "No")
    data = clean.assign(**{name: words})
    message = told(long, data, outcome=outcome)
    assert_same(long(pasted(data, message), outcome=outcome), long(clean, outcome=outcome))


@pytest.mark.parametrize(
    ("times", "ambiguous", "which"),
    [
        (["05/01/2020", "04/05/2020", "01/09/2020"], True, 0),
        (["01/05/2020", "05/04/2020", "09/01/2020"], True, 1),
        (["25.01.20", "04.05.20", "01.09.20"], False, 0),
        (["01-05-2020 09:00", "05-24-2020 09:00", "09-01-2020 10:30"], False, 0),
        (["05 Jan 2020", "04 May 2020", "01 Sep 2020"], False, 0),
    ],
)
def test_dates_as_text(times, ambiguous, which):
    data = LONG.assign(t=np.take(times, LONG["t"]))
    message = told(long, data).replace(") for '", "), for '")
    assert ("ambiguous" in message) == ambiguous
    assert_same(long(pasted(data, message, which)), long(LONG))


def stata(data, labels=None):
    data.to_stata(file := io.BytesIO(), value_labels=labels, write_index=False)
    return lambda **options: pd.read_stata(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize(
    "roles", [{}, {"treatments": ["age"], "covariates": []}, {"outcome": "age", "covariates": []}]
)
@pytest.mark.parametrize("rows", [N, 60])
def test_a_quantity_with_value_labels(roles, rows):
    read = stata(WIDE[:rows], {"age": {int(WIDE["age"][0]): "or older"}})
    message = told(wide, read(), **roles)
    assert re.search("'age'.*'or older'.*convert_categoricals=False", message)
    assert "identifier" not in message
    assert_same(wide(read(convert_categoricals=False), **roles), wide(WIDE[:rows], **roles))


def test_waves_in_alphabetical_order():
    waves = ["month 3", "month 6", "month 12"]
    data = stata(LONG.assign(t=pd.Categorical(np.take(waves, LONG["t"]))))()
    assert "order, 'month 12', 'month 3', 'month 6'" in told(long, data)
    model = long(data.assign(t=data["t"].cat.reorder_categories(waves)))
    assert_same(model, long(LONG))
    assert "1 is month 3; 2 is month 6; 3 is month 12" in " ".join(
        model.fit(rank=3).summary().notes
    )
    for sound in "baseline,month 3,month 6", "1st,2nd,3rd", "2019Q4,2020Q1,2020Q2":
        waves = pd.Categorical.from_codes(LONG["t"], sound.split(","), ordered=True)
        assert_same(long(LONG.assign(t=waves)), model)


@pytest.mark.parametrize("outcome", ["y", sk.Event("y")])
@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_one_for_observed(outcome, missing):
    roles = {"outcome": outcome, "missing": missing}
    for build, clean, marks in (wide, WIDE, ["lost"]), (long, LONG, "lost"):
        clean = clean.assign(y=clean["y"].mask(clean["lost"]))
        data = clean.assign(lost=1 - clean["lost"])
        message = told(build, data, **roles, censoring=marks)
        assert "'lost' seems to be coded the other way round" in message
        assert_same(*(build(f, **roles, censoring=marks) for f in (pasted(data, message), clean)))


def test_loss_marked_on_every_row():
    data = LONG.assign(lost=LONG.groupby("id")["lost"].transform("any"))
    assert re.search('copied.* 16 unit.*gaps="censor"', told(long, data))
    assert_same(long(data, censoring=None, gaps="censor"), long(LONG))


@pytest.mark.parametrize(
    ("scale", "codes"), [(11, [77, 88, 99]), (2, [9]), (31, [98, 99]), (72, [-9, -8]), (5, [997])]
)
def test_codes_for_missing(scale, codes):
    clean = WIDE.assign(y=(WIDE["age"] - 18) % scale)
    data = clean.assign(y=np.r_[codes, clean["y"][len(codes) :]])
    assert ", ".join(map(str, codes)) + ", far from" in told(wide, data)
    blanked = wide(data.assign(y=data["y"].mask(data["y"].isin(codes))), missing="drop")
    assert_same(blanked, wide(clean[len(codes) :]))


@pytest.mark.parametrize(("role", "cause"), [("weights", "each wave"), ("cluster", "one cluster")])
def test_a_design_column_that_changes(role, cause):
    clean = LONG.assign(w=LONG["id"] % 7 + 1)
    data = clean.assign(w=clean["w"] + clean["t"])
    assert re.search(f"{cause}.*later ones empty", told(long, data, **{role: "w"}))
    first = data.assign(w=data["w"].where(data["t"] == 0))
    assert_same(long(first, **{role: "w"}), long(clean, **{role: "w"}))


def test_dropping_every_unit_is_never_advised():
    for message in (
        told(wide, WIDE.assign(age=np.nan)),
        told(wide, WIDE.assign(d=np.nan), missing="drop"),
        told(long, LONG.assign(x=np.nan)),
        told(long, LONG.assign(y=LONG["y"].where(LONG["t"] == 0))),
        told(long, LONG.assign(y=LONG["y"].where(LONG["t"] > 0)), outcome=sk.Repeated("y")),
    ):
        assert "drop" not in message and "Leave" in message


def test_a_constant_dose_is_a_period_with_no_treatment():
    data, roles = WIDE.assign(first=0), {"covariates": [["x"], []]}
    assert "give None" in told(wide, data, treatments=["first", "d"], **roles)
    found = wide(data, treatments=[None, "d"], **roles).fit().contrast(1, 0).to_frame().iloc[0]
    assert abs(found["estimate"]) < 4 * found["std_error"]  # passed once in 15,000


def test_clusters_that_are_few_or_numbers():
    few = WIDE.assign(site=WIDE["site"] % 3)
    assert 'astype("category")' in told(wide, few, cluster="site")
    assert (
        wide(few.astype({"site": "category"}), covariates=["site"])._table.schema.plan.levels[0]
        == 3
    )
    roles = {"covariates": ["site"], "cluster": "site"}
    assert 'astype("category")' in told(wide, WIDE, **roles)
    data = WIDE.astype({"site": "category"})
    assert_same(wide(data, **roles), wide(data, covariates=["site"]))
    assert wide(dd.from_pandas(data, npartitions=3), **roles)._table.schema.clusters == 30


@pytest.mark.parametrize(
    ("change", "follow"),
    [
        (lambda f: f.set_index("age"), lambda f: f.reset_index()),
        (
            lambda f: pd.concat([f, f.sum(numeric_only=True).to_frame().T.assign(sex="male")]),
            lambda f: f.iloc[:-1],
        ),
        (
            lambda f: pd.read_csv(io.StringIO(f.to_csv(sep=";", index=False))),
            lambda _: pd.read_csv(io.StringIO(WIDE.to_csv(sep=";", index=False)), sep=";"),
        ),
    ],
    ids=["reset_index()", "iloc[:-1]", "sep=';'"],
)
def test_remedies_for_a_whole_frame(change, follow, request):
    assert request.node.callspec.id in told(wide, change(WIDE))
    assert_same(wide(follow(change(WIDE))), wide(WIDE))


def test_repeated_visits_are_merged_as_the_message_says():
    split = pd.concat([LONG.drop(columns="x"), LONG[["id", "t", "x"]]])
    given = {"id": "id", "time": "t", "width": 1}
    code = re.search(r"\.groupby.*last\(\)", told(sk.person_periods, split, **given))[0]
    merged = sk.person_periods(eval("split" + code), **given)
    assert_same(long(merged, time="period"), long(LONG))


def test_columns_that_pandas_barely_supports():
    def unusual(data):
        views = pd.Series(
            pd.arrays.ArrowExtensionArray(pa.array(list(data["sex"]), pa.string_view()))
        )
        numbers = data.select_dtypes("number").dtypes
        return data.astype({k: v.newbyteorder(">") for k, v in numbers.items()}).assign(sex=views)

    for build, clean in (wide, WIDE), (long, LONG):
        roles = {"covariates": ["x", "sex"], "cluster": "site" if build is wide else "id"}
        assert_same(build(unusual(clean), **roles), build(clean, **roles))
    decimals = WIDE.assign(x=[Decimal(str(v)) for v in WIDE["x"]])
    assert_same(wide(decimals), wide(WIDE))
    message = told(wide, lazy := dd.from_pandas(decimals, npartitions=2))
    assert "Decimal" in message
    assert_same(wide(pasted(lazy, message)), wide(WIDE))


@pytest.mark.parametrize("values", [(0, 1, 2), (0.125, 0.25, 0.5, 4.0)])
def test_defaults_use_the_values_of_a_dose_with_few(values):
    fit = wide(WIDE.assign(d=np.take(values, WIDE["age"] % len(values)))).fit()
    assert tuple(fit.response().to_frame().iloc[:, 0]) == values
    assert set(fit.summary().tables[1][1].iloc[:, 0].astype(float)) <= set(values)


@pytest.mark.parametrize("dtype", [float, "float32"])
def test_decimal_doses_at_a_bound_are_as_in_whole_units(dtype):
    whole = WIDE.assign(d=WIDE["age"] % 4).eval("y = y + d")
    tenths = wide(whole.assign(d=(whole["d"] / 10).astype(dtype))).fit()
    expected = wide(whole).fit().predict(sk.Shift(1, upper=3))
    assert tenths.predict(sk.Shift(0.1, upper=0.3)) == pytest.approx(expected, abs=1e-3)


def test_missed_visits_as_rows_with_only_an_age():
    roles = {"outcome": sk.Repeated("y"), "covariates": ["x", "age"]}
    missed = (LONG["id"] % 4 == 1) & (LONG["t"] == 1)
    data = LONG.assign(**LONG[["x", "d", "y"]].mask(missed))
    assert 'missed, pass gaps="censor"' in told(long, data, **roles)
    assert_same(*(long(f, **roles, gaps="censor") for f in (data, LONG[~missed])))
    assert "gaps=" not in told(long, LONG.assign(x=LONG["x"].mask(LONG.index == 0)))


def test_values_from_the_wrong_time_are_pointed_out():
    late = LONG.assign(age=LONG["id"].where((LONG["t"] > 0) | (LONG["id"] > 4)))
    assert "For 5 unit(s), the baseline column 'age'" in told(long, late, baseline=["age"])
    periods = sk.person_periods(LONG.drop(columns="lost"), id="id", time="t", width=0.8)
    assert "carried the outcome 'y'" in told(
        long, periods, time="period", censoring=None, gaps="censor"
    )
    coded = LONG.assign(y=LONG["y"].mask(LONG.index == 0, 99))
    assert "value 99" in told(long, coded, lag_outcome=True)

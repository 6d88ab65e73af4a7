"""Tables as analysts have them: each gives the clean table's arrays or names its fault."""

import io
import json
from dataclasses import asdict, replace
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from seqkernel import limits
from seqkernel.arrays.rows import concatenate
from seqkernel.data.roles import gformula_roles, mediation_roles, sequential_roles
from seqkernel.data.survey import Design
from seqkernel.errors import DataError
from seqkernel.models.gformula import gformula_plan
from seqkernel.models.mediation import mediation_plan
from seqkernel.reading import table as tables
from seqkernel.reading.population import Population, read_population

pytestmark = pytest.mark.filterwarnings("error")

N = 60
ROLES = mediation_roles("y", "d", "m", ["age", "sex"])
TWO_PERIODS = gformula_roles("y", ["d", "d2"], [["age", "sex"], ["m"]], censoring=["c1", "c2"])


def read_table(data, roles):
    planner = mediation_plan if "mediator" in roles.roles else gformula_plan
    return tables.read_table(data, roles, planner)


INDEX = np.arange(N)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(5, 1, (N, 4)).round(3), columns=["y", "m", "age", "d2"])
    return frame.assign(
        d=INDEX % 2,
        sex=rng.choice(["Male", "Female"], N),
        w=rng.uniform(1, 2, N),
        school=INDEX % 12,
        c1=INDEX < 5,
        c2=INDEX < 12,
    )


@pytest.fixture(params=["pandas", "dask"])
def split(request):
    """Leave a frame as it is, or cut it into Dask partitions of which the first is empty."""

    def cut(frame):
        parts = [frame.iloc[a:b] for a, b in [(0, 0), (0, 4), (4, 30), (30, None)]]
        return dd.from_map(lambda i: parts[i], range(4), meta=parts[0], enforce_metadata=False)

    with dask.config.set({"dataframe.convert-string": False}):  # keep the types under test
        yield cut if request.param == "dask" else lambda frame: frame


def collect(rows):
    return rows.reduce(lambda block: block, lambda a, b: concatenate([a, b]))


def assert_same(table, other):
    a, b = collect(table.rows), collect(other.rows)
    for name in ("x", "y", "weight", "followed_through"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    assert a.x.dtype == np.float64 and a.x.flags.c_contiguous


def put(column, value, rows=(40,)):
    """Return a function that writes `value` into some cells of a column."""
    dtype = float if isinstance(value, float) else object
    return lambda f: f.assign(**{column: f[column].astype(dtype).mask(f.index.isin(rows), value)})


SAME = {
    "text treatment": lambda f: f.assign(d=f.d.map({0: "control", 1: "treated"})),
    "bool treatment": lambda f: f.assign(d=f.d == 1),
    "coded 1 and 2": lambda f: f.assign(d=f.d + 1),
    "digits as labels": lambda f: f.assign(d=f.d.astype(str)),
    "unused levels": lambda f: f.assign(d=pd.Categorical(f.d, [7, 1, 0])),
    "intervals": lambda f: f.assign(d=pd.cut(f.d, [-1, 0.5, 2])),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "decimals": lambda f: f.assign(m=[Decimal(str(v)) for v in f.m]),
    "sparse": lambda f: f.assign(d=pd.arrays.SparseArray(f.d)),
    "repeated index": lambda f: f.set_axis(["a"] * N),
    "unused faults": lambda f: f.assign(w=np.inf, c1=None, school=pd.Timestamp("2020")),
    "empty rows": lambda f: f.reindex([*range(20), -1, *range(20, N), -2]),
}


@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_other_forms_give_the_same_arrays(data, split, change):
    table = read_table(split(change(data)), ROLES)
    assert_same(table, read_table(data, ROLES))
    json.dumps(asdict(table.schema), allow_nan=False)


REFUSED = [
    (put("m", np.nan, (1, 40)), r"missing values in 'm' \(2\)"),
    (put("sex", " "), r"missing values in 'sex' \(1\)"),
    (put("age", np.inf), "'age' has infinite"),
    (put("y", 1e200), "'y' has a value of size"),
    (put("m", 10**400), "'m' has"),
    (lambda f: f.assign(y=f.y * 1e-200), "too small"),
    (lambda f: f.assign(age=pd.Timestamp("2020")), "'age' holds dates"),
    (lambda f: f.assign(age=pd.to_timedelta(f.school, unit="D")), "'age' holds dates"),
    (lambda f: f.assign(age=f.d.map({0: "2020-01-05", 1: "2021-03-01"})), "'age' holds dates"),
    (lambda f: f.assign(age=f.age * 1j), "type complex"),
    (lambda f: f.assign(age=[f"note on {i}" for i in INDEX]), "'age' has a new label"),
    (lambda f: f.assign(age=[f"{i % 30} kg" for i in INDEX]), "'age' holds numbers as text"),
    (lambda f: f.assign(age=f.age.astype(str)), "'age' holds numbers as text"),
    (lambda f: f.assign(d=f.d.map({0: "1,5", 1: "2,5"})), "numbers as text.*decimal="),
    *((put("m", text), f"numbers as text.*{text}") for text in ("1,5", "1 200", "12%", "n/a")),
    (put("d", "."), r"'d' holds numbers as text, such as '\.'"),
    (lambda f: f.assign(d=3.5), "'d' is constant"),
    (lambda f: f.assign(d="a"), "'d' is constant"),
    (lambda f: f.head(9), "too few rows"),
    (lambda f: f.head(0), "too few rows"),
    (lambda f: f.rename(columns={"age": "Age "}), "nearest names are 'Age '"),
    (lambda f: f.rename(columns={"w": "m"}), "more than one column named 'm'"),
]


@pytest.mark.parametrize(("change", "message"), REFUSED)
def test_faults_are_named(data, split, change, message):
    with pytest.raises(DataError, match=message):
        read_table(split(change(data)), ROLES)


def test_things_that_are_not_tables_or_values(data):
    for thing in (None, "data.csv", data.to_numpy(), data.to_dict(), data.y):
        with pytest.raises(DataError, match="must be a pandas frame"):
            read_table(thing, ROLES)
    with pytest.raises(DataError, match="type list"):
        read_table(data.assign(age=[[1]] * N), ROLES)


def test_arrow_tables_and_odd_names(data):
    import pyarrow as pa

    clean = read_table(data, ROLES)
    assert_same(read_table(pa.Table.from_pandas(data), ROLES), clean)
    renamed = data.rename(columns={"y": 0, "d": "dose $é", "m": 1, "age": 2, "sex": 3})
    roles = mediation_roles(np.int64(0), "dose $é", 1, np.array([2, 3]))
    assert_same(read_table(renamed.set_index(["c1", "c2"]), roles), clean)
    json.dumps(asdict(roles))


def test_the_frame_is_neither_changed_nor_shared(data):
    before = data.copy()
    block = read_table(data, replace(ROLES, design=Design(weights="w"))).rows.block
    for array in (block.x, block.y, block.weight):
        array[:] = 0
    pd.testing.assert_frame_equal(data, before)


def test_dropped_and_weightless_rows_leave_no_trace(data, split):
    data.loc[:2, ["sex", "d"]] = "other", 7
    roles = replace(ROLES, design=Design(weights="w"), missing="drop")
    clean = read_table(data[3:], roles)
    weightless = put("y", np.inf, (0,))(put("w", 0.0, (0, 1, 2))(data))
    assert_same(read_table(split(weightless), roles), clean)
    table = read_table(split(put("m", np.nan, (0, 1, 2))(data)), roles)
    assert replace(table.schema, lazy=False) == replace(clean.schema, dropped=3)
    with pytest.raises(DataError, match="negative"):
        read_table(split(put("w", -1.0)(data)), roles)


@pytest.mark.parametrize("junk", [np.nan, np.inf, "moved", pd.Timestamp("2020")])
def test_cells_after_loss_are_never_read(data, split, junk):
    spoilt = put("y", junk, range(12))(data)
    for name in ("m", "d2", "c2"):
        spoilt = put(name, junk, range(5))(spoilt)
    table = read_table(split(spoilt), TWO_PERIODS)
    assert_same(table, read_table(data, TWO_PERIODS))
    block = collect(table.rows)
    assert np.bincount(block.followed_through).tolist() == [5, 7, N - 12]
    assert not block.x[:5, 3:].any() and not block.y[:12].any() and block.x[5:, 3:].all()


def test_censoring_faults(data, split):
    for change, message in [
        (put("c1", 2.0), "'c1' holds 2"),
        (lambda f: f.assign(c2=f.sex), "'c2' holds '"),
        (lambda f: f.assign(c1=INDEX > 3), "never lost.*the other way round"),
        (lambda f: f.assign(d=f.c2), "every unit that was never lost"),
        (put("c1", np.nan), r"missing values in 'c1' \(1\)\."),
    ]:
        with pytest.raises(DataError, match=message):
            read_table(split(change(data)), TWO_PERIODS)
    with pytest.warns(UserWarning, match="equal to 'c' was lost"):
        read_table(split(data.assign(d=data.sex.mask(data.c1, "c"))), TWO_PERIODS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("sex", "male "), "'Male', 'male'"),
        *((put("sex", twin), "differ only") for twin in ("Male.", "\uff2dale", "Ma\u200ble")),
        (put("sex", "."), "na_values"),
    ],
)
def test_doubtful_labels_need_a_categorical(data, split, change, message):
    with pytest.raises(DataError, match=message):
        read_table(split(change(data)), ROLES)
    schema = read_table(split(change(data).astype({"sex": "category"})), ROLES).schema
    assert len(schema.labels[schema.roles.names.index("sex")]) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [(put("y", 99999.0, (3, 40)), "value 99999"), (put("y", -99.0), "value -99")],
)
def test_doubts_are_warned_of(data, split, change, message):
    with pytest.warns(UserWarning, match=message):
        read_table(split(change(data)), ROLES)


def test_ordinary_outcomes_pass_quietly(data):
    rng = np.random.default_rng(1)
    for _ in range(20):
        skewed = rng.lognormal(0, 1.5, N)
        for y in (skewed, skewed * (INDEX < 9), rng.poisson(0.3, N) * 2):
            assert not read_table(data.assign(y=y), ROLES).schema.binary
    assert read_table(data.assign(y=data.c1), ROLES).schema.binary
    with pytest.warns(UserWarning, match="'y' is constant"):
        assert not read_table(data.assign(y=0), ROLES).schema.binary


def test_doses_and_histories_are_in_the_users_terms(data):
    schema = read_table(data.assign(age=data.c2), TWO_PERIODS).schema
    assert schema.plan.levels == (2, 2, 2, 0, 0)  # one dose has two values, the other many
    assert schema.encode_dose(2, [[True, 1], [1.0, 0]]).tolist() == [[1, 1], [1, 0]]
    assert schema.encode_dose(2, 1).shape == schema.encode_dose(4, 1).shape == ()
    for column, dose in [(2, 0.5), (2, "1"), (2, None), (2, [[0], [0, 1]]), (4, "3"), (4, np.inf)]:
        with pytest.raises(DataError):
            schema.encode_dose(column, dose)
    history = schema.frame(np.array([[1.0, 0, 1, 0.5, 2]]), range(4))
    assert history.iloc[0].tolist() == [True, "Female", 1, 0.5]
    assert [dtype.kind for dtype in history.dtypes] == ["b", "O", "i", "f"]
    binned = read_table(data.assign(d=pd.cut(data.d, [-1, 0, 1])), ROLES).schema
    assert binned.encode_dose(2, [pd.Interval(0, 1), "(-1, 0]"]).tolist() == [1, 0]


@pytest.mark.parametrize("dtype", [int, float, str, "category"])
def test_clusters_lie_in_one_partition(data, split, dtype):
    roles, data = replace(ROLES, design=Design(cluster="school")), data.astype({"school": dtype})
    table, whole = read_table(split(data), roles), read_table(data, roles).rows.block
    assert table.schema.clusters == 12
    block = collect(table.rows)
    assert sorted(zip(block.y, block.cluster, strict=True)) == sorted(
        zip(whole.y, whole.cluster, strict=True)
    )


def test_parquet_with_unknown_categories(data, tmp_path):
    for i, (_, part) in enumerate(data.groupby("sex")):
        part.astype({"sex": "category"}).to_parquet(tmp_path / f"{i}.parquet")
    lazy = read_table(dd.read_parquet(tmp_path), ROLES)
    assert_same(lazy, read_table(data.sort_values("sex", kind="stable"), ROLES))


def test_limits(data, monkeypatch):
    big = pd.concat([data] * 100, ignore_index=True)
    many = pd.Categorical(big.index % 1001)
    wide = {f"f{j}": pd.Categorical(big.index % 1000) for j in range(5)}
    for frame, roles, message in [
        (big.assign(sex=many), ROLES, "limit of 1,000"),
        (big.assign(d=pd.Categorical(big.index % 51)), ROLES, "limit of 50"),
        (big.assign(**wide), mediation_roles("y", "d", "m", list(wide)), "limit is 5,000"),
        (data, replace(ROLES, design=Design(cluster="c1")), "at least 5"),
    ]:
        with pytest.raises(DataError, match=message):
            read_table(frame, roles)
    monkeypatch.setattr(limits, "CLUSTER_ROWS", 4)
    with pytest.raises(DataError, match="One cluster has 5 rows"):
        read_table(data, replace(ROLES, design=Design(cluster="school")))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gformula_roles("y", ["a", "b"], ["x", "z"]), r"\[\['x'\], \['z'\]\]"),
        (lambda: gformula_roles("y", ["a", "b"], [["x"], ["x"]]), "period 1.*period 2"),
        (lambda: gformula_roles("y", ["a", "b"], [["x"]]), "one list for each period"),
        (lambda: gformula_roles("y", ["a", "b"], [], censoring="c"), "one for each period"),
        (lambda: gformula_roles("y", range(51), []), "limit is 50"),
        (lambda: gformula_roles("y", [], []), "at least one"),
        (lambda: gformula_roles("y", {"a", "b"}, []), "not a set"),
        (lambda: mediation_roles("y", "d", "m", weights="y"), "given twice"),
        (lambda: mediation_roles("y", "d", "m", missing="omit"), '"drop", "indicator" or'),
        (lambda: sequential_roles("y", ["a", "b"], [[], []], []), "at least one"),
    ],
)
def test_roles_are_checked(build, message):
    with pytest.raises(DataError, match=message):
        build()


def saved(frame, **options):
    return frame[["y", "d", "m", "age", "sex"]].to_csv(index=False, **options)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda f: "\ufeff" + saved(f, lineterminator="\r\n"), None),
        (lambda f: saved(f).replace("Male\n", "Male\n,,,,\n\n"), None),
        (lambda f: saved(f).replace("0,", "0 , "), None),
        (lambda f: saved(f, sep=";"), "separator was misread"),
        (lambda f: saved(f, sep="\t"), "separator was misread"),
        (lambda f: saved(f, sep=";", decimal=","), "separator was misread"),
        (lambda f: saved(f, decimal=","), 'decimal=","'),
        (lambda f: "Study,,,,\n" + saved(f), "header row"),
        (lambda f: "Study\n" + saved(f), "header row"),
        (lambda f: saved(f, header=False), "header row"),
        (lambda f: saved(f).upper(), "nearest names are"),
        (lambda f: saved(f).replace(",", ", "), "nearest names are"),
        (lambda f: saved(f) + "Source: survey\n", "missing values"),
        (lambda f: saved(f) + saved(f), "numbers as text"),
        (lambda f: saved(f) + "{y},{d},{m},{age},Total\n".format(**f.sum()), "is the total"),
    ],
)
def test_files_as_spreadsheets_save_them(data, write, message):
    frame = pd.read_csv(io.BytesIO(write(data).encode()))
    if message is None:
        assert_same(read_table(frame, ROLES), read_table(data, ROLES))
    else:
        with pytest.raises(DataError, match=message):
            read_table(frame, ROLES)


def test_populations_are_encoded_like_the_study(data, split):
    study = read_table(data, TWO_PERIODS)
    x, stay = study.rows.block.x, study.rows.block.followed_through

    def read(frame, *options, also=()):
        return collect(read_population(Population(split(frame), *options), study.schema, also).rows)

    men = (data.sex == "Male").to_numpy()
    block = read(data.loc[men, ["sex", "age"]])
    np.testing.assert_array_equal(block.x, x[men] * [1, 1, 0, 0, 0])
    assert (block.followed_through == 2).all() and not block.y.any()
    block = read(data.drop(columns=["y", "d2"]).assign(d=data.d == 1), True)
    np.testing.assert_array_equal(block.x, x * [1, 1, 1, 1, 0])
    np.testing.assert_array_equal(block.followed_through, stay)
    np.testing.assert_array_equal(read(data, True, also=[4]).x, x)
    np.testing.assert_array_equal(read(data, False, "w").weight, data.w)
    assert not read(data, False, "m").x[:, 3].any()  # weights that share an unread column's name
    for change, message in [
        (put("sex", "other"), "'other', which the study lacks"),
        (put("d", 0.5), "0.5, which the study lacks"),
        (put("age", np.nan), "population has missing values"),
        (lambda f: f.assign(age=f.sex), "must be numeric"),
        (lambda f: f.drop(columns="m"), "population has no column 'm'"),
        (lambda f: f.tail(5), "too few rows"),
    ]:
        with pytest.raises(DataError, match=message):
            read(change(data), True)


def test_a_population_of_a_study_without_covariates(data, split):
    schema = read_table(data, mediation_roles("y", "d", "m")).schema
    assert read_population(Population(split(data)), schema).n == N

"""Tables and calls as analysts have them, from the frame to the answer, in every estimator.

Any warning that a test does not expect fails it, so NumPy's RuntimeWarnings cannot pass unseen.
"""

import html
import io
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from small_studies import (
    MODELS,
    NUMBERS,
    answers,
    assert_close,
    assert_same,
    build,
    doses,
    quietly,
    table,
)

import seqkernel as sk
from seqkernel import limits

pytestmark = pytest.mark.filterwarnings("error")

N = 38
INDEX = np.arange(N)
CENSORING = {"censoring": ["lost1", "lost2"]}
DESIGN = {"weights": "w", "cluster": "site"} | CENSORING


@dataclass(frozen=True)
class Case:
    """A model and an estimator. Cross-fitting gets two-valued doses, and more rows."""

    model: str
    method: str

    def table(self, binary=False):
        return table(76, binary=True) if self.method == "dml" else table(N, binary=binary)

    def fit(self, data, **roles):
        return self.estimate(build(self.model, data, **roles))

    def estimate(self, model):
        with quietly():
            return model.dml(folds=2) if self.method == "dml" else model.fit(self.method)

    def answers(self, data, low=0, high=1, **roles):
        return answers(self.model, self.fit(data, **roles), low, high)


@cache
def fitted(case, binary=False):
    return case.fit(case.table(binary))


@cache
def plain(case, binary=False):
    return answers(case.model, fitted(case, binary))


def cases(*methods):
    found = [Case(model, method) for model in MODELS for method in methods]
    return pytest.mark.parametrize("case", found, ids=lambda c: f"{c.model}-{c.method}")


every_case, every_fit = cases("auto", "paper", "dml"), cases("auto", "paper")
every_model = pytest.mark.parametrize("model", MODELS)


# Tables that must work


@every_case
def test_row_order_index_empty_rows_and_unused_columns(case):
    data = case.table().assign(notes=None, when=pd.Timestamp("2020"), ratio=np.inf)
    data = data.reindex(range(len(data) + 2)).sample(frac=1, random_state=0)
    data.index = pd.MultiIndex.from_arrays([["a"] * len(data), np.arange(len(data)) % 3])
    before = data.copy()
    assert_same(case.answers(data), plain(case))
    assert data.equals(before)


@every_case
@pytest.mark.parametrize(
    "names",
    [
        {"y": "coût $ <b> $", "d": "hours $_$ a week", "m": "t", "age": "d", "sex": "estimate"},
        {"y": 0, "d": 1, "m": 2, "age": 3, "d2": 4},
    ],
    ids=["text", "integers"],
)
def test_odd_names_appear_as_plain_text(case, names):
    fit, outcome = case.fit(case.table().rename(columns=names), names=names), str(names["y"])
    assert_same(answers(case.model, fit), plain(case))
    with quietly():
        result = fit.response(*doses(case.model, [0, 1]))
    assert outcome in str(result) and html.escape(outcome) in result._repr_html_()
    figure = Figure()
    result.plot(ax=figure.subplots())
    figure.draw_without_rendering()  # a name read as mathematics would fail here


@cases("auto")
@pytest.mark.parametrize(("unit", "origin"), [(1e80, 0), (1e-80, 0), (60, 1e6)])
def test_other_units_give_the_same_curve(case, unit, origin):
    data = case.table()
    data[["d", "d2", "age", "y"]] = data[["d", "d2", "age", "y"]] * unit + origin
    found = case.answers(data, origin, origin + unit)
    found[:2, 0] -= origin
    assert_close(found / [unit, abs(unit)], plain(case), 0.1)


@cases("paper")
@pytest.mark.parametrize("unit", [1e80, 1e-80])
def test_the_published_method_in_huge_and_tiny_units(case, unit):
    data = case.table()
    data[["d", "d2", "m", "y"]] *= unit
    assert_same(case.answers(data, 0, unit) / unit, plain(case))


@every_case
@pytest.mark.parametrize(
    ("convert", "labels"),
    [
        (lambda d: d.map({0: "control", 1: "treated"}), ("control", "treated")),
        (lambda d: d.astype(bool), (False, True)),
        (lambda d: d.astype(pd.CategoricalDtype([2, 1, 0])), (0, 1)),
        (lambda d: d.astype("Int64" if d.name == "d" else "int8[pyarrow]"), (0, 1)),
    ],
    ids=["text", "bool", "categorical", "nullable"],
)
def test_kinds_of_treatment(case, convert, labels):
    data = case.table(binary=True)
    data = data.assign(d=convert(data["d"]), d2=convert(data["d2"]))
    assert_same(case.answers(data, *labels), plain(case, True))


@every_case
def test_a_factor_between_the_doses_with_unused_and_rare_levels(case):
    data = case.table()
    labels = np.where(data.index == 0, "once", np.where(data["m"] > 0, "high", "low"))
    factor = pd.Categorical(labels, ["never", "low", "once", "high"])
    assert_same(case.answers(data.assign(m=factor)), case.answers(data.assign(m=labels)))


@pytest.mark.parametrize("method", ["auto", "paper", "dml"])
def test_two_mediators_both_count(method):
    data, case = table(300, binary=True), Case("Mediation", method)
    data["m"] += data["d"]  # its slope in the dose is now 1.5
    data["m2"] += data["d"]
    data["y"] = data["m"] + data["m2"] + 0.1 * data["y"].to_numpy()[::-1]
    data["y"] -= data["y"].mean()
    both = case.answers(data, between=["m", "m2"])[-1, 0]
    assert both > 0.3 + max(case.answers(data, between=[m])[-1, 0] for m in ("m", "m2"))


@every_case
def test_constant_duplicated_and_collinear_covariates(case):
    # On 38 rows, the default method's search for lengthscales can end almost anywhere.
    data = table(150) if case.method == "auto" else case.table()
    before = case.answers(data) if case.method == "auto" else plain(case)
    data = data.assign(one=1.0, word="all", twin=data["age"], mix=0.5 * data["age"] - 3)
    for more in ["one", "word"], ["twin", "mix"]:
        moved = np.abs(case.answers(data, before=["age", "sex", *more]) - before)[:, 0]
        if case.method == "paper":  # copies lengthen its distances, and it has no errors to go by
            assert moved.max() < 0.3 * data["y"].std()
        else:  # the folds are drawn afresh, and on so few rows they cause much of the error
            assert (moved < (3 if case.method == "dml" else 0.5) * before[:, 1]).all()


@every_case
def test_more_covariates_than_rows(case):
    data = case.table()
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(data), len(data) + 5)))
    found = case.answers(data.join(noise), before=["age", "sex", *noise])
    assert np.abs(found - plain(case))[:, 0].max() < data["y"].std()


@every_case
def test_no_covariates(case):
    between = [] if case.model == "GFormula" else ["m"]
    fit = case.fit(case.table(), before=[], between=between)
    found = answers(case.model, fit)
    assert found[2, 0] > 0.5  # the total effect is at least 1.5
    assert_same(answers(case.model, fit, population=table(5))[:, 0], found[:, 0])


@every_case
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_constant_outcome(case, value):
    with pytest.warns(UserWarning, match="'y' is constant"):
        found = case.answers(case.table().assign(y=value))[:, 0]
    assert_same(found, [value, value, *[0] * (len(found) - 2)])


@every_fit
@pytest.mark.parametrize("binary", [False, True])
def test_the_smallest_table(case, binary):
    fit, at = case.fit(table(limits.MIN_ROWS, binary=binary)), doses(case.model)
    answers(case.model, fit)
    with quietly():
        assert np.isfinite(fit.distribution(*at).quantile(0.5)) and "nan" not in str(fit.check())


@every_case
@pytest.mark.filterwarnings("ignore:.*clipped")
@pytest.mark.parametrize(
    "outcome",
    [lambda y: np.exp(y / 2), lambda y: np.round(np.maximum(y, 0)), lambda y: y > y.median()],
    ids=["skewed", "count", "yes or no"],
)
def test_awkward_outcomes_and_mostly_zero_doses(case, outcome):
    data = table(200, binary=case.method == "dml")  # enough to see the effect's sign
    data["y"] = outcome(data["y"])
    if case.method != "dml":
        data["d"] = data["d"].where(data["d"] > data["d"].quantile(0.7), 0)
    found = case.answers(data)[:, 0]
    assert 0 < found[1] <= data["y"].max()
    # Each outcome rises with the doses. The published method shrinks the rare doses towards zero.
    assert found[2] > 0 or case.method == "paper"


@every_case
def test_dropped_and_weightless_rows_leave_no_trace(case):
    data, more = case.table(), table(5, seed=1)
    found = case.answers(pd.concat([more.assign(age=np.nan), data]), missing="drop")
    assert_same(found, plain(case))
    weighted = case.answers(data, weights="w")
    assert np.abs(weighted - plain(case))[:, 0].max() > 1e-3
    padded = pd.concat([more.assign(w=0), data.assign(w=1e7 * data["w"])])
    assert_same(case.answers(padded, weights="w"), weighted)


@every_case
def test_nothing_is_read_after_a_unit_is_lost(case):
    data = case.table()
    data.loc[data["lost1"], "m"] = np.nan  # a mediator that a lost unit has would count
    blank = data.copy()
    blank.loc[data["lost1"], ["d2", "m2", "y"]] = np.nan
    assert_same(case.answers(blank, **CENSORING), case.answers(data, **CENSORING))


# Tables that must be refused


def first(name, value):
    """Put a value in the first row of a unit that is never lost."""
    return lambda f: f.assign(**{name: [*f[name][:2], value, *f[name][3:]]})


@every_model
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(d=1.5), "'d' is constant"),
        (lambda f: f.head(9), "too few rows"),
        (lambda f: f.head(0), "too few rows"),
        (lambda f: first("y", None)(f.assign(age=f["age"].shift(3))), r"'age' \(3\), 'y' \(1\)"),
        (first("age", np.inf), "'age' has infinite"),
        (first("y", 1e200), "'y' has a value of size"),
        (lambda f: f.assign(d=f["d"] * 1e-200), "'d' has no value above"),
        (lambda f: f.assign(age=pd.date_range("2020", periods=N)), "'age' holds dates"),
        (lambda f: f.assign(sex=[f"person {i}" for i in INDEX]), "'sex' has a new label"),
        (first("m", "1,5"), "1,5.*decimal="),
        (first("m", "1 200"), "1 200.*thousands="),
        (first("m", "12%"), "12%.*to_numeric"),
        *((first("m", text), f"{text}.*na_values=") for text in (".", "n/a")),
        (lambda f: f.rename(columns={"age": "Age "}), "nearest names are 'Age '"),
        (lambda f: pd.concat([f, f["m"]], axis=1), "more than one column named 'm'"),
        (first("w", -1), "negative"),
        (lambda f: f.assign(site=INDEX % 4), "4 cluster"),
        (lambda f: f.assign(lost1=~f["lost1"]), "never lost"),
        (lambda f: f.to_numpy(), "must be a pandas frame"),
    ],
)
def test_faulty_tables(model, change, message):
    with pytest.raises(sk.DataError, match=message):
        build(model, change(table(N)), **DESIGN)


@every_model
def test_faulty_roles_and_doubtful_labels(model):
    with pytest.raises(sk.DataError, match="'age' is given twice"):
        build(model, table(N), between=["age"])
    with pytest.raises(sk.DataError, match='"drop", "indicator" or'):
        build(model, table(N), missing="impute")
    with pytest.raises(TypeError, match=r"'weight'.*'weights'"):
        build(model, table(N), weight="w")
    with pytest.raises(sk.DataError, match="'Male', 'male'"):
        build(model, first("sex", "male ")(table(N)))


def test_a_flat_list_for_several_periods_shows_the_nested_form():
    roles = {"outcome": "y", "treatments": ["d", "d2"], "covariates": ["age", "m"]}
    for model, more in (sk.GFormula, {}), (sk.SequentialMediation, {"mediators": [[], ["m2"]]}):
        with pytest.raises(sk.DataError, match=r"\[\['age'\], \['m'\]\]"):
            model(table(N), **roles, **more)


def read(text):
    return pd.read_csv(io.BytesIO(text.encode()))


@every_case
def test_a_spreadsheet_file_gives_the_clean_answer(case):
    text = case.table().to_csv(index=False, lineterminator="\r\n")
    assert_same(case.answers(read("\ufeff" + text + ("," * 10 + "\r\n\r\n") * 2)), plain(case))


@every_model
@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda f: f.to_csv(index=False, sep=";"), "separator"),
        (lambda f: f.to_csv(index=False, sep=";", decimal=","), "separator"),
        (lambda f: f.to_csv(index=False, decimal=","), 'decimal=","'),
        (lambda f: "Study" + "," * 10 + "\n" + f.to_csv(index=False), "header row"),
        (lambda f: f.to_csv(index=False).upper(), "nearest names"),
    ],
)
def test_misread_files(model, write, message):
    with pytest.raises(sk.DataError, match=message):
        build(model, read(write(table(N))))


# Long panels

LONG = {"id": "id", "time": "t", "outcome": "y", "treatment": "dose", "covariates": ["x"]}


def stacked(data, times=(1, 2)):
    periods = zip(times, ("age", "m"), ("d", "d2"), strict=True)
    parts = [data.assign(id=data.index, t=t, x=data[x], dose=data[d]) for t, x, d in periods]
    return pd.concat(parts).sample(frac=1, random_state=0)


@pytest.mark.parametrize("method", ["auto", "paper", "dml"])
@pytest.mark.parametrize("times", [(9, 10), (1998, 2002), pd.date_range("2020", periods=2)])
def test_a_long_panel_equals_the_wide_table(method, times):
    case = Case("GFormula", method)
    model = sk.GFormula.from_long(stacked(case.table(), times), **LONG, baseline=["sex"])
    assert_same(answers("GFormula", case.estimate(model)), plain(case))


@pytest.mark.parametrize(
    "change",
    [
        lambda f: pd.concat([f, f[f["id"] == 17]]),
        lambda f: f[(f["id"] != 17) | (f["t"] == 1)],
        lambda f: f[(f["id"] != 17) | (f["t"] == 2)],
    ],
    ids=["repeat", "early end", "gap"],
)
def test_faulty_panels_name_the_unit(change):
    with pytest.raises(sk.DataError, match="17"):
        sk.GFormula.from_long(change(stacked(table(N))), **LONG)


@pytest.mark.parametrize(
    ("file", "names", "method"),
    [
        ("campaigns_long.csv", ("id", "week", "demprcnt", "neg.dem", ["dem.polls"]), "auto"),
        ("campaigns_long.csv", ("id", "week", "demprcnt", "neg.dem", ["dem.polls"]), "paper"),
        ("sim_t4_long.csv", ("ID", "t", "Y", "A", ["L"]), "auto"),
    ],
)
def test_published_panels_fit_as_they_are(shared_data, file, names, method):
    data = pd.read_csv(shared_data / file)
    fit = sk.GFormula.from_long(data, **dict(zip(LONG, names, strict=True))).fit(method)
    final = data.loc[data[names[1]] == data[names[1]].max(), names[2]]
    with quietly():
        natural = fit.predict(sk.Natural())
    if method == "auto":
        assert natural == pytest.approx(final.mean(), rel=0.01)
    else:  # each of the published method's steps shrinks towards zero
        assert final.min() < natural < final.mean()


# Calls


@every_model
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "Auto"}, '"auto" or "paper"'),
        *(({"penalty": p}, '"loocv", "gcv"') for p in ("cv", 0, np.nan, [1] * 9, [[1], 2])),
        *(({"penalty": p}, "limits 1e-50") for p in (1e-300, 10**400)),
        ({"rank": limits.RANK + 1}, "5,000"),
        ({"rank": 5, "method": "paper"}, "takes no `rank`"),
        ({"seed": -1}, "`seed`"),
        ({"progress": "yes"}, "True or False"),
        ({"kernels": {"d": "rbf"}}, "sk.kernels"),
        ({"kernels": {"dose": sk.kernels.Linear()}}, "regressors are 'age'"),
        ({"kernels": {("d", "m"): sk.kernels.Linear()}}, "cannot span"),
        ({"kernels": {"d": sk.kernels.Gaussian([1, 2])}}, "2 lengthscales"),
        ({"penality": 1}, "penality.*penalty"),
    ],
)
def test_faulty_options(model, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(model, table(N)).fit(**keywords)


@every_fit
@pytest.mark.parametrize(
    "keywords", [{"penalty": p} for p in (1e-50, 1e50, "gcv")] + [{"seed": 2**63 - 1}]
)
def test_extreme_options(case, keywords):
    answers(case.model, build(case.model, case.table()).fit(case.method, **keywords))


@every_case
def test_faulty_calls(case):
    fit, at = fitted(case, True), doses(case.model)
    faults = [
        (lambda: fit.response(*doses(case.model, "treated")), "levels are 0, 1"),
        (lambda: fit.response(*doses(case.model, np.nan)), "levels are 0, 1"),
        (lambda: fit.response(0, 1, 0), "two doses|2 treatments"),
        (lambda: fit.response(*doses(case.model, [0, 1], [0, 1, 1])), "do not broadcast"),
        (lambda: fit.response(*doses(case.model, [])), "the least is 1"),
        (lambda: fit.response(*at, level=95), "level"),
        (lambda: fit.response(*at, derivative=True), "discrete"),
        (lambda: fit.response(*at, wrt="d"), "derivative=True"),
        (lambda: fit.response(*at, subgroups=None), "subgroups.*subgroup"),
        (lambda: fit.response(*at, subgroup="age > 0"), "must be a function"),
        (lambda: fit.response(*at, subgroup=lambda x: x["m"] > 0), "sees only"),
        (lambda: fit.response(*at, subgroup=lambda x: x["age"]), "True or False"),
        (lambda: fit.response(*at, subgroup=lambda x: x["sex"]), "True or False"),
        (lambda: fit.response(*at, subgroup=lambda x: x["age"] > 9), "0 usable"),
        (lambda: fit.response(*at, population=table(9).drop(columns="age")), "no column 'age'"),
        (lambda: fit.response(*at, population=table(9).assign(sex="Other")), "'Other'"),
        (lambda: fit.response(*at, population=table(9).head(0)), "too few rows"),
        (lambda: fit.contrast(at, at, scale="log"), '"difference", "ratio"'),
        (lambda: fit.contrast([[0, 1], 0, 1], at), "two doses|2 treatments"),
        (lambda: fit.response(*doses(case.model, sk.Shift(1))), "discrete|needs GFormula"),
    ]
    for call, message in faults:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@every_fit
@pytest.mark.parametrize("dose", [6, -1e6, 1e15])
def test_a_dose_outside_the_data_is_answered_with_one_warning(case, dose):
    fit = fitted(case)
    with pytest.warns(sk.SupportWarning, match="outside the observed range") as caught:
        found = fit.response(*doses(case.model, dose, dose)).to_frame()
    assert len(caught) == 1 and (found.iloc[0, 0] == dose) and np.isfinite(found["estimate"][0])
    assert case.method == "paper" or np.isfinite(found["std_error"][0])


@every_fit
@pytest.mark.parametrize("dose", [np.nan, np.inf, None, "1", 10**400, [[0, 1], [0]]])
def test_a_dose_that_is_no_number(case, dose):
    with pytest.raises(sk.DataError, match="finite number"):
        fitted(case).predict(*doses(case.model, dose))


@every_fit
def test_a_dose_past_all_reason_is_refused(case):
    with pytest.raises(sk.DataError, match="Check its units"):
        fitted(case).response(*doses(case.model, 9e99))


def test_a_series_of_doses_is_read_by_name():
    fit = fitted(Case("GFormula", "paper"))
    with quietly():
        named, ordered = (fit.contrast(d, (0, 0)) for d in (pd.Series({"d2": 0, "d": 1}), (1, 0)))
    assert named.to_frame().equals(ordered.to_frame())


def test_a_policy_that_overflows_is_refused():
    with pytest.raises(sk.DataError, match="finite number"):
        fitted(Case("GFormula", "auto")).response(sk.Scale(1e308))


@every_case
def test_a_population_that_varies_where_the_study_is_constant(case):
    fit = case.fit(case.table().assign(age=16))
    with pytest.warns(UserWarning, match="only one value of 'age'"):
        answers(case.model, fit, population=table(20))


def test_later_shifts_add_nothing_when_only_the_first_dose_matters():
    data = table(800).assign(y=lambda f: f["d"] + f["age"] + 0.3 * f["m2"].to_numpy()[::-1])
    fit, shift = build("GFormula", data).fit(), sk.Shift(0.3)
    for reference, truth in (sk.Natural(), 0.3), ((shift, sk.Natural()), 0):
        found = fit.contrast(shift, reference).to_frame().iloc[0]
        assert abs(found["estimate"] - truth) < 4 * found["std_error"] < 0.06


def test_sizes_over_the_limits_are_refused_with_the_limit():
    fit, big = fitted(Case("Mediation", "auto")), table(limits.PAPER_ROWS + 1)
    huge, roles = np.broadcast_to(0.0, 10**5), {"outcome": "y", "covariates": []}
    crowd = pd.DataFrame({"d": np.arange(limits.CLUSTER_ROWS + 5)}).eval("y = d % 3")
    crowd["site"] = np.minimum(crowd["d"], 4)

    def levels(name, count):
        return big.assign(**{name: pd.Categorical(big.index % count)})

    with quietly():
        distribution = fit.distribution(0, 1)
    requests = [
        (limits.PAPER_ROWS, lambda: build("Mediation", big).fit("paper")),
        (limits.PREDICT_POINTS, lambda: fit.predict(huge[:, None], huge)),
        (limits.PREDICT_POINTS, lambda: fit.predict(*np.broadcast_arrays(huge[:, None], huge))),
        (limits.INTERVAL_ROWS, lambda: fit.effects(0, huge[:2000])),
        (limits.HERDED_POINTS, lambda: distribution.sample(10**12)),
        (limits.LEVELS, lambda: build("Mediation", levels("m", limits.LEVELS + 1))),
        (limits.TREATMENT_LEVELS, lambda: build("GFormula", levels("d", 51))),
        (limits.WHOLE_PERIODS, lambda: sk.GFormula(big, treatments=range(51), **roles)),
        (limits.COLUMNS, lambda: build("Mediation", big, before=range(limits.COLUMNS))),
        (limits.CLUSTER_ROWS, lambda: sk.GFormula(crowd, treatments="d", cluster="site", **roles)),
    ]
    for limit, request in requests:
        with pytest.raises(ValueError, match=f"{limit:,}"):
            request()


# Every estimand under every design


def older(frame):
    return frame["age"] > -0.7


def assert_all_differ(results):
    """Require that no option was ignored, which would leave two results equal up to rounding."""
    for a, b in combinations(results, 2):
        assert not np.allclose(a, b, rtol=0, atol=1e-6, equal_nan=True)


@every_fit
@pytest.mark.parametrize("design", [*DESIGN, "all"])
def test_every_estimand_under_every_design(case, design):
    options = DESIGN if design == "all" else {design: DESIGN[design]}
    fit, at, other = case.fit(case.table(), **options), doses(case.model, 0.0, 0.5), table(N, 1)
    shifted = sk.Population(other, transitions=True, weights="w", cluster="site")
    audiences = [{"subgroup": older}, {"population": other}]
    with quietly():
        unmoved = replace(shifted, transitions=False)
        means = [fit.predict(*at), fit.predict(*at, population=unmoved, subgroup=older)]
    for audience in [*audiences, {"population": shifted, "subgroup": older}]:
        with quietly():
            slope = answers(case.model, fit, 0.0, 0.5, derivative=True, **audience)[0, 0]
            step = np.array([-1e-4, 1e-4])
            near = (at[1][0], at[1][1] + step) if isinstance(at[1], tuple) else at[1] + step
            below, above = fit.predict(at[0], near, **audience)
            cdf = fit.distribution(*at, **audience).cdf([-99, 0, 1, 99])
        assert slope == pytest.approx((above - below) / 2e-4, rel=1e-3, abs=1e-5)
        assert cdf[0] == 0 <= cdf[1] <= cdf[2] <= cdf[3] == pytest.approx(1)
        means.append((below + above) / 2)
    assert_all_differ(means)
    if case.method == "auto" or design != "cluster":  # clusters alone leave the paper's means
        assert_all_differ([answers(case.model, fit), plain(case)])


@cache
def cross_fitted(case):
    return case.answers(table(120, binary=True))


@cases("dml")
@pytest.mark.parametrize("design", [*DESIGN, "all"])
def test_cross_fitting_under_every_design(case, design):
    data, options = table(120, binary=True), DESIGN if design == "all" else {design: DESIGN[design]}
    fit = case.fit(data, **options)
    for audience in {"subgroup": older}, {"population": table(N, 1)}:
        assert np.abs(answers(case.model, fit, **audience) - answers(case.model, fit)).max() > 1e-3
    assert_all_differ([answers(case.model, fit), cross_fitted(case)])


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("design", [*DESIGN, "all"])
def test_every_policy_under_every_design(method, markov, design):
    def third(seed):
        return table(N, seed).assign(d3=table(N, seed + 2)["d"], lost3=INDEX == 2)

    options = DESIGN | {"censoring": ["lost1", "lost2", "lost3"]}
    options = options if design == "all" else {design: options[design]}
    roles = {"treatments": ["d", "d2", "d3"], "covariates": [["age"], ["m"], ["m2"]]}
    fit, bare = (
        sk.GFormula(third(0), outcome="y", markov=markov, **roles, **given).fit(method)
        for given in (options, {})
    )
    lottery, shifted = sk.Randomized({0: 0.25, 1: 0.75}), sk.Population(third(1), transitions=True)
    with quietly():
        own = [f.response(lambda h: 0.5, lottery, 0).to_frame()[NUMBERS] for f in (fit, bare)]
    if method == "auto" or design != "cluster":
        assert_all_differ(own)
    means = [own[0]["estimate"]]
    for audience in {"subgroup": older}, {"population": third(1)}, {"population": shifted}:
        with quietly():
            means.append(mixed := fit.predict(lambda h: 0.5, lottery, 0, **audience))
            assert_same(mixed, fit.predict(0.5, [0, 1], 0, **audience) @ [0.25, 0.75])
            if method == "paper" and (markov or type(audience.get("population")) is pd.DataFrame):
                with pytest.raises(sk.DataError, match="takes no policy that reads"):
                    fit.response(sk.Shift(0.2), **audience)
            else:
                assert np.isfinite(fit.response(sk.Shift(0.2), **audience).estimate).all()
                assert np.isfinite(fit.distribution(sk.Shift(0.2), **audience).quantile(0.5))
    assert_all_differ(means)

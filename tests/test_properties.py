"""Changes to a table that mean nothing change no answer, whatever the model and the design."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from small_studies import MODELS, answers, assert_close, assert_same, build, doses, quietly, table

pytestmark = pytest.mark.filterwarnings("error")

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=10, phases=[Phase.generate]
)
seeds, models = st.integers(0, 2**32 - 1), st.sampled_from(MODELS)
methods = st.sampled_from(["auto", "paper"])
tables = st.builds(table, st.integers(50, 120), seeds)
designs = st.fixed_dictionaries(
    {},
    optional={
        "weights": st.just("w"),
        "cluster": st.just("site"),
        "censoring": st.just(["lost1", "lost2"]),
    },
)
units = st.floats(-9, 9).map(lambda power: 10**power)
SMALL = 0.1  # of a standard error: the subsample's order, and so the landmarks, may change


def fitted(model, data, method="auto", low=0, high=1, **roles):
    return answers(model, build(model, data, **roles).fit(method), low, high)


@seeded
@given(models, methods, tables, designs, seeds)
def test_row_order(model, method, data, design, seed):
    shuffled = data.sample(frac=1, random_state=seed)
    assert_same(fitted(model, shuffled, method, **design), fitted(model, data, method, **design))


@seeded
@given(models, methods, tables, designs, st.permutations(list(table(1).columns)))
def test_column_order(model, method, data, design, order):
    found = fitted(model, data[order], method, before=["sex", "age"], **design)
    expected = fitted(model, data, method, **design)
    assert_same(found, expected) if method == "paper" else assert_close(found, expected, SMALL)


@seeded
@given(models, tables, designs, st.tuples(units, units, units), st.floats(-1000, 1000))
def test_units_and_origins(model, data, design, scales, origin):
    (dose, covariate, outcome), other = scales, data.copy()
    for names, scale in (["d", "d2"], dose), (["age", "m"], covariate), ("y", outcome):
        other[names] = (data[names] + origin) * scale
    found = fitted(model, other, "auto", origin * dose, (origin + 1) * dose, **design) / outcome
    found[:2, 0] -= origin
    assert_close(found, fitted(model, data, **design), SMALL)


@seeded
@given(models, methods, tables, designs, st.permutations("abc"), st.permutations(["no", "yes"]))
def test_labels(model, method, data, design, groups, arms):
    codes = np.digitize(data["age"].to_numpy()[::-1], [-0.3, 0.8])

    def labelled(groups, arms, site):
        dosed = {d: np.where(data[d] > data[d].median(), arms[1], arms[0]) for d in ("d", "d2")}
        frame = data.assign(sex=np.array(groups)[codes], site=site, **dosed)
        return fitted(model, frame, method, *arms, **design)

    found = labelled(groups, arms, [f"site {99 - site}" for site in data["site"]])
    expected = labelled(["p", "q", "r"], [0, 1], data["site"])
    assert_same(found, expected) if method == "paper" else assert_close(found, expected, SMALL)


@seeded
@given(models, methods, tables, designs, units)
def test_the_scale_of_the_weights(model, method, data, design, scale):
    design, scaled = design | {"weights": "w"}, data.assign(w=scale * data["w"])
    assert_same(fitted(model, scaled, method, **design), fitted(model, data, method, **design))


@seeded
@given(
    st.sampled_from(["Mediation", "SequentialMediation"]),
    methods,
    tables,
    designs,
    st.tuples(st.floats(-2, 2), st.floats(-2, 2)),
    st.booleans(),
)
def test_direct_plus_indirect_is_total(model, method, data, design, pair, mediator_first):
    fit = build(model, data, **design).fit(method)
    with quietly():
        effects = fit.effects(*doses(model, *pair), mediator_first)
        before, after = (fit.predict(*doses(model, dose, dose)) for dose in pair)
    total, direct, indirect = effects.estimate
    assert direct + indirect == pytest.approx(total, abs=1e-10)
    assert after - before == pytest.approx(total, abs=1e-6)
    if method == "auto":
        np.testing.assert_allclose(effects.cov() @ [1, -1, -1], 0, atol=1e-10)

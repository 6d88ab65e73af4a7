"""The closed forms against the algorithms of Singh, Xu and Gretton, written as plain loops."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_algebra import inverse, median_kernel

from seqkernel.arrays.rows import Block
from seqkernel.chain.paths import AssignedDose, Path
from seqkernel.chain.plan import Timeline
from seqkernel.chain.study import read_penalty
from seqkernel.errors import DataError
from seqkernel.kernels import Gaussian, Indicator, Linear, Matern
from seqkernel.models.blocks import in_blocks
from seqkernel.models.gformula import gformula_plan
from seqkernel.models.sequential import sequential_plan
from seqkernel.paper.closed_form import ClosedForm, check_size, fit_closed_form
from seqkernel.paper.ridge import Ridge

ROLES = {"b": "baseline", "x": "covariate", "d": "treatment", "m": "mediator"}
GRID = np.logspace(-9, 0, 19)


def make_plan(text, markov=False):
    """Read a plan such as "bxd xd": a word for each period and a letter for each column."""
    roles, periods = zip(
        *((ROLES[c], t) for t, word in enumerate(text.split()) for c in word), strict=True
    )
    planner = sequential_plan if "m" in text else gformula_plan
    return planner(Timeline(roles, periods, (0,) * len(roles), markov))


def make_rows(plan, n=14, seed=0, messy=False):
    rng, T = np.random.default_rng(seed), len(plan.treatments)
    x = rng.normal(size=(n, len(plan.roles))).cumsum(axis=1) / 2
    y, weight, stay = np.sin(x).sum(axis=1) + rng.normal(size=n) / 2, np.ones(n), np.full(n, T)
    if messy:
        weight, stay[:4] = rng.uniform(0.5, 3, n), np.arange(4) % T
        x = x * (stay[:, None] >= [plan.depth(j) for j in range(x.shape[1])])
    rules = {
        f"rule{t}": np.stack(
            [x[:, [j]] + [0.3, -0.2], np.tile([0.7, 0.3], (n, 1))],
            axis=-1,
        )
        for t, j in enumerate(plan.treatments)
    }
    return Block(x, y * (stay == T), weight, stay, assigned=rules)


def fit(plan, rows, penalty=None, kernels=None):
    penalty = penalty or [0.01 * (s + 1) for s in range(len(plan.steps))]
    penalty = read_penalty(penalty, len(plan.steps), clustered=False)
    return fit_closed_form(plan, rows, kernels=kernels or {}, penalty=penalty, seed=0)


def estimates(form, paths, rows, average=None, **options):
    weights = form.outcome_weights(paths, rows, rows if average is None else average, **options)
    return weights.T @ rows.followed(len(form.plan.treatments)).y


def static(*doses):
    return Path(tuple((d,) for d in doses))


def tuned(K, K_target, criterion="loocv"):
    """Return (K + nλI)⁻¹ at the best λ, from a dense inverse for each."""
    losses = []
    for penalty in GRID:
        H = np.eye(len(K)) - K @ inverse(K, penalty)
        scale = np.diag(H) if criterion == "loocv" else np.trace(H)
        losses.append(np.mean(np.diag(H @ K_target @ H.T) / scale**2))
    return inverse(K, GRID[np.argmin(losses)])


@pytest.mark.parametrize(
    ("n", "text", "criterion"),
    [(40, "xxdmm", "loocv"), (40, "xxdmm", "gcv"), (320, "xdm", "loocv")],
)
def test_mediation_and_its_distribution(n, text, criterion):
    plan = make_plan(text)
    rows = make_rows(plan, n)
    X, D, M = (rows.x[:, plan.select(r)] for r in ("covariate", "treatment", "mediator"))
    K_xx, K_dd, K_mm, K_yy = (median_kernel(v)(v, v) for v in (X, D, M, rows.y))
    R = K_mm @ tuned(K_dd * K_xx, K_mm, criterion)
    alpha = rows.y @ tuned(K_dd * K_mm * K_xx, np.outer(rows.y, rows.y), criterion)
    beta = K_yy @ tuned(K_dd * K_mm * K_xx, K_yy, criterion)
    form, doses = fit(plan, rows, criterion), list(product([-0.5, 0.4], repeat=2))
    paths = [static(*pair) for pair in doses]
    weights = form.outcome_weights(paths, rows, rows, distribution=Gaussian().resolve(rows.y))
    for pair, estimate, w in zip(doses, estimates(form, paths, rows), weights.T, strict=True):
        K_d, K_new = median_kernel(D)(pair, D)
        mean = np.mean([K_new * (R @ (K_d * K_x)) * K_x for K_x in K_xx], axis=0)
        assert_allclose(estimate, alpha @ mean, atol=1e-8, rtol=0)
        assert_allclose(K_yy @ w, beta @ mean, atol=1e-8, rtol=0)


@pytest.mark.parametrize("shifted", [False, True])
def test_two_periods_and_distribution_shift(shifted):
    plan = make_plan("xd xd")
    rows = make_rows(plan, 40)
    other = make_rows(plan, 30, seed=1) if shifted else rows
    (X1, D1, X2, D2), (Z1, E1, Z2, _) = rows.x.T, other.x.T
    k1, k2, kd = median_kernel(X1), median_kernel(X2), median_kernel(np.r_[D1, D2])
    K = kd(D1, D1) * kd(D2, D2) * k1(X1, X1) * k2(X2, X2)
    alpha = rows.y @ tuned(K, np.outer(rows.y, rows.y))
    R = k2(X2, Z2) @ tuned(kd(E1, E1) * k1(Z1, Z1), k2(Z2, Z2))
    omega = [
        alpha @ (kd(D1, [0.2]) * kd(D2, [0.6]) * k1(X1, [z]) * (R @ (kd(E1, [0.2]) * k1(Z1, [z]))))
        for z in Z1
    ]
    form, paths = fit(plan, rows, "loocv"), [static(0.2, 0.6)]
    estimates(form, paths, rows, make_rows(plan, seed=2), transitions=True)  # must not linger
    whole = estimates(form, paths, rows, other, transitions=shifted)
    part = estimates(form, paths, rows, other.take(slice(9)), transitions=shifted, other=other)
    assert_allclose([whole, part], [np.mean(omega, 0), np.mean(omega[:9], 0)], atol=1e-8, rtol=0)


def recursion(form, rows, path, source):
    """Return f(step, x, rules): that step's function at one row, by the recursive embedding."""
    plan, gram, last = form.plan, form.settings.gram, len(form.plan.steps) - 1
    final = rows.among(plan.steps[-1].fitted_on)

    def solve(s, data, columns, target):
        ridge = np.diag(form.penalties[s] * data.weight.sum() / data.weight)
        return np.linalg.solve(gram(columns, data.x, data.x) + ridge, target)

    def with_doses(s, x):
        x = x.copy()
        for step, setting in zip(plan.steps[: s + 1], path.settings, strict=False):
            for j, dose in zip(step.doses, setting, strict=True):
                x[j] = x[j] if isinstance(dose, AssignedDose) else dose
        return x

    def outcome_kernel(columns, x):
        return gram(columns, final.x, x[None])[:, 0]

    @cache
    def coefficients(s):
        data = source.among(plan.steps[s].fitted_on)
        columns = plan.recent(s) if plan.markov else plan.steps[s].columns
        target = [
            outcome_kernel(plan.predicted(s), x) * embedding(s + 1, *take_row(data, i))
            for i, x in enumerate(data.x)
        ]
        return columns, data.x, solve(s, data, columns, np.array(target))

    def conditional(s, x):
        if s == last:
            return np.ones(len(final))
        if not plan.predicted(s) and not isinstance(path.settings[s + 1][0], AssignedDose):
            return embedding(s + 1, x, {})
        columns, fitted, beta = coefficients(s)
        return gram(columns, with_doses(s, x)[None], fitted)[0] @ beta

    def embedding(s, x, rules):
        if not isinstance(rule := path.settings[s][0], AssignedDose):
            return conditional(s, x)
        total, (j,) = 0, plan.steps[s].doses
        for dose, chance in rules[rule.key]:
            z = np.where(np.arange(len(x)) == j, dose, x)
            total += chance * outcome_kernel([j], z) * conditional(s, z)
        return total

    def function(s, x, rules):
        steps = zip(plan.steps[s:], path.settings[s:], strict=True)
        ruled = [step.doses[0] for step, setting in steps if isinstance(setting[0], AssignedDose)]
        known = outcome_kernel(
            list({*plan.steps[s].columns, *plan.treatments} - {*ruled}), with_doses(last, x)
        )
        return solve(last, final, plan.steps[-1].columns, final.y) @ (
            known * embedding(s, x, rules)
        )

    return function


def take_row(block, i):
    return block.x[i], {key: values[i] for key, values in block.assigned.items()}


def all_paths(plan):
    if "mediator" in plan.roles:
        return [
            Path(
                tuple(
                    (a, b)[: len(step.doses)] if s % 2 else (b, -a)[: len(step.doses)]
                    for s, step in enumerate(plan.steps)
                )
            )
            for a, b in product([0.1, 0.5], [-0.3, 0.2])
        ]
    options = [(0.1 * t, -0.4, AssignedDose(f"rule{t}")) for t in range(len(plan.steps))]
    return [static(*doses) for doses in product(*options)][:: 1 if len(options) < 4 else 7]


PLANS = [
    *map(make_plan, ["d", "xd", "dm", "xdm", "xd xd", "xd d", "d xd", "bxd xxd xd", "xd d xd"]),
    *map(make_plan, ["xd xd d", "xdm xdm", "xdm dm", "xd xdm", "xdm xd"]),
    in_blocks(make_plan("xdmmm"), [1, 2]),
    *(make_plan(text, markov=True) for text in ["bxd xd xd", "bxd d xd", "xd xd xd xd"]),
]
each_plan = pytest.mark.parametrize(
    "plan", PLANS, ids=lambda p: "".join(r[0] for r in p.roles) + "-markov" * p.markov
)


@each_plan
@pytest.mark.parametrize("shifted", [False, True])
def test_any_chain_with_weights_censoring_and_rules(plan, shifted):
    rows, new = make_rows(plan, 11, messy=True), make_rows(plan, 8, seed=1, messy=True)
    form, paths = fit(plan, rows), all_paths(plan)
    found = estimates(form, paths, rows, new, transitions=shifted)
    for path, estimate in zip(paths, found, strict=True):
        function = recursion(form, rows, path, new if shifted else rows)
        values = [function(0, *take_row(new, i)) for i in range(len(new))]
        assert_allclose(estimate, np.average(values, weights=new.weight), atol=1e-8, rtol=0)
        if not shifted:
            expected = [function(s, *take_row(new, -1)) for s in range(len(plan.steps))]
            assert_allclose(np.array(form.readings(path, new))[:, -1], expected, atol=1e-8, rtol=0)


@each_plan
def test_derivatives_equal_finite_differences(plan):
    rows, h = make_rows(plan, messy=True), 1e-5
    form, paths = fit(plan, rows), all_paths(plan)
    for s, step in enumerate(plan.steps):
        for k, column in enumerate(step.doses):
            sides = []
            for delta in (h, -h):
                moved = []
                for path in paths:
                    settings = [list(setting) for setting in path.settings]
                    dose = settings[s][k]
                    settings[s][k] = (
                        AssignedDose("moved") if isinstance(dose, AssignedDose) else dose + delta
                    )
                    moved.append(Path(tuple(map(tuple, settings))))
                rule = rows.assigned[f"rule{plan.periods[column]}"] + [delta, 0]
                sides.append(estimates(form, moved, rows.assign(moved=rule)))
            slopes = estimates(form, [replace(p, slope=(s, column)) for p in paths], rows)
            # The central difference errs by about h² + ε/h, or 1e-10.
            assert_allclose(slopes, (sides[0] - sides[1]) / (2 * h), atol=1e-8, rtol=0)


def test_weights_equal_repeated_rows():
    plan = make_plan("xd xd xd")
    rows, counts = make_rows(plan, messy=True), np.arange(14) % 3 + 1
    weighted = replace(rows, weight=0.3 * counts)
    repeated = replace(rows, weight=np.ones(14)).take(np.repeat(np.arange(14), counts))
    kernels = {(j,): Matern(1.0) for j in range(6)}
    a, b = (
        estimates(fit(plan, r, None, kernels), all_paths(plan), r) for r in (weighted, repeated)
    )
    assert_allclose(a, b, atol=1e-10)


def test_a_constant_rule_is_the_fixed_dose():
    plan = make_plan("xd d xd")
    rows = make_rows(plan, messy=True).assign(same=np.tile([[0.3, 1], [9, 0]], (14, 1, 1)))
    form = fit(plan, rows, "loocv")
    assert form.penalties[0] == 0
    weights = [
        form.outcome_weights([static(d, d, d)], rows, rows) for d in (0.3, AssignedDose("same"))
    ]
    assert_array_equal(*weights)


def test_cells_after_loss_are_not_read():
    plan = make_plan("xdm xdm")
    rows = make_rows(plan, 30, messy=True)
    spoiled = replace(rows, x=np.where(rows.x == 0, 99, rows.x))
    a, b = (estimates(fit(plan, r, "loocv"), all_paths(plan), r) for r in (rows, spoiled))
    assert_array_equal(a, b)


def test_labels_have_no_order():
    plan = replace(make_plan("xxdm"), levels=(3, 0, 3, 0))
    rows = make_rows(plan, 45)
    rows.x[:, 0], rows.x[:, 2] = np.arange(45) % 3, np.arange(45) // 15
    renamed = replace(rows, x=np.where(plan.levels, (rows.x + 1) % 3, rows.x))
    form = fit(plan, rows, "loocv")
    assert form.settings.factors[1].kernel == Indicator()
    expected = estimates(fit(plan, renamed, "loocv"), [static(1, 0)], renamed)
    assert_allclose(estimates(form, [static(0, 2)], rows), expected, atol=1e-8)
    with pytest.raises(ValueError, match="no derivative"):
        estimates(form, [Path(((0,), (2,)), slope=(1, 2))], rows)


def test_given_kernels_replace_only_their_columns():
    plan = make_plan("xxdm")
    rows = make_rows(plan)
    factors = fit(plan, rows, kernels={(1,): Linear()}).settings.factors
    assert [f.kernel for f in factors[:2]] == [Gaussian().resolve(rows.x[:, 0]), Linear()]


def test_decomposes_once_and_rebuilds_exactly(monkeypatch):
    plan, calls, ticks, decompose = make_plan("xd xd"), [], [], Ridge.decompose
    rows, paths = make_rows(plan, 100), all_paths(plan)
    monkeypatch.setattr(Ridge, "decompose", lambda *args: calls.append(1) or decompose(*args))
    form = fit_closed_form(
        plan, rows, kernels={}, penalty="loocv", seed=0, tick=lambda: ticks.append(1)
    )
    expected = estimates(form, paths, rows)
    assert len(calls) == len(ticks) == 2
    assert len(pickle.dumps(form)) < 8 * 100**2
    for copy in (pickle.loads(pickle.dumps(form)), ClosedForm(form.settings, rows)):
        assert_array_equal(estimates(copy, paths, rows), expected)


def test_held_out_predictions_leave_the_cluster_out():
    plan = make_plan("xd")
    rows = replace(make_rows(plan), cluster=np.arange(14) % 5)
    form, rest = fit(plan, rows), rows.take(rows.cluster != 0)
    K = form.settings.gram((0, 1), rows.x, rest.x)
    alpha = np.linalg.solve(K[rows.cluster != 0] + 14 * 0.01 * np.eye(len(rest)), rest.y)
    assert_allclose(form.held_out()[::5], K[::5] @ alpha, atol=1e-10)


def test_refusals():
    plan = make_plan("xxdm")
    rows = make_rows(plan)
    for penalty in ("aic", [0.1], [0.1, 0], [0.1, np.nan]):
        with pytest.raises(ValueError, match="or 2 of them"):
            fit(plan, rows, penalty)
    with pytest.raises(DataError, match="twice"):
        fit(plan, rows, kernels={(0, 1): Linear(), (1,): Linear()})
    with pytest.raises(DataError, match=r'10,000 rows.*"auto"'):
        fit(plan, make_rows(plan, 10_001))
    with pytest.raises(DataError, match="at most"):
        check_size(9000, 10)

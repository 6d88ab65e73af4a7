"""The solvers take any list of steps: rewards, early ends, untreated periods, short histories."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import identity
from scipy.special import expit

from seqkernel.auto.estimator import fit_auto
from seqkernel.chain.interface import Scope
from seqkernel.chain.paths import Path, Rule
from seqkernel.chain.plan import Plan, Step, Timeline
from seqkernel.chain.rows import Block, Rows, Units
from seqkernel.chain.study import Options, prepare
from seqkernel.dml.estimator import Splitting, cross_fit
from seqkernel.dml.nuisances import AutoNuisances
from seqkernel.paper.estimator import fit_paper

X0, D0, E0, X1, E1, X2, D2 = range(7)
ROLES = ("covariate", "treatment", "event", "covariate", "event", "covariate", "treatment")
# The risk of an event in any of three periods, of which the second has no treatment. Each period
# depends on the one before it alone, so each step regresses on its own period.
STEPS = (
    Step((X0, D0), (D0,), Units(1), Units(0), reward=E0),
    Step((X1,), (), Units(2, (E0,)), Units(1, (E0,)), reward=E1),
    Step((X2, D2), (D2,), Units(3, (E0, E1)), Units(2, (E0, E1))),
)


def plan(binary, steps=STEPS):
    levels = (0, 2 * binary, 2, 0, 2, 0, 2 * binary)
    return Plan.of(Timeline(ROLES, (0, 0, 1, 1, 2, 2, 2), levels), steps, "dose")


def cohort(n, seed, binary, doses=None, loss=True, sicker=0.0, habit=0.0):
    """Draw units as observed, or with the two doses imposed. The sicker are treated, and lost."""
    rng = np.random.default_rng(seed)

    def dose(x, k):
        natural = 0.5 * x + rng.normal(size=n)
        return np.full(n, doses[k]) if doses else 1.0 * (natural > 0) if binary else natural

    x0 = rng.normal(size=n)
    d0 = dose(x0, 0)
    x1 = 0.6 * x0 - 0.7 * d0 + 0.7 * rng.normal(size=n)
    x2 = 0.7 * x1 + 0.7 * rng.normal(size=n)
    d2 = dose(x2 + habit * (2 * d0 - 1), 1)
    events = rng.random((3, n)) < expit(np.array([x0 - d0, x1 + sicker, x2 - d2]) - 1.3)
    leaves = loss * (rng.random((3, n)) < 0.5 * expit(2 * np.array([x0, x1, x2]) - 1.5))
    going, followed = np.ones(n, bool), np.full(n, 3)
    x = np.column_stack([x0, d0, events[0], x1, events[1], x2, d2, events[2]])
    for t, end in enumerate((E0, E1, 7)):
        followed[going & leaves[t]] = t
        x[going & leaves[t], end:] = 0
        going &= ~leaves[t] & ~events[t]
        x[~going, end + 1 :] = 0
    return Block(x[:, :7].copy(), x[:, 7].copy(), np.ones(n), followed)


def had_event(block):
    return block.x[:, E0] + block.x[:, E1] + block.y


def estimator(method, plan, block):
    if method == "auto":
        return fit_auto(plan, Rows((block,)), Options())
    splitting = Splitting(3, 1, 0.01, AutoNuisances, lambda *_: None, [])
    return cross_fit(prepare(plan, Rows((block,)), Options()), splitting)


def path(first, last, slope=None):
    return Path(((first,), (), (last,)), slope)


@pytest.mark.parametrize(("method", "binary"), [("auto", False), ("auto", True), ("dml", True)])
def test_a_risk_with_feedback_and_loss_is_recovered(method, binary):
    block, doses = cohort(6000, 0, binary), [(0.0, 0.0), (1.0, 1.0), (1.0, 0.0)]
    truth = [had_event(cohort(400_000, 1, binary, each, loss=False)).mean() for each in doses]
    fitted, paths = estimator(method, plan(binary), block), [path(*each) for each in doses]
    found = fitted.totals(Scope(Rows((block,))), paths, identity(3, format="csr"), None)
    error = np.sqrt(found.covariance.diagonal())
    # Four standard errors, which a sound estimate exceeds once in 15,000.
    assert (abs(found.estimate - truth) < 4 * error).all()
    assert (4 * error < np.ptp(truth) / 2).all()  # so that one dose cannot pass for the other
    if binary:  # those who had the doses and were never lost are no guide
        like = block.take((block.followed_through == 3) & (block.x[:, D0] == 0))
        assert abs(had_event(like).mean() - truth[0]) > 0.1


@pytest.mark.parametrize("method", ["auto", "dml"])
def test_a_population_with_its_own_transitions_has_its_own_units_at_risk(method):
    block, other = cohort(3000, 6, True), cohort(3000, 7, True, sicker=3.0)
    ours, theirs = (
        had_event(cohort(400_000, 1, True, (1.0, 1.0), False, sicker)).mean() for sicker in (0, 3)
    )
    scope = Scope(Rows((block,)), Rows((other,)), transitions=True)
    fitted, paths = estimator(method, plan(True), block), [path(1.0, 1.0)]
    found = fitted.totals(scope, paths, identity(1, format="csr"), None)
    assert abs(found.estimate[0] - theirs) < 4 * np.sqrt(found.covariance[0, 0]) < theirs - ours
    *_, last = fitted.terms(scope, paths)
    reach = 1 - cohort(400_000, 1, True, (1.0, 1.0), False, 3.0).x[:, [E0, E1]].sum(axis=1).mean()
    # The last weights add up to the population's share at risk, with a variance of at most the sum
    # of their squares. The study's own share is 0.75.
    mass, squares = last.sum(lambda rows: (last.values(rows).weights ** [1, 2]).sum(axis=0))
    assert abs(mass - reach) < 4 * np.sqrt(squares) < 0.75 - reach


@pytest.mark.parametrize("method", ["auto", "dml"])
def test_the_natural_course_is_the_observed_risk(method):
    block = cohort(600, 2, binary=True, loss=False)
    natural = {str(j): np.stack([block.x[:, [j]], np.ones((600, 1))], axis=-1) for j in (D0, D2)}
    scope, paths = Scope(Rows((block.assign(**natural),))), [path(Rule(str(D0)), Rule(str(D2)))]
    found = estimator(method, plan(True), block).totals(
        scope, paths, identity(1, format="csr"), None
    )
    risk = had_event(block).mean()
    # Every weight is then 1/n for those at risk, so the sum telescopes to the mean of the events.
    assert found.estimate[0] == pytest.approx(risk, abs=1e-6)
    # Held-out residuals are a little larger than the binomial formula's.
    assert found.covariance[0, 0] == pytest.approx(risk * (1 - risk) / 600, rel=0.1)
    at_risk = [600, *((1 - block.x[:, ends].sum(axis=1)).sum() for ends in ([E0], [E0, E1]))]
    np.testing.assert_allclose(found.ess[:, 0], at_risk, rtol=1e-3)


def test_units_that_ended_have_no_say_in_a_columns_scale():
    block = cohort(500, 8, binary=False)
    having = np.column_stack([plan(False).having(j).mask(block) for j in range(7)])
    moved = replace(block, x=block.x + 100 * having * np.isin(np.arange(7), (X1, D2)))
    plain, far = (
        estimator("auto", plan(False), rows).totals(Scope(Rows((rows,))), [asked], None, None)
        for rows, asked in ((block, path(0.0, 0.5)), (moved, path(0.0, 100.5)))
    )
    assert (moved.x[block.x[:, E0] == 1, X1:] == 0).all()
    assert far.estimate == pytest.approx(plain.estimate, abs=1e-5)


def test_cross_fitted_weights_allow_for_a_habit_that_a_short_history_drops():
    block = cohort(3000, 9, binary=True, habit=1.5)
    paths = [path(1.0, 1.0), path(1.0, 0.0)]
    *_, last = estimator("dml", plan(True), block).terms(Scope(Rows((block,))), paths)
    reach = 1 - cohort(400_000, 1, True, (1.0, 1.0), False).x[:, [E0, E1]].sum(axis=1).mean()
    mass, squares = (last.sum(lambda b, p=p: (last.values(b).weights ** p).sum(0)) for p in (1, 2))
    # Either path's weights add up to the share at risk, with a variance under their sum of squares.
    assert (abs(mass - reach) < 4 * np.sqrt(squares)).all()


def test_steps_that_contradict_themselves_are_refused():
    with pytest.raises(ValueError, match="last step's target is the outcome"):
        plan(True, (*STEPS[:2], replace(STEPS[2], reward=E1)))
    with pytest.raises(ValueError, match="free of the same ends"):
        plan(True, (*STEPS[:2], replace(STEPS[2], fitted_on=Units(3))))


def test_derivatives_pass_through_rewards_and_early_ends():
    block, h = cohort(500, 3, binary=False), 1e-4
    paths = [path(0.2 + a, -0.1 + b) for a, b in ((h, 0), (-h, 0), (0, h), (0, -h))]
    paths += [path(0.2, -0.1, slope) for slope in ((0, D0), (2, D2))]
    fitted = estimator("auto", plan(False), block)
    *means, first, last = fitted.totals(Scope(Rows((block,))), paths, None, None).estimate
    np.testing.assert_allclose([first, last], np.subtract(means[::2], means[1::2]) / (2 * h), 1e-4)


def test_rewards_without_an_early_end_add_up():
    block = cohort(400, 4, binary=True, loss=False)
    steps = [replace(s, fitted_on=Units(t + 1), read_on=Units(t)) for t, s in enumerate(STEPS)]
    fitted = estimator("auto", plan(True, steps), block)
    x = block.x + 5 * np.isin(np.arange(7), (E0, E1))
    plain, raised = (
        fitted.totals(Scope(Rows((rows,))), [path(1.0, 0.0)], None, None).estimate
        for rows in (block, replace(block, x=x))
    )
    assert raised - plain == pytest.approx(10, abs=1e-6)


def test_what_needs_a_plain_nest_of_averages_says_so():
    rows = Rows((cohort(100, 5, binary=True),))
    with pytest.raises(ValueError, match="closed forms need"):
        fit_paper(plan(True), rows, Options("paper"), fit_auto)
    with pytest.raises(ValueError, match="Markov property needs"):
        replace(plan(True), markov=True)
    with pytest.raises(ValueError, match="plain nest"):
        fit_auto(plan(True), rows, Options()).outcomes(Scope(rows), path(0.0, 0.0), None)

"""Simulated studies with known answers. `DESIGNS[name](n, seed)` draws one.

study = DESIGNS["wiggly"](500, 0)
fit = study.build().fit()
tables = [question.answer(fit) for question in study.questions]
"""

from functools import partial

from benchmarks.designs import (
    features,
    long_panels,
    mediated,
    modifiers,
    over_time,
    panels,
    paper,
    published,
    several,
    single,
    sites,
    splits,
)
from benchmarks.designs.longitudinal import Feedback, feedback
from benchmarks.designs.study import Design, Question, Study

__all__ = ["DESIGNS", "Design", "Feedback", "Question", "Study"]

DESIGNS: dict[str, Design] = {
    "mediation": paper.mediation,
    **{f"time_varying_{p}": partial(paper.time_varying, covariates=p) for p in (1, 10, 100)},
    "binary_mediation": partial(paper.mediation, binary=True),
    "binary_time_varying": partial(paper.time_varying, binary=True),
    **{f"feedback_{t}": partial(feedback, periods=t) for t in (1, 2, 3, 5, 8, 10, 12, 40)},
    "no_effect": mediated.no_effect,
    "weak_effect": mediated.weak_effect,
    "full_mediation": mediated.full_mediation,
    "wiggly": single.wiggly,
    "kink": single.kink,
    "skewed_noise": single.skewed_noise,
    "step_confounders": single.step_confounders,
    "u_shaped_confounder": single.u_shaped_confounder,
    "many_weak_confounders": single.many_weak_confounders,
    "interacting_confounders": single.interacting_confounders,
    "poor_overlap": single.poor_overlap,
    "seldom_treated": single.seldom_treated,
    "product_of_three": single.product_of_three,
    "miscoded_column": single.miscoded_column,
    "heavy_tailed_column": single.heavy_tailed_column,
    "mostly_zero_doses": single.mostly_zero_doses,
    "rare_outcome": single.rare_outcome,
    "job_corps": single.job_corps,
    "derivative": features.derivative,
    "population": features.population,
    "population_transitions": partial(features.population, transitions=True),
    "subgroup": features.subgroup,
    "shift_policy": features.shift_policy,
    "time_varying_mediators": mediated.time_varying_mediators,
    "weights": features.weights,
    "clusters": mediated.clusters,
    "dropout": features.dropout,
    "kang_schafer": published.kang_schafer,
    "vcnet": published.vcnet,
    **sites.variants(),
    "cohort": over_time.cohort,
    "never_always": over_time.never_always,
    "delayed": long_panels.delayed,
    "few_events": long_panels.few_events,
    "late_hazard": long_panels.late_hazard,
    "missed_visits": panels.missed_visits,
    "missed_waves": panels.missed_waves,
    "event_time": over_time.event_time,
    "trajectory": over_time.trajectory,
    "survival_mediation": over_time.survival_mediation,
    "by_label": modifiers.by_label,
    "by_number": modifiers.by_number,
    "by_step": modifiers.by_step,
    "by_two_periods": modifiers.by_two_periods,
    "two_blocks": splits.two_blocks,
    "affected_confounder": splits.affected_confounder,
    "policy_split": splits.policy_split,
    "risk_ratios": splits.risk_ratios,
    "spread_only": splits.spread_only,
    "two_doses": several.two_doses,
    "mixture": several.mixture,
    "dose_and_drug": several.dose_and_drug,
    "grace_periods": several.grace_periods,
}

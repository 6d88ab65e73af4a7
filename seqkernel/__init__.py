"""Mediated and time-varying dose-response curves by sequential kernel embeddings.

The public interface is what `__all__` lists. Every other module is internal, and may change in any
release.
"""

__version__ = "0.2.0"

from . import baselines, datasets, kernels
from .data.outcomes import Event, EventTime, Repeated
from .data.survey import Impute, Replicates
from .reading.population import Population
from .panels.visits import person_periods
from .errors import DataError, SupportWarning
from .models.benefit import Benefit
from .models.dml import DMLFit
from .models.fit import Fit, load
from .models.gformula import DoseResponse, GFormula
from .models.learned import LearnedPolicy
from .models.mediation import Mediation
from .policies.lotteries import Randomized
from .policies.policies import Clip, Natural, Scale, Shift
from .policies.strategies import Always, Percentile, Start, Strategies
from .models.sequential import SequentialMediation
from .report.inference.comparisons import JointTest
from .report.findings import Checks
from .report.distribution import Distribution
from .report.estimates import Estimates
from .report.pooling import pool
from .report.sensitivity import Sensitivity
from .report.summary import Summary

__all__ = [
    "Always",
    "Benefit",
    "Checks",
    "Clip",
    "DMLFit",
    "DataError",
    "Distribution",
    "DoseResponse",
    "Estimates",
    "Event",
    "EventTime",
    "Fit",
    "GFormula",
    "Impute",
    "JointTest",
    "LearnedPolicy",
    "Mediation",
    "Natural",
    "Percentile",
    "Population",
    "Randomized",
    "Repeated",
    "Replicates",
    "Scale",
    "Sensitivity",
    "SequentialMediation",
    "Shift",
    "Start",
    "Strategies",
    "Summary",
    "SupportWarning",
    "baselines",
    "datasets",
    "kernels",
    "load",
    "person_periods",
    "pool",
]

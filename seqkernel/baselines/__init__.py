"""Rival estimators, for comparison: `Rival(data, **roles).fit().predict(*doses)`."""

from seqkernel.baselines.parametric import GComputation
from seqkernel.baselines.time_fixed import KernelATE, KernelCATE
from seqkernel.baselines.weighting import PropensityWeighting

__all__ = ["GComputation", "KernelATE", "KernelCATE", "PropensityWeighting"]

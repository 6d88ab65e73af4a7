"""Rival estimators, for comparison: `Rival(data, **roles).fit().predict(*doses)`."""

from seqkernel.baselines.standard import GComputation, PropensityWeighting
from seqkernel.baselines.time_fixed import KernelATE, KernelCATE

__all__ = ["GComputation", "KernelATE", "KernelCATE", "PropensityWeighting"]

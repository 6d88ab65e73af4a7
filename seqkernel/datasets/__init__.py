"""Real and simulated studies, each with the roles of its columns."""

from seqkernel.datasets.dataset import Dataset
from seqkernel.datasets.simulate import simulate_mediation, simulate_time_varying

__all__ = ["Dataset", "simulate_mediation", "simulate_time_varying"]

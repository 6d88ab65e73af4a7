"""Real and simulated studies, each with the roles of its columns."""

from seqkernel.datasets.dataset import Dataset, load_nhefs
from seqkernel.datasets.job_corps import load_job_corps
from seqkernel.datasets.simulate import simulate_cohort, simulate_mediation, simulate_time_varying

__all__ = ["Dataset", "load_job_corps", "load_nhefs", "simulate_cohort", "simulate_mediation", "simulate_time_varying"]

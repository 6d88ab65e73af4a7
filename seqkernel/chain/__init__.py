"""Internal: what an estimand is, and the debiased moment."""

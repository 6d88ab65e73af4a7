"""Internal: what an estimand is, the rows that it is summed over, and the debiased moment."""

"""Internal: one kernel regression, on arrays."""

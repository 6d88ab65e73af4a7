"""Internal: the choice of each step's regression, on arrays."""

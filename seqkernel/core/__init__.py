"""Internal: numerical methods on arrays."""

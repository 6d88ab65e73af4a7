"""Internal: cross-fitting, on arrays."""

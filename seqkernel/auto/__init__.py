"""Internal: the default method, on arrays."""

"""Internal: the default method's passes along the chain, on arrays."""

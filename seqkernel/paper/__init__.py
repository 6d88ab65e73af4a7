"""Internal: the published closed forms, on arrays."""

"""Internal: from a wide table to checked arrays."""

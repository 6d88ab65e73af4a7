"""Internal: from a table to checked arrays."""

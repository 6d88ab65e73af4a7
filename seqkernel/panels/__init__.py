"""Internal: from long tables and visits to a wide table."""

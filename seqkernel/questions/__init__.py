"""Internal: from a call and its scope to numbers."""

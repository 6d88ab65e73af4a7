"""Internal: the drawing of results."""

"""Internal: doses that differ between units."""

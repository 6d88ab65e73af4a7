"""Internal: intervals, bands and tests."""

"""Internal: a fit's file."""

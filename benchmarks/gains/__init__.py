"""Time on all cores, beside release 0.1.0."""

"""Internal: the checks of identification, and the strength of a confounder."""

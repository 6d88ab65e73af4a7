"""Internal: from a call's arguments to paths, and back to labels."""

"""Internal: from a call to paths and rows, and back to labelled numbers."""

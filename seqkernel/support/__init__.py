"""Internal: which doses the data can speak of."""

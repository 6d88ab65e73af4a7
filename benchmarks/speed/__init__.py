"""Time, memory and error, beside other ways to get the same curves."""

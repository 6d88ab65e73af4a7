"""The level of every kind of p-value. Run `python -m benchmarks.levels`."""

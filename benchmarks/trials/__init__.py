"""The level and power of tests. Run `python -m benchmarks.trials`."""

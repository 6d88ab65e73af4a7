"""The level and power of tests, and steadiness. Run `python -m benchmarks.trials`."""

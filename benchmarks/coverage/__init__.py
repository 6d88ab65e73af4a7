"""How often the intervals and bands hold the truth. Run `python -m benchmarks.coverage`."""

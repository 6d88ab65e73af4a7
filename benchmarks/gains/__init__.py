"""Time on all cores, beside the last release. Run `python -m benchmarks.gains`."""

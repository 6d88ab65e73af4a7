"""Coverage on studies drawn at random. Run `python -m benchmarks.studies`."""

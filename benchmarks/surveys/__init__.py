"""Empty cells, survey designs and other outcomes. Run `python -m benchmarks.surveys`."""

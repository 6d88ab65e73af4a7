"""Rankings by benefit, budgets and trees. Run `python -m benchmarks.benefit`."""

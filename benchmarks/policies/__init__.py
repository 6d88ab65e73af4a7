"""Learned policies, and rankings by benefit. Run `python -m benchmarks.policies`."""

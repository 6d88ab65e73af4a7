"""Accuracy on other people's benchmarks. Run `python -m benchmarks.public`."""

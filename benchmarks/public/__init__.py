"""Other people's benchmarks and packages. Run `python -m benchmarks.public`."""

"""How far small changes move an answer. Run `python -m benchmarks.steadiness`."""

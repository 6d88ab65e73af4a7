"""How far answers move when something is changed. Run `python -m benchmarks.refits`."""

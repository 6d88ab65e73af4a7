"""What each choice of the default method earns. Run `python -m benchmarks.ablation`."""

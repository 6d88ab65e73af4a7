"""What changed since release 0.1.0, which is run from the project's history."""

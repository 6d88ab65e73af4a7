"""Mediated and time-varying dose-response curves by sequential kernel embeddings."""

__version__ = "0.1.0"

"""Seeded, resumable studies of accuracy, coverage and speed."""

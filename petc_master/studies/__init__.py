"""Validation, sweeps and synthesis."""

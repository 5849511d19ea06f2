"""Measured figures for the docs: `python -m benchmarks [NAME...]`."""

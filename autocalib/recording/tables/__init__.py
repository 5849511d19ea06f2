"""Recordings as a folder of CSV tables."""

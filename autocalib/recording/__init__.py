"""Recordings: in memory, as tables and as bags."""

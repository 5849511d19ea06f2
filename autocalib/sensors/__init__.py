"""Lenses, and one measurement model a module."""

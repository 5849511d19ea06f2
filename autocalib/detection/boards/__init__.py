"""Printed boards and tags."""

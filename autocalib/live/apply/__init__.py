"""Putting a result to use on the running robot."""

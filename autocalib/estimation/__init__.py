"""The fit: one robust least-squares problem, and how far to trust its answer."""

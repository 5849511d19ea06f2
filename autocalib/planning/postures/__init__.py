"""Which postures to visit, and in which order."""

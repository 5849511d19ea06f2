"""The result: in memory, as a folder, and as people read it."""

"""The ways between postures, and their timing."""

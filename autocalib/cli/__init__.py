"""The `autocalib` command."""

"""Writing a first config from what can be seen of a robot."""

"""All that can be checked before the robot moves."""

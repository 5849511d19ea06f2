"""The robot: its description, kinematics, loads and joint errors."""

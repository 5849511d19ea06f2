"""Moving the robot under supervision."""

"""Testing a calibration against what the robot happens to see while it works."""

"""Push-button calibration of a robot's cameras, IMUs and joints."""

__version__ = "0.1.0"

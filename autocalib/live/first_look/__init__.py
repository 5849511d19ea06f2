"""Finding out where cameras and targets are, before the postures can be planned."""

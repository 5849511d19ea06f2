"""The fit of a rig that moves freely: its pose is a spline in time, so the normal equations are banded."""

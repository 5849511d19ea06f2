"""Motion for a calibration run: which postures, in which order, and along which checked paths."""

from autocalib.planning.planner import Plan, Planner
from autocalib.planning.postures import read_postures, write_postures
from autocalib.planning.trajectories import Segment

__all__ = ["Plan", "Planner", "Segment", "read_postures", "write_postures"]

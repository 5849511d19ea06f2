"""Motion for a calibration run: which postures, in which order, and along which checked paths."""

from autocalib.planning.paths.trajectories import Segment
from autocalib.planning.planner import Plan, Planner
from autocalib.planning.postures.visits import read_postures, write_postures

__all__ = ["Plan", "Planner", "Segment", "read_postures", "write_postures"]

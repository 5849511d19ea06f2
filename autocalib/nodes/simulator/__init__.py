"""A simulated robot on ROS. `robot.RobotNode` is its face to ROS for any physics back end."""

from autocalib.nodes.simulator.builtin import main

__all__ = ["main"]

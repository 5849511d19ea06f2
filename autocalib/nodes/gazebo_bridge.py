"""The node that makes a robot in Gazebo 11 look like any other: actions, topics and /clock, in lockstep."""

from __future__ import annotations

from pathlib import Path

import cv2

from autocalib.errors import InputError
from autocalib.nodes.runtime import run_node
from autocalib.nodes.simulator.robot import RobotNode
from autocalib.simulation.gazebo.plant import GazeboPlant, draw_gazebo_truth
from autocalib.simulation.noise import Noise
from autocalib.simulation.world import TrueRobot


class GazeboBridge(RobotNode):
    """The config's robot in a gzserver of its own, with errors drawn from a seed."""

    def __init__(self) -> None:
        super().__init__("gazebo_bridge")
        seed = self.option("seed", 0, "Draws the hidden errors and the noise.")
        if seed < 0:
            raise InputError(self.get_name(), f"the seed is {seed}", "Give 0 or more.")
        camera_rate = self.option("camera_rate", 5.0, "In Hz of simulated time.")
        if not 0 < camera_rate <= 500:
            raise InputError(self.get_name(), f"camera_rate is {camera_rate}", "Give up to 500 Hz.")
        nominal = TrueRobot.nominal(self.config, self.robot)
        truth = draw_gazebo_truth(nominal, seed)
        if path := self.option("truth", "", "Where to write the hidden errors."):
            self.write_truth(Path(path), truth)
        self._body = GazeboPlant(nominal.changed(truth), camera_rate, Noise(), seed)
        try:
            self.attach(self._body)
        except BaseException:
            self._body.close()
            raise

    def close(self) -> None:
        self._body.close()
        super().close()


def main() -> int:
    cv2.setNumThreads(1)  # Gazebo and the other nodes need the other cores
    return run_node(GazeboBridge)

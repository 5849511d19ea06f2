"""The node of the built-in simulator."""

from __future__ import annotations

from pathlib import Path

import cv2

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.nodes.runtime import run_node
from autocalib.nodes.simulator.base import VELOCITY_MESSAGES, Rover
from autocalib.nodes.simulator.robot import RobotNode
from autocalib.simulation.builtin import BuiltinPlant
from autocalib.simulation.noise import ENCODER_STEPS, LEFT_OUT, PRESETS, SHIMMER, WANDER, Noise, Rates
from autocalib.simulation.plant import SensorReadings
from autocalib.simulation.truth import draw_left_out, draw_truth
from autocalib.simulation.world import TrueRobot


class Simulator(RobotNode):
    """The config's robot with errors drawn from a seed. Only the file `truth` ever learns them."""

    faults = (*RobotNode.faults, "joint-stuck", "marker-missing", "obstacle")

    def __init__(self) -> None:
        super().__init__("simulator")
        seed = self.option("seed", 0, "Draws the hidden errors and the noise.")
        if seed < 0:
            raise InputError(self.get_name(), f"the seed is {seed}", "Give 0 or more.")
        self._truth_path = self.option("truth", "", "Where to write the hidden errors.")
        usual_step = ENCODER_STEPS.get(self.robot.name, 0.0)
        joint_step = self.option("joint_step", usual_step, "The encoders' resolution in rad; 0 for none.")
        nominal = TrueRobot.nominal(self.config, self.robot)
        self._truth = draw_truth(nominal, seed)
        roughness = self.option(
            "roughness", 1.0, "1 for a real robot's; 0 for one that the config fully models."
        )
        if not 0 <= roughness <= 100:
            raise InputError(self.get_name(), f"roughness is {roughness}", "Give 0 to 100.")
        self._left_out = draw_left_out(nominal, seed, roughness * LEFT_OUT)
        noise = Noise(joint_step=joint_step, shimmer=roughness * SHIMMER, wander=roughness * WANDER)
        self._body = BuiltinPlant(nominal.changed(self._truth | self._left_out), self._rates(), noise, seed)
        self._write_truth()
        self.attach(self._body)
        twist = self.choice("twist", list(VELOCITY_MESSAGES), "The message that drives a wheeled base.")
        world, joints = self._body.world, self._body.joints
        self._rover = Rover(self, self._outlets, world, joints, seed, twist) if self.config.base else None
        self.control("knock", "", self._knock, "Setting it to a camera's name knocks that camera askew.")

    def set_fault(self, fault: str) -> None:
        super().set_fault(fault)
        self._body.sticks, self._body.shows_targets = fault == "joint-stuck", fault != "marker-missing"

    def steer(self, ticks: Array, commands: Array, /) -> bool:
        return self._rover is not None and self._rover.steer(ticks, commands, self.fault)

    def sense(self, report: SensorReadings, /) -> None:
        if self._rover is not None:
            self._rover.sense(report.joints, self.fault)

    def _rates(self) -> Rates:
        suffix = self.config.path.stem.rpartition("_")[2]
        preset = PRESETS[
            self.choice("preset", list(PRESETS), "The rates.", suffix if suffix in PRESETS else None)
        ]
        rates = []
        for name, usual in (
            ("camera_rate", preset.camera),
            ("imu_rate", preset.imu),
            ("joint_rate", preset.joints),
        ):
            rates.append(self.option(name, 0.0, "In Hz; 0 for the preset's.") or usual)
            if not 0 < rates[-1] <= 10_000:
                raise InputError(self.get_name(), f"{name} is {rates[-1]}", "Give up to 10000 Hz.")
        return Rates(*rates)

    def _knock(self, camera: str) -> None:
        if camera:
            self._truth |= self._body.knock(camera)
            self._write_truth()

    def _write_truth(self) -> None:
        if self._truth_path:
            self.write_truth(Path(self._truth_path), self._truth, self._left_out)


def main() -> int:
    cv2.setNumThreads(1)  # the other nodes need the other cores
    return run_node(Simulator)

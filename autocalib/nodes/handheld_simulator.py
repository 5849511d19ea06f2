"""The simulated hand-held rig as a node. The hand holds still until a recording starts, and then waves it."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu, PointCloud2

from autocalib.errors import InputError
from autocalib.files.yaml_io import write_yaml
from autocalib.live.status import STATUS_TOPIC
from autocalib.model.rig import build_rig
from autocalib.nodes.ball_messages import header_at
from autocalib.nodes.qos import LATCHED
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.nodes.status_message import status_from_message
from autocalib.recording.detections import detections_topic
from autocalib.robot.description import robot_for
from autocalib.simulation.handheld import Gesture, Handheld, hidden_truth
from autocalib.simulation.room import RoomCamera

_PERIOD = 0.1  # s between images
_EPOCH = 100.0  # s
_SPARE = 30.0  # s of motion beyond the run's duration
_PATIENCE = 1.0  # s of wall time that an image may wait for the detector


class HandheldSimulator(BaseNode):
    """Owns /clock, which runs no faster than the wall's or than the detector."""

    def __init__(self) -> None:
        super().__init__("handheld_simulator")
        config = self.load_config()
        boards = [target for target in config.targets.values() if target.type == "checkerboard"]
        topics = [own.topic for own in config.cameras.values()] + [own.topic for own in config.imus.values()]
        if not boards or not all(topics):
            cure = "Start from config/handheld.yaml."
            raise InputError(config.path, "lacks a checkerboard, or a sensor's topic", cure)
        rig, seed = build_rig(config, robot_for(config)), self.option("seed", 0, "Draws the hidden errors.")
        self._world = Handheld(rig, hidden_truth(rig, seed), Gesture(), seed)
        if path := self.option("truth", "", "Where to write the hidden errors."):
            write_yaml(Path(path), {"parameters": dict(self._world.truth)})
        self._last_frame = round((config.run.duration + _SPARE) / _PERIOD)
        self._readings = {
            name: self._world.readings(name, self._last_frame * _PERIOD) for name in config.imus
        }
        self._cameras = {name: RoomCamera(lens, boards[0]) for name, lens in rig.lenses.items()}
        self._outlets = {
            name: self.create_publisher(Image, own.topic, 10) for name, own in config.cameras.items()
        }
        self._outlets |= {
            name: self.create_publisher(Imu, own.topic, 1000) for name, own in config.imus.items()
        }
        self._clock_outlet = self.create_publisher(Clock, "/clock", 10)
        self.create_subscription(DiagnosticArray, STATUS_TOPIC, self._on_status, LATCHED)
        for name in config.cameras:
            self.create_subscription(
                PointCloud2, detections_topic(name), partial(self._on_detected, name), 10
            )
        self._awaited: set[str] = set()
        self._frame, self._ticks, self._is_waving, self._sent = 1, 0, False, 0.0
        self.create_wall_timer(_PERIOD / 10, self._advance)

    def _on_status(self, message: Any) -> None:
        self._is_waving = status_from_message(message).phase == "recording"

    def _on_detected(self, camera: str, _message: Any) -> None:
        self._awaited.discard(camera)

    def _advance(self) -> None:
        if time.monotonic() - self._sent < (_PATIENCE if self._awaited else _PERIOD):
            return
        self._sent, self._awaited = time.monotonic(), set(self._cameras)
        self._ticks += 1
        self._frame = min(self._frame + 1, self._last_frame) if self._is_waving else 1
        t, now = self._frame * _PERIOD, _EPOCH + self._ticks * _PERIOD
        self._clock_outlet.publish(Clock(clock=header_at(now, "").stamp))
        mounted = self._world.rig.config.mounted
        for name, readings in self._readings.items():
            since = readings.t + self._world.value(name, "time_offset") - t
            rows = readings[np.ceil(np.round(since / _PERIOD, 6)) == 0]
            for stamp, values in zip(rows.t.tolist(), rows.values.tolist(), strict=True):
                message = Imu(header=header_at(now + stamp - t, mounted[name].frame))
                w, a = message.angular_velocity, message.linear_acceleration
                w.x, w.y, w.z, a.x, a.y, a.z = values
                self._outlets[name].publish(message)
        for name, camera in self._cameras.items():
            pixels = camera.render(self._world.T_world_sensor(name, np.array([t]))[0])
            height, width = pixels.shape
            image = Image(header=header_at(now, mounted[name].frame), encoding="mono8")
            image.height, image.width, image.step = height, width, width
            image.data.frombytes(pixels.tobytes())
            self._outlets[name].publish(image)


def main() -> int:
    return run_node(HandheldSimulator)

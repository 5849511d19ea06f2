"""A simulated base's ROS side: a velocity controller, lasers and motion capture."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import LaserScan

from autocalib.geometry import Array, xyz_xyzw_from_transform
from autocalib.nodes.simulator.drivers import Outlets
from autocalib.simulation import wheeled
from autocalib.simulation.plant import TICK, JointStates
from autocalib.simulation.world import TrueRobot

VELOCITY_MESSAGES = {"TwistStamped": TwistStamped, "Twist": Twist}
_COMMAND_TIMEOUT = 0.5  # s, as diff_drive_controller's
_DEEP = QoSProfile(depth=500)
_INTRUDER = np.array([[0.35 - 0.15j, 0.35 + 0.15j]])  # a wall's ends, in the base's frame
_FAULT_AFTER = 0.2  # m of driving


class Rover:
    """Faults: `camera-silent` is the lasers' silence, and `marker-missing` that of motion capture."""

    def __init__(
        self, node: Node, outlets: Outlets, world: TrueRobot, joints: Sequence[str], seed: int, message: str
    ) -> None:
        config, self._outlets, self._world = world.config, outlets, world
        self._floor = wheeled.Floor(world, wheeled.FloorNoise(), np.random.default_rng([seed, 4]))
        assert config.base is not None
        base = self._base = config.base
        self._sides = [[joints.index(name) for name in side] for side in (base.left_wheel, base.right_wheel)]
        self._speeds, self._asked_at = np.zeros(2), -math.inf
        self._commanded, self._readings, self._driven = np.zeros(2), np.zeros(2), 0.0
        self._sent: dict[str, int] = {}
        if base.topic:
            node.create_subscription(VELOCITY_MESSAGES[message], base.topic, self._on_velocity, 1)
        self._scans = {laser.topic: name for name, laser in config.lasers.items() if laser.topic}
        self._poses = {
            topic: (name, target)
            for name, own in config.trackers.items()
            for target, topic in own.topics.items()
        }
        for topic in (*self._scans, *self._poses):
            outlets.offer(topic, LaserScan if topic in self._scans else PoseStamped, _DEEP)

    def steer(self, ticks: Array, commands: Array, fault: str) -> bool:
        """Write the wheels' position commands into `commands` (N, J), and return whether they turn."""
        is_dead = fault == "controller-abort" and self._driven > _FAULT_AFTER
        speeds = self._speeds * ((ticks < self._asked_at + _COMMAND_TIMEOUT) & (not is_dead))[:, None]
        positions = self._commanded + TICK * np.cumsum(speeds, axis=0)
        self._commanded = positions[-1]
        for side, columns in enumerate(self._sides):
            commands[:, columns] = positions[:, side, None]
        return bool(ticks[0] < self._asked_at + _COMMAND_TIMEOUT)

    def sense(self, joints: JointStates, fault: str) -> None:
        """Roll as the wheels have turned, and send what the sensors have completed."""
        if not len(joints.t):
            return
        readings = np.column_stack([joints.positions[:, side].mean(axis=1) for side in self._sides])
        turns = np.diff(readings, axis=0, prepend=self._readings[None])
        self._floor.roll(joints.t, turns)
        self._readings, now = readings[-1], float(joints.t[-1])
        self._driven += float(np.abs(turns.sum(axis=0)).max()) * self._base.radius
        fault = fault if self._driven > _FAULT_AFTER else ""
        if fault != "obstacle":
            self._floor.walls = wheeled.ROOM
        elif self._floor.walls is wheeled.ROOM:
            T = self._floor.T_room_base(np.array([now]))[0]
            intruder = complex(*T[:2, 3]) + complex(*T[:2, 0]) * _INTRUDER
            self._floor.walls = np.vstack([wheeled.ROOM, intruder])
        for topic, laser in self._scans.items():
            for t in self._due(topic, wheeled.SCAN_RATE, now - 1 / wheeled.SCAN_RATE):
                if fault != "camera-silent":
                    self._send(topic, laser, t, self._scan_message(laser, t))
        for topic, (tracker, target) in self._poses.items():
            times = self._due(topic, wheeled.TRACKER_RATE, now)
            if len(times) and fault != "marker-missing":
                for t, pose in zip(
                    times, xyz_xyzw_from_transform(self._floor.tracked(target, times)), strict=True
                ):
                    self._send(topic, tracker, t, _pose_message(pose))

    def _on_velocity(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._speeds = self._floor.wheel_speeds(twist.linear.x, twist.angular.z)
        self._asked_at = self._outlets.timeline.now

    def _due(self, topic: str, rate: float, until: float) -> Array:
        first = self._sent.get(topic, 0)
        self._sent[topic] = max(first, math.floor(until * rate + 1e-6))
        return np.arange(first + 1, self._sent[topic] + 1) / rate

    def _send(self, topic: str, sensor: str, t: float, message: Any) -> None:
        self._outlets.timeline.stamp(message.header.stamp, t - self._world.values[f"{sensor}.time_offset"])
        self._outlets.send(topic, message)

    def _scan_message(self, laser: str, t: float) -> Any:
        message = LaserScan(**wheeled.SCAN_FIELDS)
        message.header.frame_id = self._world.config.lasers[laser].frame
        message.ranges = array("f", self._floor.scan(laser, t).tolist())
        return message


def _pose_message(pose: Array) -> Any:
    message = PoseStamped()
    message.header.frame_id = "room"
    p, q = message.pose.position, message.pose.orientation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = pose.tolist()
    return message

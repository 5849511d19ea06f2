"""A rig in a person's hand: an IMU, a fixed camera, and a second one on a gimbal without encoders.

It is waved before a board, or carried around a room. Its IMU reads finite differences of its poses, so
nothing here shares the spline or the preintegration that it is used to check.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from autocalib.geometry import (
    GRAVITY,
    Array,
    apply,
    invert,
    rotate,
    rotation_from_rpy,
    transform,
    transform_from_origin,
    vector_from_rotation,
)
from autocalib.model.priors import IMU_NOISE
from autocalib.model.rig import Rig
from autocalib.recording.model import Recording, Series, Stream
from autocalib.targets.target_type import grid

IMU_RATE, CAMERA_RATE = 200, 20  # Hz
ROOM = np.array([(-4.0, -4.0, 0.0), (4.0, 4.0, 3.0)])  # its lowest and highest corner, in m
T_WORLD_BOARD = transform_from_origin((0.7, -1.5, 1.5), (np.pi / 2, 0, -np.pi / 2))
NOISE = dict(zip(IMU_NOISE, (2e-4, 2e-3, 2e-5, 2e-3), strict=True))

_START, _LAP = np.array([0, -1.5, 1.5]), 16.0  # m; s for one circle around the room's middle
_R_LEVEL_OPTICAL = rotation_from_rpy((-np.pi / 2, 0, -np.pi / 2))
_INSTANT = 2e-4  # s
_LANDMARKS, _PIXEL_NOISE = 500, 0.3
_TRUE_ERRORS = {
    "position": 0.01,
    "rotation": 0.03,
    "time_offset": 0.02,
    "gyro_bias": 0.01,
    "accel_bias": 0.05,
}


@dataclass(frozen=True, kw_only=True)
class Gesture:
    """How the root link, an optical frame, moves: it rests for `rest` s, and then sways, and maybe walks.

    `turns` are the amplitudes of roll, pitch and yaw in rad, and `shifts` those along the world's axes in m.
    """

    turns: tuple[float, float, float] = (0.5, 0.2, 0.25)
    shifts: tuple[float, float, float] = (0.1, 0.1, 0.08)
    walks: bool = False
    rest: float = 0.5

    def T_world_root(self, t: Array) -> Array:
        since = np.maximum(t - self.rest, 0)[:, None]
        paced = since**3 / (1 + since**2)  # a clock that starts smoothly
        turns = self.turns * np.sin(paced * [2.9, 4.3, 3.7]) * np.cos(paced * [0.5, 0.7, 0.3])
        shifts = self.shifts * np.sin(paced * [3.3, 4.1, 5.2])
        heading = paced * (2 * np.pi / _LAP if self.walks else 0) * [0, 0, 1]
        R_world_level = rotation_from_rpy(heading)
        return transform(
            R_world_level @ rotation_from_rpy(turns) @ _R_LEVEL_OPTICAL, R_world_level @ _START + shifts
        )


def hidden_truth(rig: Rig, seed: int) -> dict[str, float]:
    """Draw the true values of the IMUs' poses, time offsets and biases."""
    rng = np.random.default_rng(seed)
    own = (
        p
        for p in rig.parameters.items
        if p.owner in rig.config.imus and p.estimated and p.term in _TRUE_ERRORS
    )
    return {p.name: p.initial + float(rng.normal(0, _TRUE_ERRORS[p.term])) for p in own}


@dataclass(frozen=True, eq=False)
class Handheld:
    """A rig with the true values `truth`, by name, making a gesture. Times are true times from 0."""

    rig: Rig
    truth: Mapping[str, float]
    gesture: Gesture
    seed: int = 0

    @cached_property
    def values(self) -> Array:
        return self.rig.parameters.vector(self.truth)

    def value(self, owner: str, *labels: str) -> Array:
        return np.asarray(self.values[self.rig.parameters.columns(owner, labels)])

    def angles(self, t: Array) -> dict[str, Array]:
        return {
            name: 0.25 * np.sin((0.9 + 0.4 * n) * t + n + 0.5)
            for n, name in enumerate(self.rig.robot.actuated)
        }

    def T_world_sensor(self, name: str, t: Array) -> Array:
        T_root_sensor = self.rig.relative_pose(self.values, self.angles(t), self.rig.robot.root, name)
        return np.asarray(self.gesture.T_world_root(t) @ T_root_sensor)

    def readings(self, imu: str, seconds: float) -> Series:
        """Return an IMU's readings by its own stamps."""
        t, rng = (
            np.arange(-0.2, seconds + 0.2, 1 / IMU_RATE),
            np.random.default_rng([self.seed, *imu.encode()]),
        )
        before, now, after = (self.T_world_sensor(imu, t + shift) for shift in (-_INSTANT, 0, _INSTANT))
        rate = vector_from_rotation((invert(before) @ after)[:, :3, :3]) / (2 * _INSTANT)
        acceleration = (before - 2 * now + after)[:, :3, 3] / _INSTANT**2
        force = rotate(invert(now)[:, :3, :3], acceleration + np.array([0, 0, GRAVITY]))
        labels = [f"{kind}_{{}}_{axis}" for kind in ("gyro", "accel") for axis in "xyz"]
        scale, bias = (
            self.value(imu, *(label.format(term) for label in labels)) for term in ("scale", "bias")
        )
        densities, walks = np.repeat(list(NOISE.values()), 3).reshape(2, 6)
        walk = rng.normal(size=(len(t), 6)).cumsum(axis=0) * walks / np.sqrt(IMU_RATE)
        white = rng.normal(size=(len(t), 6)) * densities * np.sqrt(IMU_RATE)
        values = scale * np.hstack([rate, force]) + bias + walk - walk.mean(axis=0) + white
        return Series(t - self.value(imu, "time_offset"), values)

    def recording(self, seconds: float, camera_rate: float = CAMERA_RATE) -> Recording:
        """Return the readings, and the pixels of the first target: a board's corners, or landmarks."""
        config, rng = self.rig.config, np.random.default_rng(self.seed)
        streams = {Stream("imu", name): self.readings(name, seconds) for name in config.imus}
        name, target = next(iter(config.targets.items()))
        if target.type == "landmarks":
            shares = rng.random((_LANDMARKS, 3))
            shares[np.arange(_LANDMARKS), rng.integers(3, size=_LANDMARKS)] = rng.integers(2, size=_LANDMARKS)
            points, labels = ROOM[0] + shares * (ROOM[1] - ROOM[0]), np.arange(_LANDMARKS)[:, None]
        else:
            labels = np.pad(grid(6, 5, 0.08).reshape(-1, 2), ((0, 0), (0, 1)))
            points = apply(T_WORLD_BOARD, labels)
        for camera, t, index, pixels in self._observations(
            points, np.arange(0.001, seconds, 1 / camera_rate)
        ):
            stream = (
                Stream("tracks", camera) if target.type == "landmarks" else Stream("pixels", camera, name)
            )
            noisy = pixels + rng.normal(0, _PIXEL_NOISE, pixels.shape)
            streams[stream] = Series(t - self.value(camera, "time_offset"), np.hstack([noisy, labels[index]]))
        return Recording(Path("simulation"), streams=streams)

    def _observations(self, points: Array, times: Array) -> Iterator[tuple[str, Array, Array, Array]]:
        """Yield each camera with the times (N,), point numbers (N,) and pixels (N, 2) that it saw."""
        for camera in self.rig.config.cameras:
            lens = self.rig.lens(camera, self.values)
            in_camera = apply(invert(self.T_world_sensor(camera, times))[:, None], points)
            image, index = np.nonzero(lens.sees(in_camera))
            pixels = lens.project(in_camera[image, index])
            readout_time = float(self.value(camera, "readout_time")[0])
            for _ in range(3 if readout_time else 0):
                exposed = times[image] + readout_time * ((pixels[:, 1] + 0.5) / lens.size[1] - 0.5)
                pixels = lens.project(apply(invert(self.T_world_sensor(camera, exposed)), points[index]))
            yield camera, times[image], index, pixels

"""A differential drive in a room: its true wheels, its laser, and motion capture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, invert, transform, transform_from_vector
from autocalib.robot.kinematics import link_poses
from autocalib.simulation.world import TrueRobot

BEAMS = np.radians(np.arange(-135, 135.1, 0.5))
SCAN_RATE = 10.0  # Hz
BEAM_PERIOD = 1 / SCAN_RATE / 720  # s: the mirror turns once a scan
SCAN_FIELDS = {
    "angle_min": float(BEAMS[0]),
    "angle_max": float(BEAMS[-1]),
    "angle_increment": float(BEAMS[1] - BEAMS[0]),
    "time_increment": BEAM_PERIOD,
    "scan_time": 1 / SCAN_RATE,
    "range_min": 0.05,
    "range_max": 12.0,
}
TRACKER_RATE = 50.0  # Hz

_OUTLINES = (
    (-2.6 - 2.1j, 3.1 - 1.9j, 3.0 + 0.9j, 1.9 + 1.0j, 2.0 + 2.3j, -1.7 + 2.2j, -2.5 + 1.3j),
    (1.7 - 1.5j, 2.3 - 1.2j, 2.1 - 0.8j, 1.5 - 1.1j),
    (-2.0 - 1.2j, -1.6 - 1.3j, -1.5 - 0.9j, -1.9 - 0.8j),
)
ROOM = np.array([(outline[k - 1], outline[k]) for outline in _OUTLINES for k in range(len(outline))])
"""The ends (W, 2) of each wall, as x + iy in m. The robot starts at 0, facing x."""
_T_TRACKER_ROOM = transform_from_vector(np.array([1.2, -0.7, 0.1, 1.5, 0.3, -0.4]))


@dataclass(frozen=True)
class FloorNoise:
    """The σ of what no model explains."""

    slip: float = 3e-4
    """Of a wheel's travel over 1 m, in m."""
    range: float = 0.008
    """Of a laser's beam, in m."""
    position: float = 2e-4
    """Of a tracked position, in m; five times that, in rad, for its rotation."""


class Floor:
    """Keeps the path that the base has driven, since late sensors look back in time."""

    def __init__(self, world: TrueRobot, noise: FloorNoise, rng: np.random.Generator) -> None:
        if world.config.base is None:
            raise InputError(world.config.path, "has no wheeled base", "Add the section 'base'.")
        self.walls = ROOM
        self._world, self._base, self._noise, self._rng = world, world.config.base, noise, rng
        self._path = np.zeros((1, 4))  # t, x, y, heading

    def wheel_speeds(self, speed: Array | float, turn_rate: Array | float) -> Array:
        """Return what a controller that believes the config asks of the two sides (..., 2), in rad/s."""
        lead = np.multiply.outer(turn_rate, [-0.5, 0.5]) * self._base.track
        return np.asarray((np.asarray(speed)[..., None] + lead) / self._base.radius)

    def roll(self, t: Array, turns: Array) -> None:
        """Turn the wheels by small `turns` (N, 2), each of which is over at its time `t` (N,)."""
        values = self._world.values
        travel = turns * (values["base.left_radius"], values["base.right_radius"])
        travel += self._noise.slip * np.sqrt(np.abs(travel)) * self._rng.normal(size=travel.shape)
        swing = (travel[:, 1] - travel[:, 0]) / values["base.track"]
        heading = self._path[-1, 3] + np.cumsum(swing)
        steps = travel.mean(axis=1) * [np.cos(heading - swing / 2), np.sin(heading - swing / 2)]
        places = self._path[-1, 1:3] + np.cumsum(steps.T, axis=0)
        self._path = np.vstack(
            [self._path[self._path[:, 0] > t[0] - 2], np.column_stack([t, places, heading])]
        )

    def T_room_base(self, t: Array) -> Array:
        """Return the motion centre's poses (N, 4, 4) at times t (N,)."""
        x, y, heading = (np.interp(t, self._path[:, 0], axis) for axis in self._path[:, 1:].T)
        R = np.tile(np.eye(3), (len(t), 1, 1))
        R[:, 0, 0] = R[:, 1, 1] = np.cos(heading)
        R[:, 1, 0], R[:, 0, 1] = np.sin(heading), -np.sin(heading)
        return transform(R, np.column_stack([x, y, np.zeros(len(t))]))

    def scan(self, laser: str, t: float) -> Array:
        """Return the ranges along `BEAMS` of the sweep that begins at time t."""
        T = self.T_room_mount(laser, t + BEAM_PERIOD * np.arange(len(BEAMS)))
        rays = T[:, :2, 0] * np.cos(BEAMS)[:, None] + T[:, :2, 1] * np.sin(BEAMS)[:, None]
        # Dividing by a ray turns the room so that the ray runs along x.
        ends = (self.walls - (T[:, :2, 3] @ [1, 1j])[:, None, None]) / (rays @ [1, 1j])[:, None, None]
        a, b = ends[..., 0], ends[..., 1]
        crosses = a.imag * b.imag < 0
        reach = a.real + (b - a).real * a.imag / np.where(crosses, (a - b).imag, 1.0)
        ranges: Array = np.where(crosses & (reach > 0), reach, np.inf).min(axis=1)
        return ranges + self._rng.normal(0, self._noise.range, len(BEAMS))

    def tracked(self, target: str, t: Array) -> Array:
        """Return T_tracker_target (N, 4, 4) as motion capture reports it at times t (N,)."""
        error = self._rng.normal(0, self._noise.position, (len(t), 6)) * np.repeat([1, 5], 3)
        T: Array = _T_TRACKER_ROOM @ self.T_room_mount(target, t) @ transform_from_vector(error)
        return T

    def T_room_mount(self, name: str, t: Array) -> Array:
        """Return the poses (N, 4, 4) of a laser or target at times t (N,)."""
        world, frame = self._world, self._base.frame
        T_base_mount = invert(link_poses(world.built, {}, [frame])[frame]) @ world.poses({}, [name])[name]
        T: Array = self.T_room_base(t) @ T_base_mount
        return T

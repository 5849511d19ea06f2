"""A wheeled base's pattern: spins, and strokes out and back, so that it reverses only where it has been."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autocalib.config.base import Base
from autocalib.geometry import Array

_USED = 0.75  # of the reach; the rest is for the controller's lag and for stopping
_BEND = 1.2  # rad over a curved stroke


@dataclass(frozen=True)
class Stroke:
    """An arc from rest to rest: `distance` in m along it and `turn` in rad, both signed. Times are in s."""

    distance: float
    turn: float
    duration: float
    ramp_time: float

    def velocity(self, t: Array | float) -> tuple[Array, Array]:
        """Return the speed in m/s and the rate of turn in rad/s at times t since the start."""
        ramp = np.clip(np.minimum(t, self.duration - t) / self.ramp_time, 0, 1)
        pace = np.sin(np.pi / 2 * ramp) ** 2 / (self.duration - self.ramp_time)
        return self.distance * pace, self.turn * pace


def pattern(base: Base, rounds: int) -> list[Stroke]:
    """Return strokes that stay within `base.reach` of the start, and end there with the same heading."""
    out = _USED * base.reach
    moves: list[tuple[float, float]] = []
    for number in range(rounds):
        spin = math.pi * (-1) ** number
        moves += [(out, 0.0), (-out, 0.0), (0.0, spin), (0.0, -spin)]
        moves += [(way * out, way * bend) for bend in (_BEND, -_BEND) for way in (1, -1)]
    return [_timed(base, distance, turn) for distance, turn in moves]


def _timed(base: Base, distance: float, turn: float) -> Stroke:
    cruise = max(abs(distance) / base.speed, abs(turn) / base.turn_speed, base.ramp_time)
    return Stroke(distance, turn, cruise + base.ramp_time, base.ramp_time)

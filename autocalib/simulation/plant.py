"""What stands between the controllers and the topics: a physics back end, and what it reports."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from autocalib.geometry import Array
from autocalib.recording.model import Series

TICK = 0.001  # s between two position commands


@dataclass(frozen=True, eq=False)
class JointStates:
    """Stamps `t` (N,), with the readings (N, J) in the order of `Plant.joints`."""

    t: Array
    positions: Array
    velocities: Array
    efforts: Array


@dataclass(frozen=True, eq=False)
class Exposure:
    """One exposure. `image` returns it as grey (height, width), and is called only if someone listens."""

    camera: str
    stamp: float
    image: Callable[[], Array]


@dataclass(frozen=True, eq=False)
class SensorReadings:
    """All that the sensors send during one step. Stamps are in s since the plant's start.

    `imus` holds rows of wx, wy, wz, ax, ay, az.
    """

    joints: JointStates
    imus: Mapping[str, Series]
    frames: Sequence[Exposure]


class Plant(Protocol):
    """A robot's body and sensors. `positions` and `velocities` (J,) are its encoders' present readings."""

    joints: tuple[str, ...]
    positions: Array
    velocities: Array

    def advance(self, commands: Array) -> SensorReadings:
        """Follow position commands (N, J), one for the end of each of the next N ticks."""

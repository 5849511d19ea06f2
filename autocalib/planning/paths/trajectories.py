"""Timing: straight moves in joint space, cut into short segments that each end at rest."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.space import JointSpace
from autocalib.robot.kinematics import position_of

Phase = Literal["travel", "sweep", "imu", "return"]

_POINT_SPACING = 0.1  # s; close enough for a controller that interpolates linearly
_SHORTEST_RAMP = 0.05  # s


@dataclass(frozen=True, eq=False)
class Segment:
    """A checked straight move from rest to rest, exact under cubic interpolation.

    `times` (N,) rise from 0, in s; `positions` and `velocities` are (N, J) and follow `joints`.
    `dwell` is how long to stand still afterwards, in s. `posture` is an index into the plan's postures.
    """

    joints: tuple[str, ...]
    is_continuous: Array
    times: Array
    positions: Array
    velocities: Array
    phase: Phase = "travel"
    posture: int | None = None
    target: str | None = None
    dwell: float = 0.0

    @property
    def duration(self) -> float:
        """The time in motion, in s."""
        return float(self.times[-1])

    @property
    def goal(self) -> dict[str, float]:
        """Where it ends."""
        return self.at(math.inf)

    @property
    def moving(self) -> tuple[str, ...]:
        """The joints that move."""
        return tuple(j for j, step in zip(self.joints, np.ptp(self.positions, axis=0), strict=True) if step)

    def at(self, t: float) -> dict[str, float]:
        """Return the commanded positions t seconds after the start."""
        t = min(max(t, 0.0), self.duration)
        i = int(np.searchsorted(self.times, t, side="right")) - 1
        q = self.positions[i]
        if i + 1 < len(self.times):
            elapsed = t - self.times[i]
            acceleration = (self.velocities[i + 1] - self.velocities[i]) / (self.times[i + 1] - self.times[i])
            q = q + elapsed * (self.velocities[i] + elapsed * acceleration / 2)
        return dict(zip(self.joints, map(float, q), strict=True))

    def nearest_turn(self, positions: Mapping[str, float]) -> Segment:
        """Return this segment with its continuous joints shifted by whole turns to start at `positions`."""
        ahead = np.array([positions.get(name, q) - q for name, q in self.at(0).items()])
        turns = np.where(self.is_continuous & np.isfinite(ahead), np.round(ahead / (2 * np.pi)), 0)
        return replace(self, positions=self.positions + 2 * np.pi * turns)

    def starting_at(self, positions: Mapping[str, float]) -> Segment:
        """Return the move to the same goal from measured `positions`, which are near its start.

        ros2_control begins at the measured position, and would jerk to make up the difference at once.
        """
        offset = np.array([positions[name] for name in self.joints]) - self.positions[0]
        step = self.positions[-1] - self.positions[0]
        along = step / max(step @ step, 1e-18)
        share, rate = (self.positions - self.positions[0]) @ along, self.velocities @ along
        return replace(
            self,
            positions=self.positions + np.outer(1 - share, offset),
            velocities=self.velocities - np.outer(rate, offset),
        )


@dataclass(frozen=True, eq=False)
class Pace:
    """Limits on a move: each joint's `speed` and `acceleration` (n,), and the speed of all together.

    The `point_metrics` M (n, n) foresee the limit on points' speeds: a step s takes at least √(sᵀ M s)
    seconds.
    """

    speed: Array
    acceleration: Array
    longest: float
    joint_speed_norm: float = math.inf
    point_metrics: tuple[Array, ...] = ()

    def durations(self, steps: Array) -> Array:
        """Return the time (...) that steps (..., n) take, with all the stops on the way, in s."""
        pieces, ramp, cruise = self.profile(steps)
        total: Array = pieces * (2 * ramp + cruise) * steps.any(axis=-1)
        return total

    def profile(self, steps: Array) -> tuple[Array, Array, Array]:
        """Return into how many equal pieces steps (..., n) are cut, and a piece's ramp and cruise times."""
        size = np.abs(steps)
        at_speed = np.maximum(
            (size / self.speed).max(axis=-1), np.linalg.norm(size, axis=-1) / self.joint_speed_norm
        )
        for metric in self.point_metrics:
            at_speed = np.maximum(at_speed, np.sqrt(np.abs((steps @ metric * steps).sum(axis=-1))))
        at_speed = np.maximum(at_speed, 1e-12)
        full_ramp = np.maximum((size / self.acceleration).max(axis=-1) / at_speed, _SHORTEST_RAMP)
        reaches_speed = 2 * full_ramp <= self.longest
        most = np.where(reaches_speed, self.longest - full_ramp, self.longest**2 / (4 * full_ramp))
        pieces = np.ceil(at_speed / most)
        ramp = np.maximum(np.minimum(full_ramp, np.sqrt(at_speed / pieces * full_ramp)), _SHORTEST_RAMP)
        return pieces, ramp, np.maximum(at_speed / pieces - ramp, 0)


def timed_move(space: JointSpace, q_from: Array, q_to: Array, pace: Pace) -> list[Segment]:
    """Return a straight move as segments, each a trapezoid of speed; one at rest if it has no length."""
    pieces, ramp, cruise = map(float, pace.profile(q_to - q_from))
    cruise = max(cruise, 1e-3) if cruise > 1e-9 else 0.0  # points must be a controller's tick apart
    end = 2 * ramp + cruise
    stages = [(0.0, ramp), (ramp, cruise), (ramp + cruise, ramp)]
    times = np.concatenate(
        [
            *(
                np.linspace(t, t + span, math.ceil(span / _POINT_SPACING), endpoint=False)
                for t, span in stages
            ),
            [end],
        ]
    )
    rate = np.minimum(np.minimum(times, end - times) / ramp, 1) / (ramp + cruise)
    share = np.concatenate([[0], np.cumsum(np.diff(times) * (rate[1:] + rate[:-1]) / 2)])
    share /= share[-1]
    joints = [space.robot.joints[name] for name in space.commanded]
    first, last = (np.array([position_of(j, space.positions(q)) for j in joints]) for q in (q_from, q_to))
    step = (last - first) / pieces
    is_continuous = np.array([joint.type == "continuous" for joint in joints])
    return [
        Segment(
            space.commanded, is_continuous, times, first + np.outer(i + share, step), np.outer(rate, step)
        )
        for i in range(int(pieces))
    ]

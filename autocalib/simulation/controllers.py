"""Trajectory controllers that accept, follow and end goals as joint_trajectory_controller does on Jazzy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from autocalib.geometry import Array

_STOPPED = 0.01  # rad/s; the default stopped_velocity_tolerance


class GoalOutcome(Enum):
    """How a goal ended."""

    SUCCEEDED = "Goal successfully reached"
    CANCELLED = "Cancelled"
    PREEMPTED = "Replaced by a new goal"
    OFF_PATH = "Aborted: a path tolerance was violated"
    OFF_GOAL = "Aborted: the goal was not reached in time"


@dataclass(frozen=True)
class Point:
    """A waypoint, `time` s after the start. Velocities and accelerations may be empty."""

    time: float
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    accelerations: Sequence[float] = ()
    efforts: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Goal:
    """A trajectory that begins at `start` s, or at once. Tolerances are by joint; 0 leaves one unchecked."""

    joints: Sequence[str]
    points: Sequence[Point]
    start: float | None = None
    path_tolerance: Mapping[str, float] = field(default_factory=dict)
    goal_tolerance: Mapping[str, float] = field(default_factory=dict)
    goal_time_tolerance: float = 0.0


class SimulatedController:
    """Commands the positions of `joints`, holding still between goals."""

    def __init__(self, joints: Sequence[str], positions: Array) -> None:
        self.joints = tuple(joints)
        self.goal: Goal | None = None
        self._on_end: Callable[[GoalOutcome], None] = lambda _outcome: None
        self._hold(positions)

    def objection(self, goal: Goal, now: float) -> str | None:
        """Return why a goal is rejected, if it is."""
        if sorted(goal.joints) != sorted(self.joints):
            return f"its joints are not {', '.join(self.joints)}"
        if not goal.points:
            return "it has no points"
        count = len(self.joints)
        for point in goal.points:
            if len(point.positions) != count or {len(point.velocities), len(point.accelerations)} - {
                0,
                count,
            }:
                return "a point has the wrong number of values"
            if len(point.efforts):
                return "it has efforts"
            if not np.isfinite([*point.positions, *point.velocities, *point.accelerations]).all():
                return "a value is not finite"
        if (np.diff([point.time for point in goal.points]) <= 0).any():
            return "its times do not strictly increase"
        if np.abs(goal.points[-1].velocities).max(initial=0) > np.finfo(np.float32).eps:
            return "it does not end at rest"
        if goal.start is not None and goal.start + goal.points[-1].time < now:
            return "it ends in the past"
        return None

    def follow(
        self, goal: Goal, now: float, position: Array, velocity: Array, on_end: Callable[[GoalOutcome], None]
    ) -> None:
        """Start an accepted goal from the measured `position` and `velocity` (J,), in place of any other."""
        self.end(GoalOutcome.PREEMPTED, position)
        self.goal, self._on_end = goal, on_end
        order = [list(goal.joints).index(name) for name in self.joints]
        # Positions alone give lines; with velocities, cubics; with accelerations too, quintics.
        given = [[p.positions, p.velocities, p.accelerations] for p in goal.points]
        depth = min(next((k for k, values in enumerate(point) if not len(values)), 3) for point in given)
        states = np.array([point[:depth] for point in given], float)[..., order]
        times = (now if goal.start is None else goal.start) + np.array([point.time for point in goal.points])
        if times[0] > now or len(times) == 1:
            present = np.array([position, velocity, 0 * position])[:depth]
            times, states = np.append(min(now, times[0] - 1e-6), times), np.concatenate([[present], states])
        self._times, self._coefficients = times, _hermite(times, states)

    def command(self, t: Array) -> Array:
        """Return the commanded positions (N, J) at times `t` (N,) in s."""
        progress = np.interp(t, self._times, np.arange(len(self._times)))
        piece = np.minimum(progress.astype(int), len(self._coefficients) - 1)
        powers = (progress - piece)[:, None] ** np.arange(self._coefficients.shape[1])
        commands: Array = np.einsum("nk,nkj->nj", powers, self._coefficients[piece])
        return commands

    def progress(self, now: float) -> float:
        """Return how much of the goal's time has passed, as a share."""
        return float((now - self._times[0]) / (self._times[-1] - self._times[0]))

    def supervise(self, now: float, positions: Array, velocities: Array) -> None:
        """End the goal if the measured state calls for that. Success does not prove arrival."""
        if self.goal is None:
            return
        goal, errors = self.goal, np.abs(self.command(np.array([now]))[0] - positions)
        if now < self._times[-1]:
            if self._exceeds(errors, goal.path_tolerance):
                self.end(GoalOutcome.OFF_PATH, positions)
        elif not self._exceeds(errors, goal.goal_tolerance) and np.abs(velocities).max() <= _STOPPED:
            self.end(GoalOutcome.SUCCEEDED, self.command(self._times[-1:])[0])
        elif 0 < goal.goal_time_tolerance < now - self._times[-1]:
            self.end(GoalOutcome.OFF_GOAL, positions)

    def end(self, outcome: GoalOutcome, positions: Array) -> None:
        """End the goal, if there is one, and hold `positions` (J,)."""
        if self.goal is not None:
            self.goal = None
            self._hold(positions)
            self._on_end(outcome)

    def _hold(self, positions: Array) -> None:
        self._times, self._coefficients = np.array([0.0, 1.0]), np.array([[positions]], float)

    def _exceeds(self, errors: Array, tolerances: Mapping[str, float]) -> bool:
        if not tolerances.keys() <= set(self.joints):  # one unknown name voids them all
            return False
        return any(
            0 < tolerances.get(name, 0) < error for name, error in zip(self.joints, errors, strict=True)
        )


def _hermite(times: Array, states: Array) -> Array:
    """Return each piece's polynomial (N − 1, 2D, J) in 0..1, for D derivatives (N, D, J) at `times`."""
    depth = states.shape[1]
    monomials = [np.polynomial.Polynomial.basis(power) for power in range(2 * depth)]
    conditions = [[m.deriv(order)(s) for m in monomials] for s in (0, 1) for order in range(depth)]
    scale = (np.diff(times)[:, None] ** np.arange(depth))[..., None]
    coefficients: Array = np.linalg.inv(conditions) @ np.hstack([states[:-1] * scale, states[1:] * scale])
    return coefficients

"""Judging how the joints follow a segment, by their progress along it rather than by the clock.

A pendant's speed slider slows the controller's own time, so a healthy robot may be far behind schedule.
It is then still on its path, with all joints equally far along, and it still advances. A stuck joint
breaks one or the other.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from autocalib.config.live import Safety
from autocalib.geometry import Array
from autocalib.planning import Segment

_SLIDER_ALLOWANCE = 0.8  # a slider's setting is only roughly kept


class Follower:
    """Watches one segment. `scales` (J,) turns the `safety` section's angles into each joint's unit."""

    def __init__(self, segment: Segment, safety: Safety, scales: Array) -> None:
        self._segment, self._safety, self._scales = segment, safety, scales
        self._first = segment.positions[0] / scales
        self._step = segment.positions[-1] / scales - self._first
        self._length = float(np.abs(self._step).max())
        self._shares = np.array([self._share_of(q) for q in segment.positions / scales])
        self._least_advance = 2 * safety.rest_motion  # more than an encoder's noise can feign
        self._reached = 0.0
        self.advanced_at = 0.0
        """When the robot last made progress, in s since the segment began."""

    def fault(
        self, positions: Mapping[str, float], earliest: float, latest: float
    ) -> tuple[str, float] | None:
        """Return the joint that is too far off its trajectory, if any, and how far in rad or m.

        The segment began between `earliest` and `latest` seconds before the positions were read.
        """
        safety, q = self._safety, self._unwrapped(positions)
        if (self._share_of(q) - self._reached) * self._length > self._least_advance:
            self._reached, self.advanced_at = self._share_of(q), max(earliest, 0.0)
        on_time = earliest - safety.tracking_lag
        if safety.min_speed_scale < 1 and not self._has_stalled(earliest):
            on_time = min(on_time, self._leaders_time(q) - safety.tracking_lag)
        behind, ahead = self._planned(on_time), self._planned(latest)
        errors = np.abs(q - (behind + ahead) / 2) - np.abs(ahead - behind) / 2
        worst = int(errors.argmax())
        if errors[worst] <= safety.tracking_error:
            return None
        return self._segment.joints[worst], float(errors[worst] * self._scales[worst])

    def _has_stalled(self, elapsed: float) -> bool:
        """Whether even the slowest setting would have moved the robot on since it last advanced."""
        waited = elapsed - self.advanced_at - self._safety.tracking_lag
        due = self._time_of(self._reached) + _SLIDER_ALLOWANCE * self._safety.min_speed_scale * waited
        return (self._share_of(self._planned(due)) - self._reached) * self._length > self._least_advance

    def _leaders_time(self, q: Array) -> float:
        """Return the time in the segment that its foremost joint has surely reached, in s."""
        moving = self._step != 0
        covered = (q - self._first)[moving] * np.sign(self._step[moving]) - self._safety.arrival_error
        return self._time_of(float(np.max(covered / np.abs(self._step[moving]), initial=0.0)))

    def _unwrapped(self, positions: Mapping[str, float]) -> Array:
        segment = self._segment
        q = np.array([positions[joint] for joint in segment.joints])
        near = self._scales * (self._first + self._reached * self._step)
        turns = np.where(segment.is_continuous, np.round((q - near) / (2 * np.pi)), 0)
        return np.asarray((q - 2 * np.pi * turns) / self._scales)

    def _planned(self, t: float) -> Array:
        return np.asarray(np.array(list(self._segment.at(t).values())) / self._scales)

    def _share_of(self, q: Array) -> float:
        """Return how far along the segment's line a posture is, from 0 to 1."""
        return float((q - self._first) @ self._step / max(self._step @ self._step, 1e-18))

    def _time_of(self, share: float) -> float:
        return float(np.interp(share, self._shares, self._segment.times))

"""Correcting a stream of joint states, which takes a memory of how each joint last moved."""

from __future__ import annotations

import math
from collections.abc import Mapping

from autocalib.result import Result

_REVERSAL = 2e-4  # rad or m: less than this is the encoder's noise, not a change of direction


class StreamCorrection:
    """Holds each joint's latest reading, effort and direction. With no `result`, readings pass unchanged."""

    def __init__(self, result: Result | None = None) -> None:
        self.result = result
        self.efforts: dict[str, float] = {}
        self._positions: dict[str, float] = {}
        self._directions: dict[str, float] = {}
        self._extremes: dict[str, float] = {}
        self._fresh: dict[str, None] = {}

    def add_positions(self, positions: Mapping[str, float]) -> None:
        for name, position in positions.items():
            if not math.isfinite(position):
                continue
            self._positions[name], self._fresh[name] = position, None
            step = position - self._extremes.setdefault(name, position)
            if step * self._directions.get(name, 0.0) > 0 or abs(step) > _REVERSAL:
                self._extremes[name], self._directions[name] = position, math.copysign(1.0, step)

    def take(self) -> dict[str, float]:
        """Return the corrected positions of the joints read since the last call, and of their followers."""
        fresh, self._fresh = self._fresh, {}
        if self.result is None or not self.result.needs_joint_correction:
            return {name: self._positions[name] for name in fresh}
        corrected = self.result.correct_joints(self._positions, self.efforts, self._directions)
        followers = [
            name
            for name, joint in self.result.robot.joints.items()
            if joint.mimic and joint.mimic.driver in fresh and name in corrected
        ]
        return {name: corrected[name] for name in (*fresh, *followers)}

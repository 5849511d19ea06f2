"""Joint states from any number of publishers, merged by name with a stamp for each joint."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median
from typing import Any

# A stamp this much older than its predecessor means that the clock was reset, not that messages crossed.
_CLOCK_RESET = 0.5
_JUMP = 0.05  # rad or m
_JUMP_SPEED = 1.0  # rad/s: no joint reverses from this speed between two messages, again and again
_JUMPS, _JUMP_WINDOW = 3, 4.0  # so many within so many s show a second publisher

CONTESTED = "jump back and forth, as if two publishers sent them"
CONTESTED_CURE = "Stop the second one, such as a leftover joint_state_publisher (ros2 topic info -v)."


def seconds(stamp: Any) -> float:
    """Return a builtin_interfaces Time or Duration in s."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


class JointHistory:
    """The last `span` seconds of each joint's position, and its latest effort."""

    def __init__(self, span: float = 5.0) -> None:
        self.efforts: dict[str, float] = {}
        self._span = span
        self._stamps: dict[str, list[float]] = {}
        self._positions: dict[str, list[float]] = {}
        self._reversals: dict[str, deque[float]] = {}

    def add(self, stamp: float, names: Sequence[str], positions: Sequence[float]) -> list[str]:
        """Take in one message's positions, and return the joints for which they are news."""
        news = []
        for name, position in zip(names, positions, strict=False):
            if not math.isfinite(position):
                continue
            stamps, values = self._stamps.setdefault(name, []), self._positions.setdefault(name, [])
            if stamps and stamp <= stamps[-1]:
                if stamp > stamps[-1] - _CLOCK_RESET:
                    continue
                del stamps[:], values[:]
            stamps.append(stamp)
            values.append(position)
            news.append(name)
            if _jumps_back(stamps[-3:], values[-3:]):
                self._reversals.setdefault(name, deque(maxlen=_JUMPS)).append(stamp)
            if stamp - stamps[0] > 2 * self._span:
                old = min(bisect_left(stamps, stamp - self._span), len(stamps) - 2)
                del stamps[:old], values[:old]
        return news

    def add_efforts(self, names: Sequence[str], efforts: Sequence[float]) -> None:
        """Take in one message's efforts, which may be empty or NaN."""
        self.efforts.update((n, e) for n, e in zip(names, efforts, strict=False) if math.isfinite(e))

    def is_contested(self, name: str) -> bool:
        """Whether a joint's readings have lately alternated between two sources."""
        reversals = self._reversals.get(name, deque())
        return len(reversals) == _JUMPS and 0 <= self._stamps[name][-1] - reversals[0] < _JUMP_WINDOW

    def __contains__(self, name: str) -> bool:
        return name in self._stamps

    def latest(self) -> dict[str, float]:
        """Return each joint's newest position."""
        return {name: values[-1] for name, values in self._positions.items()}

    def stamp(self, names: Iterable[str]) -> float:
        """Return the time up to which all of these joints are known: -inf if one never came."""
        return min((self._stamps.get(name, [-math.inf])[-1] for name in names), default=math.inf)

    def newest_stamp(self, names: Iterable[str]) -> float:
        """Return the newest stamp of any of these joints, which must have come."""
        return max(self._stamps[name][-1] for name in names)

    def period(self, name: str) -> float:
        """Return the usual time from one of a joint's stamps to the next: 0 before its second."""
        stamps = self._stamps[name]
        return median([b - a for a, b in pairwise(stamps)] or [0.0])

    def at(self, stamp: float) -> dict[str, float]:
        """Return each joint's position at a time: interpolated, and held beyond what is known."""
        positions = {}
        for name, stamps in self._stamps.items():
            values, after = self._positions[name], bisect_left(stamps, stamp)
            if after in (0, len(stamps)):
                positions[name] = values[min(after, len(stamps) - 1)]
                continue
            share = (stamp - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
            step = values[after] - values[after - 1]
            # A continuous joint's reading may wrap round; no joint moves by π between two messages.
            positions[name] = values[after - 1] + share * math.remainder(step, math.tau)
        return positions

    def excursion(self, name: str, duration: float) -> float:
        """Return how far a joint has moved in its last `duration` s: inf if it is not known for so long."""
        stamps, values = self._stamps[name], self._positions[name]
        first = bisect_left(stamps, stamps[-1] - duration) - 1
        if first < 0:
            return math.inf
        steps = [math.remainder(value - values[-1], math.tau) for value in values[first:]]
        return max(steps) - min(steps)


def _jumps_back(stamps: Sequence[float], values: Sequence[float]) -> bool:
    """Whether three readings leap one way and straight back."""
    if len(values) < 3 or abs(values[2] - values[1]) < _JUMP:
        return False
    there, back = (math.remainder(b - a, math.tau) for a, b in pairwise(values))
    least = max(_JUMP, _JUMP_SPEED * (stamps[2] - stamps[0]) / 2)
    return there * back < 0 and min(abs(there), abs(back)) > least

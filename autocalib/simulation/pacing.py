"""When simulated time may go on: as fast as its consumers keep up, and no faster."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

_STILL_BUSY = 1.0  # s after a motion in which the next is likely to follow
_CATCH_UP = 0.2  # s of wall time that a stall may leave to be made good


@dataclass
class Consumer:
    """Someone who says which stamps they have handled, and may be `allowance` messages behind.

    They count from their first answer, and no longer once they have kept the clock waiting for `patience` s.
    """

    allowance: int
    patience: float
    is_present: bool = False
    _unanswered: deque[int] = field(default_factory=lambda: deque(maxlen=1000))
    _waiting_since: float | None = None

    def sent(self, stamp: int) -> None:
        self._unanswered.append(stamp)

    def answered(self, stamp: int) -> None:
        self.is_present, self._waiting_since = True, None
        while self._unanswered and self._unanswered[0] <= stamp:
            self._unanswered.popleft()

    def forget(self) -> None:
        """Wait for nothing that was sent so far."""
        self._unanswered.clear()
        self.is_present, self._waiting_since = False, None

    def holds_up(self, wall: float) -> bool:
        """Return whether the clock must wait for them at `wall` s."""
        if not self.is_present or len(self._unanswered) <= self.allowance:
            return False
        if self._waiting_since is None:
            self._waiting_since = wall
        elif wall - self._waiting_since > self.patience:
            self.forget()
        return self.is_present


@dataclass
class Throttle:
    """Limits simulated seconds a wall second: to `max_speed` (0 for no limit), or at rest to `idle_speed`."""

    max_speed: float = 0.0
    idle_speed: float = 1.0
    _due: float = 0.0
    _rested: float = _STILL_BUSY

    def wait(self, wall: float) -> float:
        """Return how long from `wall` s the next step is due."""
        return max(self._due - wall, 0.0)

    def stepped(self, wall: float, step: float, *, moving: bool, watched: bool) -> None:
        """Account for `step` s. Unless `watched` by a consumer, nothing would brake an unlimited clock."""
        self._rested = 0.0 if moving else self._rested + step
        speed = self.max_speed or (float("inf") if watched else 1.0)
        if self._rested >= _STILL_BUSY:
            speed = min(self.max_speed or float("inf"), self.idle_speed)
        self._due = max(self._due, wall - _CATCH_UP) + step / speed

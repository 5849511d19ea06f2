"""Simulated time on the wire."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

_BILLION = 1_000_000_000


@dataclass
class Timeline:
    """`now` is in s since the plant's start, which has the stamp `epoch` in ns."""

    epoch: int
    now: float = 0.0

    def stamp(self, message: Any, t: float) -> int:
        """Write time `t` into a builtin_interfaces/Time, and return it in ns."""
        nanoseconds = self.epoch + round(t * _BILLION)
        message.sec, message.nanosec = divmod(nanoseconds, _BILLION)
        return nanoseconds

    def read(self, message: Any) -> float:
        """Invert `stamp`."""
        return float(message.sec * _BILLION + message.nanosec - self.epoch) / _BILLION


def leading_stamp(data: bytes) -> int:
    """Return in ns the stamp with which a serialised message starts."""
    sec, nanosec = (int.from_bytes(data[i : i + 4], "little" if data[1] & 1 else "big") for i in (4, 8))
    return sec * _BILLION + nanosec

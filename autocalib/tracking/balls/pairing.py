"""Pairing the cameras' live images by their stamps, without waiting for one that never comes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from autocalib.tracking.balls.watching import SAME_FRAME

_MOST_WAITING = 8  # frames; older ones are dropped, as a late catch point is of no use
_PATIENCE = 2  # newer frames, after which one goes on without the images that it lacks


class FramePairing:
    """Holds messages until their frame is whole. `dropped` counts the frames that waited too long."""

    def __init__(self, cameras: Collection[str]) -> None:
        self.dropped = 0
        self._cameras = cameras
        self._frames: deque[tuple[float, dict[str, Any]]] = deque()

    def add(self, camera: str, stamp: float, message: Any) -> None:
        for opened, messages in self._frames:
            if abs(stamp - opened) <= SAME_FRAME and camera not in messages:
                messages[camera] = message
                return
        self._frames = deque(sorted([*self._frames, (stamp, {camera: message})], key=lambda frame: frame[0]))
        if len(self._frames) > _MOST_WAITING:
            self._frames.popleft()
            self.dropped += 1

    def take(self, has_pose: Callable[[str, float], bool]) -> dict[str, Any] | None:
        """Return the oldest frame's messages by camera, once it is complete and its cameras can be placed."""
        if not self._frames:
            return None
        stamp, messages = self._frames[0]
        is_due = len(messages) == len(self._cameras) or len(self._frames) > _PATIENCE
        if is_due and all(has_pose(camera, stamp) for camera in messages):
            return self._frames.popleft()[1]
        return None

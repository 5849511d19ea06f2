"""Following joints without encoders through the cameras' detections."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from autocalib.recording.detections import Detection
from autocalib.recording.model import Recording, Series, Stream
from autocalib.result import Result
from autocalib.tracking.angles import find_angles, unread_joints

_KEPT = 15  # images of each camera that wait for the other cameras'


class AngleTracker:
    """Solves each set of images whose true times are within `slop` s, starting from the last answer."""

    def __init__(self, result: Result, slop: float) -> None:
        self.joints = unread_joints(result.rig)
        self.cameras = [name for name, camera in result.config.cameras.items() if camera.topic]
        self._result, self._slop = result, slop
        self._waiting: dict[str, deque[tuple[float, Sequence[Detection]]]] = {
            camera: deque(maxlen=_KEPT) for camera in self.cameras
        }
        self._last: dict[str, float] = {}

    def add(
        self, camera: str, stamp: float, detections: Sequence[Detection]
    ) -> tuple[float, dict[str, float]] | None:
        """Return a time and the positions then, if this image completes a set that fixes them all."""
        t = stamp + float(self._result.values[self._result.rig.parameters.index[f"{camera}.time_offset"]])
        self._waiting[camera].append((t, detections))
        nearest = {
            name: min(own, key=lambda image: abs(image[0] - t), default=(math.inf, ()))
            for name, own in self._waiting.items()
        }
        if any(abs(when - t) > self._slop for when, _ in nearest.values()):
            return None
        for name, (used, _) in nearest.items():
            self._waiting[name] = deque((image for image in self._waiting[name] if image[0] > used), _KEPT)
        positions = self._solve({name: found for name, (_, found) in nearest.items()})
        self._last = positions if all(map(math.isfinite, positions.values())) else {}
        return (float(np.mean([when for when, _ in nearest.values()])), self._last) if self._last else None

    def _solve(self, seen: Mapping[str, Sequence[Detection]]) -> dict[str, float]:
        streams = {
            Stream("pixels", camera, found.target): Series(
                np.zeros(len(found.pixels)), np.hstack([found.pixels, found.points])
            )
            for camera, detections in seen.items()
            for found in detections
            if found.target in self._result.config.targets
        }
        if not streams:
            return {}
        guesses = {name: Series(np.zeros(1), np.array([q])) for name, q in self._last.items()}
        recording = Recording(Path("detections"), ("now",), guesses, {}, streams)
        angles = find_angles(self._result.rig, self._result.values, recording)
        return {name: float(q[0]) for name, q in angles.positions.items()}

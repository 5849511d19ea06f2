"""A video of the cameras side by side, with the circles, the tracked balls and their flights drawn in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.tracking.balls.flight import path_ahead
from autocalib.tracking.balls.scans import CircleScan, Scan
from autocalib.tracking.balls.watching import Ball

_HEIGHT = 600  # px
_RATE = 12.5  # frames a second: slow motion for any camera that can follow a ball
_CANDIDATE = (160, 160, 60)
_COLOURS = ((0, 200, 255), (80, 255, 80), (255, 120, 255), (80, 80, 255))


def overlay(scan: CircleScan, image: Array | None, balls: Sequence[Ball], drag: float) -> Array:
    """Return a BGR picture of one scan, on its grey image or else on black."""
    grey = np.zeros(scan.lens.size[::-1], np.uint8) if image is None else image
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    thickness = max(round(len(grey) / _HEIGHT), 1)
    for u, v, log_radius in scan.measurements:
        cv2.circle(picture, (round(u), round(v)), round(np.exp(log_radius)), _CANDIDATE, thickness)
    for ball in balls:
        colour = _COLOURS[ball.label % len(_COLOURS)]
        path = path_ahead(ball.state, ball.catch.t - ball.t if ball.catch else 0.5, drag)
        is_seen = scan.sees(path)
        if not is_seen.any():
            continue
        circles = np.round(scan.circles(path[is_seen])).astype(np.int32)
        cv2.polylines(picture, [circles[:, :2].copy()], False, colour, thickness, cv2.LINE_AA)
        if is_seen[0]:
            u, v, radius = circles[0].tolist()
            cv2.circle(picture, (u, v), radius + 2, colour, 2 * thickness, cv2.LINE_AA)
            corner = (u + radius + 4, v - radius)
            cv2.putText(picture, str(ball.label), corner, cv2.FONT_HERSHEY_SIMPLEX, 0.6 * thickness, colour)
    return picture


class OverlayVideo:
    """Writes an MP4 file. `sizes` holds each camera's width and height."""

    def __init__(self, path: Path, sizes: Mapping[str, tuple[int, int]], drag: float) -> None:
        self._drag = drag
        widths = {name: 2 * round(width * _HEIGHT / height / 2) for name, (width, height) in sizes.items()}
        self._tiles = {name: np.zeros((_HEIGHT, width, 3), np.uint8) for name, width in widths.items()}
        codec = cv2.VideoWriter.fourcc(*"mp4v")
        self._writer = cv2.VideoWriter(str(path), codec, _RATE, (sum(widths.values()), _HEIGHT))
        if not self._writer.isOpened():
            raise InputError(
                path, "cannot be written as a video", "Check the path, and that OpenCV has FFmpeg."
            )

    def add(
        self, scans: Mapping[str, Scan], images: Mapping[str, Array | None], balls: Sequence[Ball]
    ) -> None:
        """Append one frame. A camera that has no scan in it keeps its last picture."""
        drawn = {name: scan for name, scan in scans.items() if isinstance(scan, CircleScan)}
        for name, scan in drawn.items():
            picture = overlay(scan, images.get(name), balls, self._drag)
            cv2.resize(
                picture, self._tiles[name].shape[1::-1], self._tiles[name], interpolation=cv2.INTER_AREA
            )
        if drawn:
            self._writer.write(np.hstack(list(self._tiles.values())))

    def close(self) -> None:
        self._writer.release()

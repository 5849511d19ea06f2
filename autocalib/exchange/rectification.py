"""Rectifying a stereo pair, for any two lens models: OpenCV's functions each take one kind only."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses import Lens

_WIDEST = np.tan(np.radians(60))  # a fisheye's rim would fill most of a flat image


def rectify(left: Lens, right: Lens, T_left_right: Array) -> list[tuple[Array, Array]]:
    """Return CameraInfo's R (3, 3) and P (3, 4) for both cameras.

    Both share one P but for the right one's Tx = −f·baseline, and every rectified pixel has an image.
    Raises ValueError if their views do not overlap.
    """
    baseline = T_left_right[:3, 3]
    x = baseline / np.linalg.norm(baseline)
    y = np.cross(T_left_right[:3, 2] + [0, 0, 1], x)
    y /= np.linalg.norm(y)
    R_rectified_left = np.array([x, y, np.cross(x, y)])
    rotations = [R_rectified_left, R_rectified_left @ T_left_right[:3, :3]]
    lows, highs = zip(*map(_inner_rectangle, (left, right), rotations), strict=True)
    low, high = np.max(lows, axis=0), np.min(highs, axis=0)
    if not np.all(low < high):
        raise ValueError("their views do not overlap")
    last_pixel = np.array(left.size) - 1
    f = np.max(last_pixel / (high - low))
    cx, cy = last_pixel / 2 - f * (low + high) / 2
    return [
        (R, np.array([[f, 0, cx, Tx], [0, f, cy, 0], [0, 0, 1, 0]]))
        for R, Tx in zip(rotations, (0.0, -f * np.linalg.norm(baseline)), strict=True)
    ]


def _inner_rectangle(lens: Lens, R_rectified_camera: Array) -> tuple[Array, Array]:
    """Return the lowest and highest (x, y) on the plane z = 1 between which the image has no gap."""
    low, high = np.full(2, -_WIDEST), np.full(2, _WIDEST)
    last_pixel = np.array(lens.size) - 1.0
    for axis in (0, 1):
        for side, bound in ((0, low), (1, high)):
            pixels = np.linspace((0, 0), last_pixel, 65)
            pixels[:, axis] = side * last_pixel[axis]
            rays = lens.unproject(pixels) @ R_rectified_camera.T
            rays = rays[rays[:, 2] > 0]
            edge = np.append(rays[:, axis] / rays[:, 2], bound[axis])
            bound[axis] = edge.min() if side else edge.max()
    return low, high

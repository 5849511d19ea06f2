"""The real pitches' labels and our circles, each checked against the flight and the ball's edge."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import least_squares

from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import Array, apply
from autocalib.lenses import Lens
from benchmarks.balls_data import Pitches

_LIT = np.radians(225)  # the light comes from the top left
_ACROSS = np.arange(-2.5, 2.6, 0.1)  # px from a circle


def flight_errors(folder: Path, pitches: Pitches, circles: Array) -> Array:
    """Return the distances (N,) in px of circles (N, 3) from one cubic flight that both cameras see."""
    cameras = read_yaml(folder / "cameras.yaml")
    T_camera_left = {"left": np.eye(4), "right": np.array(cameras["T_right_left"])}
    powers = np.vander(pitches.t - pitches.t.mean(), 4)

    def residuals(coefficients: Array) -> Array:
        points, pixels = powers @ coefficients.reshape(4, 3), np.zeros((len(circles), 2))
        for name, T in T_camera_left.items():
            own = pitches.cameras == name
            pixels[own] = Lens.from_terms("plumb_bob", (640, 480), cameras[name]).project(
                apply(T, points[own])
            )
        return np.ravel(pixels - circles[:, :2])

    start = least_squares(residuals, 6 * np.eye(12)[-1]).x
    return np.linalg.norm(
        least_squares(residuals, start, loss="soft_l1", f_scale=0.3).fun.reshape(-1, 2), axis=1
    )


def edge_gaps(pitches: Pitches, circles: Array) -> Array:
    """Return by how many px circles (N, 3) typically lie outside the steepest edge: lit side, shaded side."""
    gaps = np.zeros((len(circles), 2))
    for own, image, (u, v, radius) in zip(gaps, pitches.images, circles, strict=True):
        distances = np.outer([1, -1], radius + _ACROSS)
        at = [v + distances * np.sin(_LIT), u + distances * np.cos(_LIT)]
        weights = np.diff(map_coordinates(image, at, float)) ** 2
        own[:] = -weights @ (_ACROSS[1:] + _ACROSS[:-1]) / 2 / weights.sum(axis=1)
    return np.median(gaps, axis=0)

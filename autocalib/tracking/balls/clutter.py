"""How dense false measurements are, learned from a sensor's last scans.

Real clutter stands still, so it is no Poisson process of even density. The density is a kernel estimate:
an even part, and a kernel at each recent measurement. A ball moves on, and leaves its own kernels behind.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from autocalib.geometry import Array, apply, invert
from autocalib.lenses import Lens
from autocalib.tracking.balls.settings import Settings

_MEMORY = 14  # scans
_EVEN_SHARE = 0.5
_LOG_RADIUS_SPAN = 2.3  # clutter's radii span a factor of ten
_DEPTH = 6.0  # m, at which clutter is taken to stand when the camera moves
_STRAY_POINTS = 1e-3  # in a scan, per m³
_POINT_MEMORY, _POINT_SPACING = 50, 0.02  # scans, and s between them


class CircleClutter:
    """One camera's clutter, over u, v and the log of the radius."""

    def __init__(self, lens: Lens, settings: Settings) -> None:
        # Kernels are as sharp as a track's predictions, or a track would explain a still circle better.
        self._lens, self._jitter, self._radius_jitter = lens, settings.pixel_noise, settings.radius_noise
        self._past: deque[Array] = deque(maxlen=_MEMORY)

    def observe(self, measurements: Array, rays: Array, T_world_camera: Array) -> Array:
        """Return the density (M,) at measurements (M, 3) with unit rays (M, 3), and then remember them."""
        width, height = self._lens.size
        even = max(len(measurements), 1) / (width * height * _LOG_RADIUS_SPAN)
        density = np.full(len(measurements), _EVEN_SHARE * even)
        origin = T_world_camera[:3, 3]
        if self._past:
            past = np.concatenate(self._past)
            in_camera = apply(invert(T_world_camera), past[:, :3])
            ahead = in_camera[:, 2] > 0
            past, pixels = past[ahead], self._lens.project(in_camera[ahead])
            # The depth is a guess, so the kernel widens with the parallax since then.
            parallax = 0.5 * self._lens.K[0, 0] * np.linalg.norm(past[:, 3:6] - origin, axis=1) / _DEPTH
            variance = self._jitter**2 + parallax**2
            apart = (measurements[:, :1] - pixels[:, 0]) ** 2 + (measurements[:, 1:2] - pixels[:, 1]) ** 2
            squared = apart / variance + ((measurements[:, 2:] - past[:, 6]) / self._radius_jitter) ** 2
            peaks = 1 / ((2 * np.pi) ** 1.5 * variance * self._radius_jitter)
            density += np.exp(-np.minimum(squared, 60) / 2) @ peaks / len(self._past)
        places = apply(T_world_camera, _DEPTH * rays)
        self._past.append(np.column_stack([places, np.tile(origin, (len(rays), 1)), measurements[:, 2]]))
        return density


class PointClutter:
    """One tracker's clutter, over the world: stray points, and markers that stand still."""

    def __init__(self, point_noise: float) -> None:
        self._variance = 2 * point_noise**2
        self._past: deque[Array] = deque(maxlen=_POINT_MEMORY)
        self._remembered = -np.inf

    def observe(self, t: float, points: Array) -> Array:
        """Return the density (M,) at points (M, 3), and then remember them."""
        density = np.full(len(points), _STRAY_POINTS)
        if self._past:
            squared = ((points[:, None] - np.concatenate(self._past)) ** 2).sum(axis=2) / self._variance
            kernels = np.exp(-np.minimum(squared, 100) / 2) / (2 * np.pi * self._variance) ** 1.5
            density += kernels.sum(axis=1) / len(self._past)
        if t >= self._remembered + _POINT_SPACING:
            self._remembered = t
            self._past.append(points)
        return density

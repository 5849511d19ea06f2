"""What one sensor measured at one time, with its model: all that a tracker knows of sensors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from autocalib.detection.circles.response import ResponsePyramid
from autocalib.geometry import Array, cross, invert
from autocalib.lenses import Lens
from autocalib.tracking.balls.births import flying_anywhere, thrown_at
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.unscented import Gaussians

_BIRTHS_A_SCAN = 0.02
_TRACKED_VOLUME = 100.0  # m³
_NEAREST = 0.05  # m; a sigma point behind the camera still needs a finite circle


class Scan(Protocol):
    """`measurements` (M, 3) at the true time `t`, and the density (M,) of `clutter` at each."""

    @property
    def t(self) -> float: ...
    @property
    def measurements(self) -> Array: ...
    @property
    def clutter(self) -> Array: ...
    @property
    def noise(self) -> Array:
        """A measurement's covariance (3, 3)."""

    def measure(self, positions: Array) -> Array:
        """Return the measurements (..., 3) of balls at positions (..., 3) in the world."""

    def sees(self, positions: Array) -> Array:
        """Return whether balls at positions (N, 3) are in view."""

    def births(self) -> tuple[Gaussians, Array]:
        """Return a new ball's state for each measurement, and the log density (M,) of new balls there."""


@lru_cache(maxsize=16)
def _widest_angle(lens: Lens) -> float:
    """Return how far from the axis the image reaches, in rad."""
    grid = np.stack(np.meshgrid(*(np.linspace(0, length, 9) for length in lens.size)), axis=-1)
    return float(np.arccos(np.nanmin(lens.unproject(grid)[..., 2])))


def _project(lens: Lens, points: Array) -> Array:
    """Project points (..., 3). Beyond the image a lens's polynomial runs wild, so go straight on."""
    sideways = np.hypot(points[..., :1], points[..., 1:2])
    angle = np.arctan2(sideways, points[..., 2:])
    beyond = np.maximum(angle / _widest_angle(lens), 1)
    within = angle / beyond
    rays = np.concatenate([points[..., :2] * (np.sin(within) / (sideways + 1e-300)), np.cos(within)], axis=-1)
    centre = lens.K[:2, 2]
    return np.asarray(centre + (lens.project(rays) - centre) * beyond)


def circles_of(lens: Lens, centres: Array, diameter: float) -> Array:
    """Return u, v and radius (..., 3) in px for balls at `centres` (..., 3) in the optical frame.

    They are the mean of four points of the outline, and their RMS distance from it.
    """
    centres = np.concatenate([centres[..., :2], np.maximum(centres[..., 2:], _NEAREST)], axis=-1)
    distance = np.sqrt(np.einsum("...i,...i->...", centres, centres))[..., None]
    ray = centres / distance
    across = ray[..., ::-1] * [1, 0, -1] / np.hypot(ray[..., :1], ray[..., 2:])
    down = cross(ray, across)
    sine = np.minimum(diameter / 2 / distance, 0.7)
    outline = _project(lens, ray + sine / np.sqrt(1 - sine**2) * np.stack([across, down, -across, -down]))
    centre = outline.mean(axis=0)
    radius = np.sqrt(((outline - centre) ** 2).sum(axis=(0, -1)) / 4)
    return np.concatenate([centre, radius[..., None]], axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class CircleScan:
    """One image's circles, as u, v and the log of the radius. `rays` (M, 3) lead to their centres."""

    t: float
    measurements: Array
    clutter: Array
    rays: Array
    lens: Lens
    T_world_camera: Array
    settings: Settings
    pyramid: ResponsePyramid | None = None

    @property
    def noise(self) -> Array:
        return np.diag([self.settings.pixel_noise**2] * 2 + [self.settings.radius_noise**2])

    def circles(self, positions: Array) -> Array:
        """Return u, v and radius (..., 3) in px of balls at positions (..., 3) in the world."""
        return circles_of(self.lens, self._in_camera(positions), self.settings.diameter)

    def measure(self, positions: Array) -> Array:
        circles = self.circles(positions)
        circles[..., 2] = np.log(circles[..., 2])
        return circles

    def sees(self, positions: Array) -> Array:
        centres = self._in_camera(positions)
        # A ball that the image's edge cuts is not found.
        outwards = np.sign(centres) * [1, 1, 0] * self.settings.diameter / 2
        return self.lens.sees(centres + outwards)

    def births(self) -> tuple[Gaussians, Array]:
        # The inverse measurement, linearised: the radius gives the distance along the ray.
        by_ray = self.lens.project_with_jacobians(self.rays)[1]
        pixels_per_radian = np.sqrt((by_ray**2).sum(axis=(1, 2)) / 2)
        tangent = np.exp(self.measurements[:, 2]) / pixels_per_radian
        distance = self.settings.diameter / 2 * np.sqrt(1 + tangent**2) / tangent
        pixel_size = distance / pixels_per_radian
        rays = self.rays @ self.T_world_camera[:3, :3].T
        along = rays[:, :, None] * rays[:, None]
        depth_variance = ((self.settings.radius_noise * distance) ** 2)[:, None, None]
        side_variance = ((self.settings.pixel_noise * pixel_size) ** 2)[:, None, None]
        origin = self.T_world_camera[:3, 3]
        positions = Gaussians(
            origin + distance[:, None] * rays, depth_variance * along + side_variance * (np.eye(3) - along)
        )
        states, log_density = thrown_at(origin, positions, self.settings)
        return states, log_density + np.log(_BIRTHS_A_SCAN * pixel_size**2 * distance)

    def _in_camera(self, positions: Array) -> Array:
        T_camera_world = invert(self.T_world_camera)
        centres: Array = positions @ T_camera_world[:3, :3].T + T_camera_world[:3, 3]
        return centres


@dataclass(frozen=True, eq=False, kw_only=True)
class PointScan:
    """A tracker's points, in the world."""

    t: float
    measurements: Array
    clutter: Array
    settings: Settings

    @property
    def noise(self) -> Array:
        return self.settings.point_noise**2 * np.eye(3)

    def measure(self, positions: Array) -> Array:
        return positions

    def sees(self, positions: Array) -> Array:
        return np.ones(len(positions), bool)

    def births(self) -> tuple[Gaussians, Array]:
        count = len(self.measurements)
        positions = Gaussians(self.measurements, np.tile(self.noise, (count, 1, 1)))
        log_density = np.full(count, np.log(_BIRTHS_A_SCAN / _TRACKED_VOLUME))
        return flying_anywhere(positions, self.settings), log_density

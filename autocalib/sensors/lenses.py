"""Lens models: projection, its Jacobians and its inverse. Pixel (0, 0) is the centre of the first pixel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array

_RATIONAL = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
LENS_TERMS = {
    "division": ("f", "cx", "cy", "kappa"),
    "pinhole": _RATIONAL[:4],
    "plumb_bob": _RATIONAL[:9],
    "rational_polynomial": _RATIONAL,
    "equidistant": ("fx", "fy", "cx", "cy", "k1", "k2", "k3", "k4"),
}
_NEAREST_DEPTH = 1e-6  # m; keeps a point on or behind the lens finite


@dataclass(frozen=True, eq=False)
class Lens:
    """A camera's intrinsics: `values` follows `LENS_TERMS[model]`; `size` is (width, height) in px."""

    model: str
    size: tuple[int, int]
    values: Array

    @classmethod
    def from_terms(cls, model: str, size: tuple[int, int], terms: Mapping[str, float]) -> Lens:
        """Build a lens from named values; those not given are zero."""
        return cls(model, size, np.array([terms.get(name, 0.0) for name in LENS_TERMS[model]], float))

    @property
    def terms(self) -> dict[str, float]:
        """The values by name."""
        return dict(zip(LENS_TERMS[self.model], map(float, self.values), strict=True))

    @property
    def K(self) -> Array:
        """The (3, 3) camera matrix."""
        fx, fy, cx, cy = self._ros_values[:4]
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    @property
    def distortion_model(self) -> str:
        """The CameraInfo model that holds this lens exactly."""
        return {"division": "rational_polynomial", "pinhole": "plumb_bob"}.get(self.model, self.model)

    @property
    def D(self) -> Array:
        """The coefficients of `distortion_model`, in OpenCV's order."""
        return np.zeros(5) if self.model == "pinhole" else self._ros_values[4:]

    @property
    def _ros_values(self) -> Array:
        if self.model != "division":
            return self.values
        f, cx, cy, kappa = self.values
        return np.array([f, f, cx, cy, 0, 0, 0, 0, 0, kappa, 0, 0])

    def project(self, points: Array) -> Array:
        """Return pixels (..., 2) for points (..., 3) in the optical frame."""
        pixels, _, _ = self.project_with_jacobians(points.reshape(-1, 3))
        return pixels.reshape(*points.shape[:-1], 2)

    def project_with_jacobians(self, points: Array) -> tuple[Array, Array, Array]:
        """Return pixels (N, 2) and their derivatives by the points (N, 2, 3) and by `values` (N, 2, P)."""
        distorted, by_point, by_coefficient = self._distort(points)
        focal_count = 1 if self.model == "division" else 2
        focal = self.values[[0, focal_count - 1]]
        by_value = np.zeros((len(points), 2, len(self.values)))
        by_value[:, 0, 0], by_value[:, 1, focal_count - 1] = distorted.T
        by_value[:, 0, focal_count] = by_value[:, 1, focal_count + 1] = 1
        by_value[:, :, focal_count + 2 :] = focal[:, None] * by_coefficient
        centre = self.values[focal_count : focal_count + 2]
        return focal * distorted + centre, focal[:, None] * by_point, by_value

    def unproject(self, pixels: Array) -> Array:
        """Return unit rays (..., 3) for pixels (..., 2); NaN where the lens sends no ray."""
        wanted = pixels.reshape(-1, 2)
        K = self.K
        plane = (wanted - K[:2, 2]) / np.diag(K)[:2]
        rays = np.column_stack([plane, np.ones(len(plane))])
        if self.model == "equidistant":
            angle = np.linalg.norm(plane, axis=1, keepdims=True)
            rays = np.hstack([plane * np.sinc(angle / np.pi), np.cos(angle)])
        for _ in range(30):
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
            reached, J, _ = self.project_with_jacobians(rays)
            miss = wanted - reached
            arrived = np.abs(miss).max(axis=1, initial=0) < 1e-7
            if arrived.all():
                break
            Jt = J.transpose(0, 2, 1)
            gram = J @ Jt
            gram += 1e-12 * (1 + np.trace(gram, axis1=1, axis2=2))[:, None, None] * np.eye(2)
            step = (Jt @ np.linalg.solve(gram, miss[..., None]))[..., 0]
            step /= np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True) / 0.1)
            rays[~arrived] += step[~arrived]
        rays[~arrived] = np.nan
        return rays.reshape(*pixels.shape[:-1], 3)

    def sees(self, points: Array, margin: float = 0.0) -> Array:
        """Return whether points (..., 3) fall on the image, `margin` px inside its edge."""
        flat = points.reshape(-1, 3)
        pixels, J, _ = self.project_with_jacobians(flat)
        inside = np.all((pixels >= margin - 0.5) & (pixels <= np.array(self.size) - 0.5 - margin), axis=1)
        # Far off the axis, distortion folds points back into the image, mirrored.
        unfolded = np.einsum("ni,ni->n", np.cross(J[:, 0], J[:, 1]), flat) > 0
        outward = np.einsum("ni,ni->n", pixels - self.K[:2, 2], flat[:, :2]) >= 0
        ahead = (flat[:, 2] > _NEAREST_DEPTH) | (self.model == "equidistant")
        seen: Array = inside & unfolded & outward & ahead
        return seen.reshape(points.shape[:-1])

    def _distort(self, points: Array) -> tuple[Array, Array, Array]:
        if self.model == "equidistant":
            return _equidistant(points, self.values[4:])
        depth = np.maximum(points[:, 2:], _NEAREST_DEPTH)
        plane = points[:, :2] / depth
        if self.model == "division":
            distorted, by_plane, by_coefficient = _division(plane, self.values[3])
        else:
            distorted, by_plane, by_coefficient = _rational(plane, self.values[4:])
        by_depth = -(by_plane[:, :, 0] * plane[:, :1] + by_plane[:, :, 1] * plane[:, 1:])
        by_point = np.concatenate([by_plane, by_depth[:, :, None]], axis=2) / depth[:, :, None]
        return distorted, by_point, by_coefficient


def _radial_jacobian(plane: Array, gain: Array, gain_by_r2: Array) -> Array:
    J: Array = 2 * gain_by_r2[:, None, None] * plane[:, :, None] * plane[:, None, :]
    J[:, 0, 0] += gain
    J[:, 1, 1] += gain
    return J


def _division(plane: Array, kappa: float) -> tuple[Array, Array, Array]:
    r2 = plane[:, 0] ** 2 + plane[:, 1] ** 2
    gain = 1 / (1 + kappa * r2)
    by_kappa = plane * (-r2 * gain**2)[:, None]
    return plane * gain[:, None], _radial_jacobian(plane, gain, -kappa * gain**2), by_kappa[:, :, None]


def _rational(plane: Array, coefficients: Array) -> tuple[Array, Array, Array]:
    k1, k2, p1, p2, k3, k4, k5, k6 = np.concatenate([coefficients, np.zeros(8 - len(coefficients))])
    x, y = plane.T
    r2 = x * x + y * y
    below = 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
    gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / below
    slope = (k1 + r2 * (2 * k2 + 3 * k3 * r2) - gain * (k4 + r2 * (2 * k5 + 3 * k6 * r2))) / below
    by_coefficient = np.empty((len(plane), 2, 8))
    by_numerator = (
        plane[:, :, None] * (np.stack([r2, r2 * r2, r2 * r2 * r2], axis=1) / below[:, None])[:, None]
    )
    by_coefficient[:, :, [0, 1, 4]] = by_numerator
    by_coefficient[:, :, 5:] = -gain[:, None, None] * by_numerator
    by_coefficient[:, 0, 2] = by_coefficient[:, 1, 3] = 2 * x * y
    by_coefficient[:, 1, 2], by_coefficient[:, 0, 3] = r2 + 2 * y * y, r2 + 2 * x * x
    by_plane = _radial_jacobian(plane, gain, slope)
    by_plane[:, 0, 0] += 2 * p1 * y + 6 * p2 * x
    by_plane[:, 1, 1] += 6 * p1 * y + 2 * p2 * x
    by_plane[:, 0, 1] += 2 * p1 * x + 2 * p2 * y
    by_plane[:, 1, 0] = by_plane[:, 0, 1]
    distorted = plane * gain[:, None] + p1 * by_coefficient[:, :, 2] + p2 * by_coefficient[:, :, 3]
    return distorted, by_plane, by_coefficient[:, :, : len(coefficients)]


def _equidistant(points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
    xy, z = points[:, :2], points[:, 2]
    radius = np.maximum(np.linalg.norm(xy, axis=1), 1e-12)
    direction = xy / radius[:, None]
    angle = np.arctan2(radius, z)
    exponents = np.array([2, 4, 6, 8])
    powers = angle[:, None] ** exponents
    gain = angle * (1 + powers @ coefficients) / radius
    rate = (1 + powers @ ((exponents + 1) * coefficients)) / (radius**2 + z**2)
    by_xy = _radial_jacobian(direction, gain, (rate * z - gain) / 2)
    by_point = np.concatenate([by_xy, (-xy * rate[:, None])[:, :, None]], axis=2)
    return xy * gain[:, None], by_point, direction[:, :, None] * (angle[:, None] * powers)[:, None, :]

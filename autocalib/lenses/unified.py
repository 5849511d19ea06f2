"""Lenses that project through a sphere or an ellipsoid, and so see beyond 180°.

Each gives n = (x, y) / depth, with d = |(x, y, z)|:

    omni            depth = z + ξ d, and then plumb_bob's k1, k2, p1, p2 act on n
    eucm            depth = α √(β (x² + y²) + z²) + (1 − α) z
    double_sphere   depth = α |(x, y, z′)| + (1 − α) z′,   z′ = z + ξ d

Source: Kalibr's omni, extended unified and double sphere projections, whose values mean the same.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import NEAREST_DEPTH, FisheyeModel
from autocalib.lenses.rational import PlumbBob

_Z = np.array([0.0, 0.0, 1.0])


class UnifiedModel(FisheyeModel):
    """A lens that divides by a depth of its own."""

    nearest_standard = "equidistant"

    @abstractmethod
    def depth(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        """Return the depth (N, 1) and its derivatives by the points (N, 3) and the coefficients (N, C)."""

    def distort(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        depth, depth_by_point, depth_by_coefficient = self.depth(points, coefficients)
        depth = np.maximum(depth, NEAREST_DEPTH)
        plane = points[:, :2] / depth
        by_depth = -(plane / depth)[:, :, None]
        by_point = np.eye(2, 3) / depth[:, :, None] + by_depth * depth_by_point[:, None]
        return plane, by_point, by_depth * depth_by_coefficient[:, None]

    def axial_gain(self, coefficients: Array) -> float:
        return float(1 / self.depth(_Z[None], coefficients)[0].item())


class Omni(UnifiedModel):
    """Mei's model, for mirrors and fisheyes."""

    coefficients = ("xi", "k1", "k2", "p1", "p2")

    def typical(self) -> dict[str, float]:
        return {"xi": 1.0}

    def depth(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        xi, distance = coefficients[0], _length(points)
        return points[:, 2:] + xi * distance, _Z + xi * points / distance, distance

    def distort(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        plane, by_point, by_xi = super().distort(points, coefficients)
        distorted, by_plane, by_others = PlumbBob().distort_plane(plane, coefficients[1:])
        return distorted, by_plane @ by_point, np.concatenate([by_plane @ by_xi, by_others], axis=2)


class ExtendedUnified(UnifiedModel):
    """Khomutenko, Garcia and Martinet's model."""

    coefficients = ("alpha", "beta")

    def typical(self) -> dict[str, float]:
        return {"alpha": 0.6, "beta": 1.0}

    def depth(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        alpha, beta = coefficients
        z, r2 = points[:, 2:], (points[:, :2] ** 2).sum(axis=1, keepdims=True)
        reach = np.sqrt(np.maximum(beta * r2 + z * z, NEAREST_DEPTH**2))
        by_point = alpha * points * [beta, beta, 1] / reach + (1 - alpha) * _Z
        return alpha * reach + (1 - alpha) * z, by_point, np.hstack([reach - z, alpha * r2 / (2 * reach)])


class DoubleSphere(UnifiedModel):
    """Usenko, Demmel and Cremers' model."""

    coefficients = ("xi", "alpha")

    def typical(self) -> dict[str, float]:
        return {"xi": -0.2, "alpha": 0.6}  # at ξ = 0 a change of ξ looks like one of α and the focal length

    def depth(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        xi, alpha = coefficients
        distance = _length(points)
        shifted = points + xi * distance * _Z
        reach = _length(shifted)
        by_shifted = alpha * shifted / reach + (1 - alpha) * _Z
        by_point = by_shifted + by_shifted[:, 2:] * xi * points / distance
        by_coefficient = np.hstack([by_shifted[:, 2:] * distance, reach - shifted[:, 2:]])
        return alpha * reach + (1 - alpha) * shifted[:, 2:], by_point, by_coefficient


def _length(points: Array) -> Array:
    return np.asarray(np.maximum(np.linalg.norm(points, axis=1, keepdims=True), NEAREST_DEPTH))

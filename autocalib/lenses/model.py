"""What a lens model supplies. Every lens is pixel = focal · distort(point) + centre."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from autocalib.geometry import Array

NEAREST_DEPTH = 1e-6  # m; keeps a point on or behind the lens finite
OPENCV_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")


class LensModel(ABC):
    """A family of lenses. `distortion_model` is the CameraInfo model that holds it.

    A fisheye maps angles from the axis, so it may see beside and behind itself.
    """

    focal_terms: tuple[str, ...] = ("fx", "fy")
    coefficients: tuple[str, ...] = ()
    distortion_model: str
    is_fisheye = False

    @property
    def terms(self) -> tuple[str, ...]:
        """The intrinsics' names, in the order of `Lens.values`."""
        return (*self.focal_terms, "cx", "cy", *self.coefficients)

    @abstractmethod
    def distort(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        """Map points (N, 3) of the optical frame to the normalised image (N, 2).

        Also returns the derivatives by the points (N, 2, 3) and by the coefficients (N, 2, C).
        """

    @abstractmethod
    def rough_rays(self, normalised: Array) -> Array:
        """Return the rays (N, 3) to normalised image points (N, 2) if all coefficients were zero."""

    def prior_sigma(self, coefficient: str) -> float:  # noqa: ARG002
        """Return a coefficient's σ about its first guess, which only keeps the fit finite."""
        return 1.0

    def to_camera_info(self, coefficients: Array) -> Array:
        """Return CameraInfo's D."""
        return coefficients

    @abstractmethod
    def from_camera_info(self, distortion_model: str, D: Array) -> dict[str, float]:
        """Return the first guess of the coefficients that CameraInfo gives; those absent are zero."""


class PerspectiveModel(LensModel):
    """A lens that distorts the pinhole image n = (x/z, y/z)."""

    @abstractmethod
    def distort_plane(self, plane: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        """Distort n (N, 2); also return the derivatives by n (N, 2, 2) and the coefficients (N, 2, C)."""

    def distort(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        depth = np.maximum(points[:, 2:], NEAREST_DEPTH)
        plane = points[:, :2] / depth
        distorted, by_plane, by_coefficient = self.distort_plane(plane, coefficients)
        # ∂n/∂point = [I, −n] / z
        by_depth = -(by_plane[:, :, 0] * plane[:, :1] + by_plane[:, :, 1] * plane[:, 1:])
        by_point = np.concatenate([by_plane, by_depth[:, :, None]], axis=2) / depth[:, :, None]
        return distorted, by_point, by_coefficient

    def rough_rays(self, normalised: Array) -> Array:
        return np.column_stack([normalised, np.ones(len(normalised))])

    def from_camera_info(self, distortion_model: str, D: Array) -> dict[str, float]:
        if distortion_model == "equidistant":  # the same names mean other things there
            return {}
        return dict(zip(OPENCV_COEFFICIENTS, D, strict=False))


def radial_jacobian(plane: Array, gain: Array, gain_by_r2: Array) -> Array:
    """Return ∂(g·n)/∂n = g·I + 2·g′·n·nᵀ (N, 2, 2), for a gain g (N,) that depends on r² = |n|²."""
    J: Array = 2 * gain_by_r2[:, None, None] * plane[:, :, None] * plane[:, None, :]
    J[:, 0, 0] += gain
    J[:, 1, 1] += gain
    return J

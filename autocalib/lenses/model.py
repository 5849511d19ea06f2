"""What a lens model supplies. Every lens is pixel = focal · distort(point) + centre."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from autocalib.geometry import Array

NEAREST_DEPTH = 1e-6  # m; keeps a point on or behind the lens finite
_WIDEST_START = 1.6  # rad; further out, a lens's radius may fold back
OPENCV_COEFFICIENTS = (
    "k1",
    "k2",
    "p1",
    "p2",
    "k3",
    "k4",
    "k5",
    "k6",
    "s1",
    "s2",
    "s3",
    "s4",
    "tau_x",
    "tau_y",
)


class LensModel(ABC):
    """A family of lenses. `distortion_model` is the CameraInfo model that holds it.

    If none does, `nearest_standard` names the model whose nearest lens stands in for it there.
    The `spline_terms` are the last coefficients, and act through `correction`, not `distort`.

    A fisheye maps angles from the axis, so it may see beside and behind itself.
    """

    focal_terms: tuple[str, ...] = ("fx", "fy")
    coefficients: tuple[str, ...] = ()
    distortion_model: str
    nearest_standard: str | None = None
    spline_terms: tuple[str, ...] = ()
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
        """Return rays (N, 3) near those to image points (N, 2), which are normalised by `Lens.K`."""

    def correction(self, places: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        """Return the shift (N, 2) that `spline_terms` add at places (N, 2), as shares of the image's size.

        Also returns the derivatives by the places (N, 2, 2) and by those terms (N, 2, S).
        """
        raise NotImplementedError

    def typical(self) -> dict[str, float]:
        """Return the coefficients that a fit starts from when nothing is known; those absent are zero."""
        return {}

    def axial_gain(self, coefficients: Array) -> float:  # noqa: ARG002
        """Return the normalised image's length for one radian, near the optical axis."""
        return 1.0

    def prior_sigma(self, coefficient: str) -> float:  # noqa: ARG002
        """Return a coefficient's σ about its first guess, which only keeps the fit finite."""
        return 1.0

    def to_camera_info(self, coefficients: Array) -> Array:
        """Return CameraInfo's D."""
        return coefficients

    def from_camera_info(self, distortion_model: str, D: Array) -> dict[str, float]:  # noqa: ARG002
        """Return the first guess of the coefficients that CameraInfo gives; those absent are typical."""
        return {}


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


class FisheyeModel(LensModel):
    """A lens whose image radius grows about as the angle from the axis does."""

    distortion_model = "equidistant"
    is_fisheye = True

    def rough_rays(self, normalised: Array) -> Array:
        radius = np.maximum(np.linalg.norm(normalised, axis=1, keepdims=True), 1e-12)
        angle = np.minimum(radius, _WIDEST_START)
        return np.hstack([normalised / radius * np.sin(angle), np.cos(angle)])


def radial_jacobian(plane: Array, gain: Array, gain_by_r2: Array) -> Array:
    """Return ∂(g·n)/∂n = g·I + 2·g′·n·nᵀ (N, 2, 2), for a gain g (N,) that depends on r² = |n|²."""
    J: Array = 2 * gain_by_r2[:, None, None] * plane[:, :, None] * plane[:, None, :]
    J[:, 0, 0] += gain
    J[:, 1, 1] += gain
    return J

"""OpenCV's lens, and the two simpler ones that leave out its last coefficients.

With n = (x, y) and r² = |n|²:

    n′ = n · (1 + k1 r² + k2 r⁴ + k3 r⁶) / (1 + k4 r² + k5 r⁴ + k6 r⁶)
         + p1 · (2xy, r² + 2y²) + p2 · (r² + 2x², 2xy)

Source: OpenCV's `projectPoints`.
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import OPENCV_COEFFICIENTS, PerspectiveModel, radial_jacobian

_NUMERATOR, _P1, _P2, _DENOMINATOR = [0, 1, 4], 2, 3, slice(5, 8)


class RationalPolynomial(PerspectiveModel):
    """All eight coefficients."""

    coefficients: tuple[str, ...] = OPENCV_COEFFICIENTS[:8]
    distortion_model = "rational_polynomial"

    def distort_plane(self, plane: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        k1, k2, p1, p2, k3, k4, k5, k6 = np.concatenate([coefficients, np.zeros(8 - len(coefficients))])
        x, y = plane.T
        r2 = x * x + y * y
        denominator = 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
        gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / denominator

        powers = np.stack([r2, r2 * r2, r2 * r2 * r2], axis=1)
        by_numerator = plane[:, :, None] * (powers / denominator[:, None])[:, None]
        by_coefficient = np.empty((len(plane), 2, 8))
        by_coefficient[:, :, _NUMERATOR] = by_numerator
        by_coefficient[:, :, _DENOMINATOR] = -gain[:, None, None] * by_numerator
        by_coefficient[:, 0, _P1] = by_coefficient[:, 1, _P2] = 2 * x * y
        by_coefficient[:, 1, _P1] = r2 + 2 * y * y
        by_coefficient[:, 0, _P2] = r2 + 2 * x * x

        numerator_by_r2 = k1 + r2 * (2 * k2 + 3 * k3 * r2)
        denominator_by_r2 = k4 + r2 * (2 * k5 + 3 * k6 * r2)
        by_plane = radial_jacobian(plane, gain, (numerator_by_r2 - gain * denominator_by_r2) / denominator)
        by_plane[:, 0, 0] += 2 * p1 * y + 6 * p2 * x
        by_plane[:, 1, 1] += 6 * p1 * y + 2 * p2 * x
        by_plane[:, 0, 1] += 2 * p1 * x + 2 * p2 * y
        by_plane[:, 1, 0] = by_plane[:, 0, 1]

        distorted = plane * gain[:, None] + p1 * by_coefficient[:, :, _P1] + p2 * by_coefficient[:, :, _P2]
        return distorted, by_plane, by_coefficient[:, :, : len(coefficients)]

    def prior_sigma(self, coefficient: str) -> float:
        # Left free, the numerator and the denominator cancel, and put a pole in the image.
        return 0.1 if coefficient in OPENCV_COEFFICIENTS[_DENOMINATOR] else 1.0


class PlumbBob(RationalPolynomial):
    """Brown's lens: no denominator."""

    coefficients: tuple[str, ...] = OPENCV_COEFFICIENTS[:5]
    distortion_model = "plumb_bob"


class Pinhole(PlumbBob):
    """No distortion."""

    coefficients = ()

    def to_camera_info(self, coefficients: Array) -> Array:  # noqa: ARG002
        return np.zeros(5)

"""A fisheye: a ray at the angle θ from the axis falls at the radius θ·(1 + k1 θ² + k2 θ⁴ + k3 θ⁶ + k4 θ⁸).

Source: OpenCV's `fisheye.projectPoints`, which is Kannala and Brandt's model.
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import FisheyeModel, radial_jacobian

_EXPONENTS = np.array([2, 4, 6, 8])


class Equidistant(FisheyeModel):
    """Unlike OpenCV's, it takes θ from atan2, and so holds beyond 90°."""

    coefficients = ("k1", "k2", "k3", "k4")

    def distort(self, points: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        xy, z = points[:, :2], points[:, 2]
        radius = np.maximum(np.linalg.norm(xy, axis=1), 1e-12)
        direction = xy / radius[:, None]
        angle = np.arctan2(radius, z)
        powers = angle[:, None] ** _EXPONENTS
        gain = angle * (1 + powers @ coefficients) / radius

        # The image radius's slope by θ, over the squared range: ∂θ/∂(radius, z) = (z, −radius) / range².
        rate = (1 + powers @ ((_EXPONENTS + 1) * coefficients)) / (radius**2 + z**2)
        by_xy = radial_jacobian(direction, gain, (rate * z - gain) / 2)
        by_z = -xy * rate[:, None]
        by_point = np.concatenate([by_xy, by_z[:, :, None]], axis=2)
        by_coefficient = direction[:, :, None] * (angle[:, None] * powers)[:, None, :]
        return xy * gain[:, None], by_point, by_coefficient

    def from_camera_info(self, distortion_model: str, D: Array) -> dict[str, float]:
        if distortion_model != self.distortion_model:
            return {}
        return dict(zip(self.coefficients, D, strict=False))

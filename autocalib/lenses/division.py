"""One focal length and one radial term: n′ = n / (1 + κ·|n|²).

Source: Birbach, Bäuml and Frese, "Automatic and Self-Contained Calibration of a Multi-Sensorial Humanoid's
Upper Body", ICRA 2012.
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import PerspectiveModel, radial_jacobian


class Division(PerspectiveModel):
    """Exactly OpenCV's rational model with k4 = κ."""

    focal_terms = ("f",)
    coefficients = ("kappa",)
    distortion_model = "rational_polynomial"

    def distort_plane(self, plane: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        kappa = coefficients[0]
        r2 = plane[:, 0] ** 2 + plane[:, 1] ** 2
        gain = 1 / (1 + kappa * r2)
        by_plane = radial_jacobian(plane, gain, -kappa * gain**2)
        by_kappa = plane * (-r2 * gain**2)[:, None]
        return plane * gain[:, None], by_plane, by_kappa[:, :, None]

    def to_camera_info(self, coefficients: Array) -> Array:
        return np.array([0, 0, 0, 0, 0, coefficients[0], 0, 0])

    def from_camera_info(self, distortion_model: str, D: Array) -> dict[str, float]:
        opencv = super().from_camera_info(distortion_model, D)
        return {"kappa": opencv.get("k4", 0.0) - opencv.get("k1", 0.0)}  # equal to first order

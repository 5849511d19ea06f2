"""OpenCV's lens with its thin-prism terms, and with a tilted sensor as well.

To the rational lens's n′ the prism adds (s1 r² + s2 r⁴, s3 r² + s4 r⁴). A sensor that is tilted by τx about x
and τy about y then maps that point by the homography

    [[cos τx, 0, 0], [−sin τx sin τy, cos τy, 0], [sin τy, −sin τx cos τy, cos τx cos τy]].

Source: OpenCV's `projectPoints`.
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.lenses.model import OPENCV_COEFFICIENTS
from autocalib.lenses.rational import RationalPolynomial

_RATIONAL, _PRISM, _TILT = slice(0, 8), slice(8, 12), slice(12, 14)


class ThinPrism(RationalPolynomial):
    """Twelve coefficients, which ROS carries under the name `rational_polynomial`."""

    coefficients: tuple[str, ...] = OPENCV_COEFFICIENTS[:12]

    def distort_plane(self, plane: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        distorted, by_plane, by_rational = super().distort_plane(plane, coefficients[_RATIONAL])
        prism = coefficients[_PRISM].reshape(2, 2)
        r2 = (plane * plane).sum(axis=1)
        powers = np.column_stack([r2, r2 * r2])
        shift_by_r2 = prism[:, 0] + 2 * r2[:, None] * prism[:, 1]
        by_plane += 2 * shift_by_r2[:, :, None] * plane[:, None, :]
        by_prism = np.zeros((len(plane), 2, 4))
        by_prism[:, 0, :2] = by_prism[:, 1, 2:] = powers
        return distorted + powers @ prism.T, by_plane, np.concatenate([by_rational, by_prism], axis=2)

    def prior_sigma(self, coefficient: str) -> float:
        # Left free, these trade against the principal point and the camera's rotation.
        return 0.02 if coefficient in OPENCV_COEFFICIENTS[8:] else super().prior_sigma(coefficient)


class Tilted(ThinPrism):
    """All fourteen coefficients."""

    coefficients = OPENCV_COEFFICIENTS

    def distort_plane(self, plane: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        flat, by_plane, by_others = super().distort_plane(plane, coefficients)
        (sx, sy), (cx, cy) = np.sin(coefficients[_TILT]), np.cos(coefficients[_TILT])
        H = np.array([[cx, 0, 0], [-sx * sy, cy, 0], [sy, -sx * cy, cx * cy]])
        H_by_tau_x = np.array([[-sx, 0, 0], [-cx * sy, 0, 0], [0, -cx * cy, -sx * cy]])
        H_by_tau_y = np.array([[0, 0, 0], [-sx * cy, -sy, 0], [cy, sx * sy, -cx * sy]])

        homogeneous = np.column_stack([flat, np.ones(len(flat))])
        mapped = homogeneous @ H.T
        tilted = mapped[:, :2] / mapped[:, 2:]
        by_mapped = np.concatenate([np.tile(np.eye(2), (len(flat), 1, 1)), -tilted[:, :, None]], axis=2)
        by_mapped /= mapped[:, 2, None, None]
        by_flat = by_mapped @ H[:, :2]
        by_tilt = by_mapped @ np.stack([homogeneous @ H_by_tau_x.T, homogeneous @ H_by_tau_y.T], axis=2)
        return tilted, by_flat @ by_plane, np.concatenate([by_flat @ by_others, by_tilt], axis=2)

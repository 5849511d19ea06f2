"""How a camera turned between two images of the same unknown points."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array, nearest_rotation

FEWEST_TRACKS = 12
_RAY_TOLERANCE = 2e-3  # rad


def relative_rotation(rays_a: Array, rays_b: Array) -> Array:
    """Return R_a_b from unit rays (N, 3) to the same points; with parallax, by the essential matrix."""
    import cv2

    weights = np.ones((len(rays_a), 1))
    for _ in range(4):
        R_a_b = nearest_rotation((weights * rays_a).T @ rays_b)
        errors = np.linalg.norm(rays_a - rays_b @ R_a_b.T, axis=1, keepdims=True)
        weights = 1 / (1 + (errors / (2 * np.median(errors) + 1e-9)) ** 2)
    ahead = (rays_a[:, 2] > 0.3) & (rays_b[:, 2] > 0.3)
    if np.median(errors) < _RAY_TOLERANCE or ahead.sum() < FEWEST_TRACKS:
        return R_a_b
    a, b = (rays[ahead, :2] / rays[ahead, 2:] for rays in (rays_a, rays_b))
    E, _ = cv2.findEssentialMat(b, a, np.eye(3), cv2.USAC_ACCURATE, 0.999, _RAY_TOLERANCE)
    if E is None:
        return R_a_b
    return np.asarray(max(cv2.decomposeEssentialMat(E[:3])[:2], key=lambda R: float(np.sum(R * R_a_b))))

"""Fitting a plane to points in space, or a line to points in a plane: n · p = d.

The robust fit starts from the least median of squares (Rousseeuw, 1984), which bears up to half of outliers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, cross

MAD_TO_SIGMA = 1.4826
_TRIALS, _JUDGES = 48, 200
_INLIER = 3.5  # σ
_EXACT = 1e-9  # m


@dataclass(frozen=True, eq=False)
class Hyperplane:
    """A `centre` (D,), unit `axes` (D, D) as rows with the normal last, and the points' σ (D,) along each."""

    centre: Array
    axes: Array
    spreads: Array

    @property
    def normal(self) -> Array:
        return np.asarray(self.axes[-1])

    def distances(self, points: Array) -> Array:
        """Return the signed distances (N,) of points (N, D)."""
        return np.asarray((points - self.centre) @ self.normal)


def fit_hyperplane(points: Array) -> Hyperplane:
    """Return the least-squares fit to points (N, D). Its normal faces the origin."""
    centre = points.mean(axis=0)
    variances, vectors = np.linalg.eigh((points - centre).T @ (points - centre) / len(points))
    axes = vectors.T[::-1] * (-1.0 if vectors[:, 0] @ centre > 0 else 1.0)
    return Hyperplane(centre=centre, axes=axes, spreads=np.sqrt(np.maximum(variances[::-1], 0)))


def through(corners: Array) -> tuple[Array, Array]:
    """Return the normals (K, D) and offsets (K,) of K sets of D points; ∞ where they fix no hyperplane."""
    edges = corners[:, 1:] - corners[:, :1]
    normals = cross(edges[:, 0], edges[:, 1]) if corners.shape[2] == 3 else edges[:, 0, ::-1] * (1, -1)
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals / np.maximum(lengths, _EXACT)[:, None]
    return normals, np.where(lengths > _EXACT, np.sum(normals * corners[:, 0], axis=1), np.inf)


def fit_robustly(points: Array, rng: np.random.Generator) -> tuple[Hyperplane, Array]:
    """Return the hyperplane that most points (N, D) lie on, and which (N,) those are."""
    count, dimension = points.shape
    if count < 3 * dimension:  # too few to outvote any
        return fit_hyperplane(points), np.ones(count, bool)
    normals, offsets = through(points[rng.integers(count, size=(_TRIALS, dimension))])
    judges = points[:: count // _JUDGES + 1]
    best = np.median(np.abs(judges @ normals.T - offsets), axis=0).argmin()
    distances = np.abs(points @ normals[best] - offsets[best])
    for _ in range(3):
        inliers = distances <= max(_INLIER * MAD_TO_SIGMA * np.median(distances), _EXACT)
        fit = fit_hyperplane(points[inliers])
        distances = np.abs(fit.distances(points))
    return fit, inliers

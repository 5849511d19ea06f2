"""Unknown points, in a form that holds the far and the never triangulated as well as the near.

    point = origin + axes · (a, b, 1) / ρ

`origin` is where a camera first saw the point, and the third of the `axes` is the ray then. With the
homogeneous X = axes · (a, b, 1) + ρ · origin, the ray from a centre c is along X − ρ c, which is linear in
(a, b, ρ). Source: Civera, Davison and Montiel, "Inverse Depth Parametrization for Monocular SLAM" (2008).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from autocalib.geometry import Array, cross, rotate

USUAL_INVERSE_DEPTH = 0.25  # 1/m
PRIOR_SIGMA = np.array([1.0, 1.0, 2.0])  # of a, b and ρ: it only keeps the fit finite
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Points: `origins` (L, 3), `axes` (L, 3, 3) as columns, and `values` (L, 3), which are (a, b, ρ)."""

    origins: Array
    axes: Array
    values: Array

    @classmethod
    def along(cls, origins: Array, rays: Array, inverse_depth: float = USUAL_INVERSE_DEPTH) -> Landmarks:
        """Put a point on each unit ray (L, 3)."""
        across = cross(np.eye(3)[np.abs(rays).argmin(axis=1)], rays)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        axes = np.stack([across, cross(rays, across), rays], axis=2)
        return cls(origins, axes, np.tile([0, 0, inverse_depth], (len(rays), 1)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Array) -> Landmarks:
        return Landmarks(self.origins[which], self.axes[which], self.values[which])

    @property
    def by_values(self) -> Array:
        """∂X/∂(a, b, ρ), (L, 3, 3)."""
        return np.concatenate([self.axes[:, :, :2], self.origins[:, :, None]], axis=2)

    @property
    def homogeneous(self) -> Array:
        """(X, ρ), (L, 4)."""
        return np.column_stack([rotate(self.by_values, self.values) + self.axes[:, :, 2], self.values[:, 2]])

    def followed_by(self, more: Landmarks) -> Landmarks:
        pairs = (self.origins, more.origins), (self.axes, more.axes), (self.values, more.values)
        return Landmarks(*map(np.concatenate, pairs))

    def moved(self, step: Array) -> Landmarks:
        return replace(self, values=self.values + step)

    def triangulated(self, point: Array, centres: Array, rays: Array, noise: float) -> Landmarks:
        """Fit the values to unit rays (N, 3) from centres (N, 3), each toward one `point` (N,).

        `noise` is a ray's σ in rad. Rays that miss by much more count little.
        """
        from scipy import sparse  # slow to import

        axes = self.axes[point]
        M = np.concatenate(
            [axes[:, :, :2], (self.origins[point] - centres)[:, :, None], axes[:, :, 2:]], axis=2
        )
        M -= rays[:, :, None] * (rays[:, None] @ M)  # only what lies across the ray is an error
        grams = (M.swapaxes(1, 2) @ M).reshape(-1, 16)
        prior, weights = np.diag((noise / PRIOR_SIGMA) ** 2), np.ones(len(point))
        for _ in range(_ROUNDS):
            summing = sparse.csr_matrix((weights, (point, np.arange(len(point)))), (len(self), len(point)))
            H = (summing @ grams).reshape(-1, 4, 4)
            right = prior[2] * USUAL_INVERSE_DEPTH - H[:, :3, 3]
            values = np.linalg.solve(H[:, :3, :3] + prior, right[:, :, None])[:, :, 0]
            errors = rotate(M[:, :, :3], values[point]) + M[:, :, 3]
            weights = 1 / (1 + np.sum(errors**2, axis=1) / (3 * noise) ** 2)
        return replace(self, values=values)

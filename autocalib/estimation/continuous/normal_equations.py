"""Least squares whose unknowns are a band in time, a few shared values, and points.

        ⎡ A  Bᵀ Wᵀ ⎤   A is banded, because a row depends only on its own moment
    H = ⎢ B  C  ·  ⎥   C is small and dense
        ⎣ W  ·  V  ⎦   V has a 3 × 3 block for each point

The points go first, by the Schur complement, which widens the band to the longest track. Then a banded
Cholesky factorisation leaves a dense system in the shared values. The cost is linear in the recording's
length. Source: Triggs, McLauchlan, Hartley and Fitzgibbon, "Bundle Adjustment: A Modern Synthesis" (2000).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from autocalib.geometry import Array

_CHUNK = 60  # columns; points whose tracks start this close are eliminated in one dense product
_JITTER = 1e-13  # of the diagonal, against rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Whitened residuals (N, D) and their `jacobian` (N, D, W).

    Row n belongs to `group[n]`, whose unknowns are `columns[group[n]]` (W,). It may also depend on the point
    `point[n]`, through `by_point` (N, D, 3).
    """

    residual: Array
    jacobian: Array
    group: Array
    columns: Array
    point: Array | None = None
    by_point: Array | None = None

    def matrix(self, size: int) -> sparse.csr_matrix:
        """Return the Jacobian (N·D, size) by all but the points."""
        return _sparse(self.jacobian, self.columns.astype(np.int32)[self.group], size)

    def point_matrix(self, count: int) -> sparse.csr_matrix:
        """Return the Jacobian (N·D, 3·count) by the points."""
        if self.point is None or self.by_point is None:
            return sparse.csr_matrix((self.residual.size, 3 * count))
        return _sparse(self.by_point, 3 * self.point[:, None] + np.arange(3), 3 * count)

    def grams(self) -> Array:
        """Return JᵀJ (G, W, W) of each group."""
        is_sorted = np.all(np.diff(self.group) >= 0)
        J = self.jacobian if is_sorted else self.jacobian[np.argsort(self.group, kind="stable")]
        if len(J) == len(self.columns):
            return np.asarray(J.swapaxes(1, 2) @ J)
        edges = np.cumsum([0, *np.bincount(self.group, minlength=len(self.columns))]) * J.shape[1]
        flat = J.reshape(-1, J.shape[2])
        return np.array([flat[a:b].T @ flat[a:b] for a, b in pairwise(edges)])


class NormalEquations:
    """H = JᵀJ, factorised. The unknowns: `band` in time order, `shared`, and 3 for each of `points`."""

    def __init__(self, rows: Sequence[Rows], band: int, shared: int, points: int) -> None:
        self.rows, self._band, self._size = rows, band, band + shared
        self._J = [own.matrix(self._size) for own in rows]
        self._J_points = [own.point_matrix(points) for own in rows]
        width = max(_spread(own.columns, band) for own in rows)
        chunks = self._eliminate_points(points) if points else []
        width = max([width, *(last - first for first, last, _ in chunks)])
        # LAPACK's band storage holds H[i, j] at j·width + i. The shared values' rows follow it.
        storage = np.zeros(band * (width + 1) + shared * self._size)
        border = storage[band * (width + 1) :].reshape(shared, self._size)
        for own in rows:
            i, j = own.columns[:, :, None], own.columns[:, None, :]
            places = np.where(i < band, j * width + i, band * (width + 1) + (i - band) * self._size + j)
            np.add.at(storage, places[i >= j], own.grams()[i >= j])
        for first, last, members in chunks:
            coupling = self._W[members]
            dense = np.hstack([coupling[:, first:last].toarray(), coupling[:, band:].toarray()])
            gram, count = dense.T @ dense, last - first
            start = first * (width + 1)
            storage[start : start + count * width].reshape(count, width)[:, :count] -= np.triu(
                gram[:count, :count]
            )
            border[:, first:last] -= gram[count:, :count]
            border[:, band:] -= gram[count:, count:]
        banded = storage[: band * (width + 1)].reshape(band, width + 1).T
        banded[0] *= 1 + _JITTER
        self._factor = linalg.cholesky_banded(banded, overwrite_ab=True, lower=True, check_finite=False), True
        self._border = border[:, :band]
        self._gain = linalg.cho_solve_banded(self._factor, self._border.T, check_finite=False)
        corner = np.tril(border[:, band:]) + np.tril(border[:, band:], -1).T
        self.shared_covariance = _inverse(corner - self._border @ self._gain)

    def _eliminate_points(self, count: int) -> list[tuple[int, int, Array]]:
        """Keep L⁻¹ and L⁻¹W, where V = L Lᵀ. Return each chunk's range of columns, and its rows of L⁻¹W."""
        V = np.zeros((count, 3, 3))
        first, last = np.full(count, self._band), np.zeros(count, int)
        W = sparse.csr_matrix((3 * count, self._size))
        for own, J, J_points in zip(self.rows, self._J, self._J_points, strict=True):
            if own.point is not None and own.by_point is not None:
                np.add.at(V, own.point, own.by_point.swapaxes(1, 2) @ own.by_point)
                if own.columns.size:
                    in_band = np.where(own.columns < self._band, own.columns, 0)
                    np.minimum.at(first, own.point, own.columns.min(axis=1)[own.group])
                    np.maximum.at(last, own.point, in_band.max(axis=1)[own.group] + 1)
                    W += J_points.T.tocsr() @ J
        columns = np.arange(3 * count).reshape(count, 3)
        self._whitener = _sparse(np.linalg.inv(np.linalg.cholesky(V)), columns, 3 * count)
        self._W = self._whitener @ W
        chunk = np.where(last > first, first // _CHUNK, -1)
        members = (np.flatnonzero(chunk == number) for number in np.unique(chunk[chunk >= 0]))
        return [(first[own].min(), last[own].max(), columns[own].ravel()) for own in members]

    def solve(self, right: Array, *, hold_shared: bool = False) -> Array:
        """Return H⁻¹ right, for (unknowns, k)."""
        band, size = self._band, self._size
        reduced, of_points = right[:size], right[size:]
        if len(of_points):
            of_points = self._whitener @ of_points
            reduced = reduced - self._W.T @ of_points
        in_band = linalg.cho_solve_banded(self._factor, reduced[:band], check_finite=False)
        shared = self.shared_covariance @ (reduced[band:] - self._border @ in_band)
        if hold_shared:
            shared = np.zeros_like(shared)
        x = np.vstack([in_band - self._gain @ shared, shared])
        return np.vstack([x, self._whitener.T @ (of_points - self._W @ x)]) if len(of_points) else x

    def gradient(self, residuals: Sequence[Array]) -> Array:
        """Return Jᵀr (unknowns, k), for each `Rows`' residuals (N·D, k)."""
        parts = zip(self._J, self._J_points, residuals, strict=True)
        return np.asarray(sum(np.vstack([J.T @ r, J_points.T @ r]) for J, J_points, r in parts))

    def effect(self, index: int, x: Array) -> Array:
        """Return J x (N·D, k) for one of the `Rows`."""
        return np.asarray(self._J[index] @ x[: self._size] + self._J_points[index] @ x[self._size :])

    def step(self) -> tuple[Array, float]:
        """Return the Gauss-Newton step, and by how much it should lower the sum of squares."""
        gradient = self.gradient([own.residual.reshape(-1, 1) for own in self.rows])
        step = -self.solve(gradient)
        return step[:, 0], -float(np.sum(step * gradient))


def _sparse(blocks: Array, columns: Array, size: int) -> sparse.csr_matrix:
    """Stack blocks (N, D, W), each in its columns (N, W)."""
    count, depth, width = blocks.shape
    starts = np.arange(count * depth + 1) * width
    indices = columns.repeat(depth, axis=0).ravel()
    return sparse.csr_matrix((blocks.ravel(), indices, starts), shape=(count * depth, size))


def _spread(columns: Array, band: int) -> int:
    """Return the largest distance between two of one group's columns in the band."""
    highest = np.where(columns < band, columns, 0).max(axis=1, initial=0)
    return int((highest - columns.min(axis=1, initial=band)).max(initial=0))


def _inverse(H: Array) -> Array:
    """Invert a symmetric matrix whose smallest eigenvalues rounding may have made negative."""
    scale = 1 / np.sqrt(np.abs(H.diagonal()))
    values, vectors = np.linalg.eigh(H * scale * scale[:, None])
    root = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))
    return np.asarray(root @ root.T)

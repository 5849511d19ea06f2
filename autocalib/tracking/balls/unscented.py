"""The unscented Kalman filter, for many Gaussians at once.

The sigma points are x ± √3 Lᵢ with L Lᵀ = P, each of weight 1/6, and x with the rest (Julier's κ = 3 − n).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array

_SPREAD = np.sqrt(3.0)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """`mean` (N, n) and `covariance` (N, n, n)."""

    mean: Array
    covariance: Array

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: Array | slice | list[int]) -> Gaussians:
        return Gaussians(self.mean[rows], self.covariance[rows])

    @classmethod
    def none(cls, size: int) -> Gaussians:
        return cls(np.zeros((0, size)), np.zeros((0, size, size)))

    @classmethod
    def joined(cls, parts: Sequence[Gaussians]) -> Gaussians:
        return cls(np.concatenate([p.mean for p in parts]), np.concatenate([p.covariance for p in parts]))

    def merged(self, weights: Array) -> Gaussians:
        """Return the one Gaussian with the mean and covariance of the mixture with these weights (N,)."""
        shares = weights / weights.sum()
        mean = shares @ self.mean
        apart = self.mean - mean
        covariance = np.einsum("k,kij->ij", shares, self.covariance) + (shares * apart.T) @ apart
        return Gaussians(mean[None], covariance[None])


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def unscented_transform(inputs: Gaussians, function: Callable[[Array], Array]) -> tuple[Gaussians, Array]:
    """Return the Gaussians of a function's values, and their covariance with the inputs (N, n, m).

    The function maps (N, points, n) to (N, points, m).
    """
    size = inputs.mean.shape[1]
    columns = _SPREAD * transposed(np.linalg.cholesky(inputs.covariance))
    offsets = np.concatenate([np.zeros((len(inputs), 1, size)), columns, -columns], axis=1)
    weights = np.append(1 - size / 3, np.full(2 * size, 1 / 6))
    values = function(inputs.mean[:, None] + offsets)
    mean = weights @ values
    apart = values - mean[:, None]
    weighted = weights[:, None] * apart
    return Gaussians(mean, transposed(apart) @ weighted), transposed(offsets) @ weighted


class Update:
    """What N states expect a sensor to measure, where `measure` needs only their first three entries.

    With those first in the Cholesky factor, 7 sigma points give just what all 2n + 1 would.
    """

    def __init__(self, states: Gaussians, measure: Callable[[Array], Array], noise: Array) -> None:
        positions = Gaussians(states.mean[:, :3], states.covariance[:, :3, :3])
        expected, with_position = unscented_transform(positions, measure)
        cross = states.covariance[:, :, :3] @ np.linalg.solve(positions.covariance, with_position)
        innovation = expected.covariance + noise
        self.expected = expected.mean
        self._states = states
        self._precision = np.linalg.inv(innovation)
        self._log_scale = -0.5 * np.linalg.slogdet(2 * np.pi * innovation)[1]
        self._gain = cross @ self._precision
        self._cross = cross

    def distances(self, measurements: Array) -> Array:
        """Return squared Mahalanobis distances (N, M) to measurements (M, m)."""
        residuals = measurements - self.expected[:, None]
        squared: Array = np.einsum("nki,nki->nk", residuals @ self._precision, residuals)
        return squared

    def gated(self, measurements: Array, gate: float) -> tuple[Array, Array, Array]:
        """Return the pairs within a squared distance: their states, measurements and log likelihoods."""
        distances = self.distances(measurements)
        states, rows = np.nonzero(distances < gate)
        return states, rows, self._log_scale[states] - distances[states, rows] / 2

    def corrected(self, states: Array, measurements: Array) -> Gaussians:
        """Return the posteriors of the states with these indices (K,), each given one measurement (K, m)."""
        gain, prior = self._gain[states], self._states[states]
        mean = prior.mean + np.einsum("kij,kj->ki", gain, measurements - self.expected[states])
        covariance = prior.covariance - gain @ transposed(self._cross[states])
        return Gaussians(mean, (covariance + transposed(covariance)) / 2)

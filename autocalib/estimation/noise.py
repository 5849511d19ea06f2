"""Noise levels from the residuals, and the robust loss.

A row whose whitened residual has the squared length s costs ρ(s), which has the slope

    w = min(1, 2 k / (k + s))²

where the knee k is a high quantile of χ². Source: Agarwal, Tipaldi, Spinello, Stachniss and Burgard, "Robust
Map Optimization using Dynamic Covariance Scaling" (2013).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from autocalib.distributions import chi_square_quantile, chi_square_tail
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Quantity

_FULL_WEIGHT = 0.9999  # the share of Gaussian noise that the loss leaves alone; real noise has longer tails
_FLOOR = 1e-3  # of the typical noise; exact data would otherwise get infinite weight
_OUTLIER_WEIGHT = 0.5
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A measurement's σ for each axis (D,), and how many of its rows are worth one independent row."""

    sigma: Array
    redundancy: float = 1.0
    robust: bool = True

    def _squares(self, residual: Array) -> tuple[Array, float]:
        return residual**2 @ self.sigma**-2.0, chi_square_quantile(len(self.sigma), _FULL_WEIGHT)

    def weights(self, residual: Array) -> Array:
        """Return each row's robust weight (N,): 1 for what noise explains, falling fast beyond."""
        squares, knee = self._squares(residual)
        weights: Array = np.minimum(1.0, 2 * knee / (knee + squares)) ** 2
        return weights if self.robust else np.ones(len(residual))

    def scales(self, residual: Array) -> Array:
        """Return the factors (N, D) that whiten residuals and give them their robust weight."""
        return np.asarray(np.sqrt(self.weights(residual) / self.redundancy)[:, None] / self.sigma)

    def outliers(self, residual: Array) -> Array:
        """Return which rows (N,) the fit has mostly set aside."""
        return self.weights(residual) < _OUTLIER_WEIGHT

    def costs(self, residual: Array) -> Array:
        """Return each row's loss (N,), whose slope is `weights`: dynamic covariance scaling."""
        squares, knee = self._squares(residual)
        if self.robust:
            squares = np.where(squares <= knee, squares, knee * (3 - 4 * knee / (squares + knee)))
        return squares / self.redundancy


def estimate_noise(
    measurement: Measurement,
    residual: Array,
    groups: Array,
    leverage: Array | None,
    rows: Array | slice = _ALL,
) -> NoiseModel:
    """Estimate the noise from some `rows`. `leverage` (N, D) is how much of each error the fit absorbs."""
    residual, groups, views = residual[rows], groups[rows], measurement.instant_of[rows]
    spare = 1 - (np.zeros_like(residual) if leverage is None else leverage[rows])
    sigma = np.empty(residual.shape[1])
    for quantity, axes in measurement.axes():
        parts = [slice(a, a + 1) for a in range(axes.start, axes.stop)] if quantity.noise_per_axis else [axes]
        for part in parts:
            sigma[part] = quantity.noise or _scale(quantity, residual[:, part], spare[:, part])
    noise = NoiseModel(sigma, 1.0, measurement.rig.config.solver.loss == "robust")
    whitened = residual / sigma * noise.weights(residual)[:, None]
    redundancy = _redundancy(whitened, groups)
    # A posture's effects take up its summed error, but not what its views share each on their own.
    if measurement.effect_cells.size and len(measurement.instants) < len(measurement.t):
        redundancy = max(redundancy, _redundancy(whitened, views))
    return replace(noise, redundancy=redundancy)


def _scale(quantity: Quantity, residual: Array, spare: Array) -> float:
    size = residual.shape[1]
    squares = np.einsum("nd,nd->n", residual, residual)
    variance = max(_median(squares) / chi_square_quantile(size, 0.5), 1e-300)
    # The median is safe but wasteful, and outliers shift it. A soft cut keeps the estimate continuous.
    knee = chi_square_quantile(size, _FULL_WEIGHT)
    for _ in range(2):
        kept = np.minimum(np.maximum(3 - squares * (2 / (knee * variance)), 0), 1)
        variance = max(float(kept @ squares / kept.sum()) / size / _kept_variance(size, 1.25 * knee), 1e-300)
    freedom = float((kept @ spare).sum())
    variance *= kept.sum() * size / max(freedom, 0.5)
    floor = quantity.typical_noise * max(_FLOOR, 1 - freedom / 4)
    return max(float(np.sqrt(variance)), floor, quantity.least_noise)


def _median(values: Array) -> float:
    """As `np.median`, which takes five times as long to partition about three places."""
    parted = np.partition(values, len(values) // 2)
    return float(parted[: (len(values) + 1) // 2].max() + parted[len(values) // 2]) / 2


def _kept_variance(size: int, cut: float) -> float:
    return (1 - chi_square_tail(size + 2, cut)) / (1 - chi_square_tail(size, cut))


def _redundancy(whitened: Array, groups: Array) -> float:
    """Return the design effect: the variance of a group's summed errors, over that of independent rows."""
    sums = np.array([np.bincount(groups, axis) for axis in whitened.T])
    effect = float(np.sum(sums**2) / max(np.sum(whitened**2), 1e-300))
    by_chance = 2 * np.sqrt(2 / max(int(np.count_nonzero(sums)), 1))
    return max(1.0, float(effect - by_chance))


def serial_redundancy(series: Array) -> float:
    """Return how many neighbours of a series (n, ...) are worth one independent term: (1 + ρ) / (1 − ρ).

    ρ is the correlation of each term with the next, and the series is taken as autoregressive of first order.
    """
    correlation = np.sum(series[1:] * series[:-1]) / max(np.sum(series**2), 1e-300)
    return max(1.0, float((1 + correlation) / (1 - correlation)))

"""The covariance of the fitted values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.estimation.linear import Linear, inverse_root, rows_by_group
from autocalib.geometry import Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Three covariances (F, F) of the `free` values.

    `model` trusts the noise model. `empirical` comes from how the postures disagree, so it holds when errors
    are correlated, but is itself noisy. `from_prior` is the part of either that no measurement has reduced.
    """

    free: Array
    model: Array
    empirical: Array
    from_prior: Array

    def variance(self, J: Array, columns: Array) -> Array:
        """Return the total variance (N,) of vectors whose Jacobian by `columns` is J (N, D, K)."""
        used = np.isin(columns, self.free)
        places = np.searchsorted(self.free, columns[used])
        J, block = J[:, :, used], np.ix_(places, places)
        both = [
            np.einsum("ndk,ndk->n", J @ covariance[block], J) for covariance in (self.model, self.empirical)
        ]
        return np.asarray(np.maximum(*both))

    @property
    def sigma(self) -> Array:
        """Each value's σ (F,)."""
        return np.asarray(np.sqrt(np.maximum(np.diag(self.model), np.diag(self.empirical))))

    @property
    def prior_share(self) -> Array:
        """How much of each value's variance (F,) is limited by priors alone, its own or others'."""
        return np.asarray(np.diag(self.from_prior) / np.diag(self.model))


def uncertainty_of(linear: Linear, prior: Array, unseen: Array, correlated: Array) -> Uncertainty:
    """Return the covariances at a fit's end; `linear.free` must be sorted.

    `unseen` (F,) are variances of errors that leave no trace in the residuals.
    The empirical one is the cluster-robust sandwich with Bell and McCaffrey's correction for leverage (CR2).
    For groups (G,) known to be `correlated` that is too little, and the jackknife's (CR3) too much, in
    Monte Carlo: they get one halfway between.
    """
    W = inverse_root(linear.information + prior)
    model = W @ W.T
    from_prior = model @ prior @ model
    whitened = linear.jacobian @ W
    pulls = []
    for rows in filter(len, rows_by_group(linear.groups)):
        U, residual = whitened[rows], linear.residual[rows]
        power = 0.75 if correlated[linear.groups[rows[0]]] else 0.5
        if len(rows) < len(W):
            pulls.append(U.T @ _undo_shrinkage(U @ U.T, residual, power))
        else:
            pulls.append(_undo_shrinkage(U.T @ U, U.T @ residual, power))
    shifts = np.array(pulls) @ W.T
    return Uncertainty(
        linear.free, model + np.diag(unseen), shifts.T @ shifts + from_prior + np.diag(unseen), from_prior
    )


def _undo_shrinkage(leverage: Array, vector: Array, power: float) -> Array:
    absorbed, directions = np.linalg.eigh(leverage)
    restored: Array = directions @ (directions.T @ vector / np.maximum(1 - absorbed, 0.02) ** power)
    return restored

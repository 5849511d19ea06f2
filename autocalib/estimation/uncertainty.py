"""The covariance of the fitted values.

It is the second moment of their error that `reduction` gives. Where the postures disagree by more than the
model expects, its random part grows by that ratio. Their disagreement is the cluster-robust sandwich
Σ sᵢ sᵢᵀ over the postures' pulls sᵢ, with the correction for leverage of Bell and McCaffrey (2002).
Postures that pull as the one before them did count for less.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.estimation.batches import rows_by_group
from autocalib.estimation.linear import inverse_root
from autocalib.estimation.noise import serial_redundancy
from autocalib.estimation.optimiser import Fit
from autocalib.estimation.problem import Problem
from autocalib.estimation.reduction import Reduced
from autocalib.geometry import Array

_CORRELATED = 1.3  # design effect
_LEAST_SPARE = 0.02  # of a posture's error, which the fit is taken not to absorb


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """How well the `free` values (F,) of a fit are known, and with them its `calibration`.

    `model` (F, F) trusts the fit's own model. `empirical` comes from how the postures disagree, so it holds
    when errors are correlated, but is itself noisy. `unseen` (F,) are variances that no residual can show.
    `prior_share` (F,) is how much of each variance only priors limit; learnt ones count as data.
    """

    free: Array
    model: Array
    empirical: Array
    unseen: Array
    prior_share: Array
    calibration: Reduced

    def variance(self, J: Array, columns: Array) -> Array:
        """Return the total variance (N,) of vectors with the Jacobian J (N, D, K) by wide `columns`."""
        wide = self.calibration.wide
        random = propagated(wide.covariance, wide.free, J, columns).sum(axis=1)
        bias = propagated(np.outer(self.calibration.bias, self.calibration.bias), wide.free, J, columns)
        empirical, model = (propagated(C, self.free, J, columns).sum() for C in (self.empirical, self.model))
        return np.asarray(random * max(1.0, empirical / max(model, 1e-300)) + bias.sum(axis=1))

    @property
    def sigma(self) -> Array:
        """Each free value's σ (F,)."""
        wide = self.calibration.wide
        places = np.searchsorted(wide.free, self.free)
        excess = np.maximum(1.0, np.diag(self.empirical) / np.diag(self.model))
        random = np.diag(wide.covariance)[places] * excess
        return np.asarray(np.sqrt(random + self.calibration.bias[places] ** 2 + self.unseen))


def propagated(covariance: Array, free: Array, J: Array, columns: Array) -> Array:
    """Return diag(J C Jᵀ) (N, D), for C of the sorted values `free` and J (N, D, K) by `columns`."""
    used = np.flatnonzero(np.isin(columns, free))
    places = np.searchsorted(free, columns[used])
    rows = J[:, :, used].reshape(J.shape[0] * J.shape[1], len(used))  # one long product, not N small ones
    return np.asarray(
        np.einsum("rk,rk->r", rows @ covariance[np.ix_(places, places)], rows).reshape(J.shape[:2])
    )


def uncertainty_of(problem: Problem, fit: Fit, calibration: Reduced) -> Uncertainty:
    """Return the covariances at a fit's end."""
    parameters = problem.rig.parameters
    root = inverse_root(fit.marginal.information + fit.prior)
    model = root @ root.T
    # Each prior's part in each value's variance: (C Λ C)ᵢᵢ = Σⱼ Cᵢⱼ² Λⱼ.
    parts = model**2 * np.diag(fit.prior) / np.diag(model)[:, None]
    items = [parameters.items[i] for i in fit.free]
    # A learnt prior counts as data, except for values that lean on one at least as much.
    learntness = np.array([2 if p.optional else int(p.adaptive) for p in items])
    prior_share = np.sum(parts * (learntness <= learntness[:, None]), axis=1)

    pulls = _pulls(problem, fit, root)
    shifts = pulls @ root.T
    empirical = serial_redundancy(pulls) * shifts.T @ shifts + model @ fit.prior @ model
    # The mean of jittery stamps errs, and no residual can show it.
    of_stamps = {f"{sensor}.time_offset": variance for sensor, variance in problem.stamp_variances.items()}
    unseen = np.array([of_stamps.get(parameters.names[i], 0.0) for i in fit.free])
    return Uncertainty(
        free=fit.free,
        model=model,
        empirical=empirical,
        unseen=unseen,
        prior_share=prior_share,
        calibration=calibration,
    )


def _pulls(problem: Problem, fit: Fit, root: Array) -> Array:
    """Return each posture's pull (G, F) on the values, in the units that `root` whitens."""
    is_correlated = np.zeros(len(problem.group_names), bool)
    for groups, noise in zip(problem.groups, fit.noises, strict=True):
        is_correlated[groups] |= noise.redundancy > _CORRELATED
    J, residual = fit.marginal.system[:, :-1], fit.marginal.system[:, -1]
    pulls = []
    for rows in filter(len, rows_by_group(fit.linear.groups)):
        U = J[rows] @ root
        # For correlated rows CR2 (½) is too little in Monte Carlo, and the jackknife (1) too much.
        power = 0.75 if is_correlated[fit.linear.groups[rows[0]]] else 0.5
        if len(rows) < len(root):
            pulls.append(U.T @ _undo_shrinkage(U @ U.T, residual[rows], power))
        else:
            pulls.append(_undo_shrinkage(U.T @ U, U.T @ residual[rows], power))
    return np.array(pulls)


def _undo_shrinkage(leverage: Array, vector: Array, power: float) -> Array:
    """Return (I − leverage)^(−power) · vector."""
    absorbed, directions = np.linalg.eigh(leverage)
    spare = np.maximum(1 - absorbed, _LEAST_SPARE)
    restored: Array = directions @ (directions.T @ vector / spare**power)
    return restored

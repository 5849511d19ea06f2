"""The linear mixed model: shared values, and effects that are new in each posture.

For the whitened rows of posture i, with a step x of the shared values and the effects uᵢ ~ N(0, Dᵢ):

    rᵢ + Aᵢ x + Zᵢ uᵢ ~ N(0, I)

With Zᵢ = Qᵢ Rᵢ, the effects reach only the part Qᵢᵀ [Aᵢ rᵢ] of the rows. Integrating them out gives that
part the covariance I + Rᵢ Dᵢ Rᵢᵀ, and leaves the rest as it is. This is the Woodbury identity in a form that
subtracts no large numbers. Source: Pinheiro and Bates, "Mixed-Effects Models in S and S-PLUS" (2000).
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autocalib.estimation.batches import padded_batches, row_blocks, with_zero_row
from autocalib.estimation.linear import Linear, inverse_root
from autocalib.geometry import Array


@dataclass(frozen=True, eq=False)
class _Batch:
    """Postures (g,) of about equally many rows (g, n), padded with the row −1, and their Q (g, n, K)."""

    groups: Array
    rows: Array
    Q: Array


class MixedModel:
    """A linearised problem, split once so that trying other priors costs no pass over its rows."""

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        count, width = linear.effects.shape
        self.R = np.zeros((count, width, width))
        self.reached = np.zeros((count, width, linear.system.shape[1]))
        self.rest = linear.system
        self._batches = []
        if width:
            # One more row, of zeros, pads the postures.
            rest, by_effects = with_zero_row(linear.system), with_zero_row(linear.by_effects)
            self.rest = rest[:-1]
            affected = np.unique(linear.groups[linear.by_effects.any(axis=1)])
            for groups, rows in padded_batches(linear.groups, affected, width):
                Q, self.R[groups] = np.linalg.qr(by_effects.take(rows, axis=0))
                system = rest.take(rows, axis=0)
                self.reached[groups] = _transposed(Q) @ system
                system -= Q @ self.reached[groups]
                rest[rows] = system
                rest[-1] = 0
                self._batches.append(_Batch(groups, rows, Q))
        # Count the effects from zero, where their priors are.
        self.reached[:, :, -1:] -= self.R @ linear.effects[:, :, None]
        self.rest_gram = self.rest.T @ self.rest

    def without(self, groups: Array) -> MixedModel:
        """Return the model in which the rows of some postures say nothing.

        It can be solved, but gives no rows: copying those would cost more than the solving.
        """
        model = copy.copy(self)
        del model.rest
        is_kept = ~np.isin(np.arange(len(self.R)), groups)[:, None, None]
        model.R, model.reached = self.R * is_kept, self.reached * is_kept
        left_out = self.rest[np.isin(self.linear.groups, groups)]
        model.rest_gram = self.rest_gram - left_out.T @ left_out
        return model

    def marginal(self, effect_sigma: Array) -> Marginal:
        """Integrate out effects of the given σ (G, K)."""
        spread = self.R * effect_sigma[:, None, :]
        root = np.linalg.cholesky(np.eye(spread.shape[1]) + spread @ _transposed(spread))
        whitener = np.linalg.inv(root)
        return Marginal(self, effect_sigma, whitener, whitener @ spread, whitener @ self.reached)

    def reach(self, columns: Array) -> Array:
        """Return Qᵢᵀ · `columns` (R, C) for all postures (G, K, C)."""
        reached = np.zeros((*self.R.shape[:2], columns.shape[1]))
        columns = with_zero_row(columns)
        for batch in self._batches:
            reached[batch.groups] = _transposed(batch.Q) @ columns.take(batch.rows, axis=0)
        return reached

    def on_rows(self, reached: Array) -> Array:
        """Return Qᵢ · `reached` (G, K, C) for all rows (R, C)."""
        rows = np.zeros((len(self.rest) + 1, reached.shape[2]))
        for batch in self._batches:
            rows[batch.rows] = batch.Q @ reached[batch.groups]
        return rows[:-1]

    def diagonal(self, matrices: Array) -> Array:
        """Return diag(Qᵢ Mᵢ Qᵢᵀ) for all rows (R,), given `matrices` M (G, K, K)."""
        rows = np.zeros(len(self.rest) + 1)
        for batch in self._batches:
            rows[batch.rows] = np.einsum("gnk,gnk->gn", batch.Q @ matrices[batch.groups], batch.Q)
        return rows[:-1]


@dataclass(frozen=True, eq=False)
class Marginal:
    """The model without its effects. With L Lᵀ = I + R D Rᵀ: `whitener` is L⁻¹ (G, K, K), `by_effects` is
    L⁻¹ R √D (G, K, K), and `reached` is L⁻¹ Qᵀ [A r] (G, K, F + 1).
    """

    model: MixedModel
    effect_sigma: Array
    whitener: Array
    by_effects: Array
    reached: Array

    @cached_property
    def gram(self) -> Array:
        """[A r]ᵀ V⁻¹ [A r] (F + 1, F + 1)."""
        flat = self.reached.reshape(-1, self.reached.shape[2])
        return np.asarray(self.model.rest_gram + flat.T @ flat)

    @property
    def information(self) -> Array:
        """Aᵀ V⁻¹ A (F, F), where V = I + Z D Zᵀ."""
        return self.gram[:-1, :-1]

    @property
    def gradient(self) -> Array:
        """Aᵀ V⁻¹ r (F,)."""
        return self.gram[:-1, -1]

    @cached_property
    def system(self) -> Array:
        """Rows [A r] (R, F + 1) that are white again: V^(−½) [A r]."""
        system = self.model.on_rows(self.reached)
        system += self.model.rest
        return system

    def whitened(self, columns: Array) -> Array:
        """Return V^(−½) · `columns` (R, C)."""
        reached = self.model.reach(columns)
        return np.asarray(columns + self.model.on_rows(self.whitener @ reached - reached))

    @cached_property
    def _response(self) -> Array:
        return np.asarray(_transposed(self.by_effects) @ self.reached)

    def effects(self, step: Array) -> Array:
        """Return the likeliest effects (G, K) after a step (F,): −D Zᵀ V⁻¹ (r + A x)."""
        return np.asarray(-self.effect_sigma * (self._response @ np.append(step, 1.0)))

    def determined(self, root: Array) -> Array:
        """Return the effects' γ (G, K), given a root W (F, F) of the shared values' covariance."""
        response = self._response.reshape(self.effect_sigma.size, len(root) + 1)[:, :-1]
        taken_by_shared = _squared_lengths(response, root).reshape(self.effect_sigma.shape)
        return np.asarray(np.sum(self.by_effects**2, axis=1) - taken_by_shared)

    def leverage(self, root: Array) -> Array:
        """Return how much of each row's error (R,) the fit absorbs: 1 − diag(V⁻¹ − V⁻¹ A W Wᵀ Aᵀ V⁻¹)."""
        model = self.model
        if not self.effect_sigma.size:
            return _squared_lengths(model.rest[:, :-1], root)
        weighted = model.on_rows(_transposed(self.whitener) @ self.reached)
        weighted += model.rest
        identity = np.eye(self.whitener.shape[1])
        by_effects = model.diagonal(identity - _transposed(self.whitener) @ self.whitener)
        return np.asarray(by_effects + _squared_lengths(weighted[:, :-1], root))

    def log_evidence(self, prior: Array, departure: Array) -> float:
        """Return the log of the marginal likelihood, less what does not depend on the effects' σ."""
        posterior = self.posterior(prior, departure)
        least_cost = self.gram[-1, -1] + posterior.step @ posterior.gradient
        roots = np.diagonal(self.whitener, axis1=1, axis2=2), np.diag(posterior.root)
        return float(sum(np.log(root).sum() for root in roots) - least_cost / 2)

    def posterior(self, prior: Array, departure: Array) -> Posterior:
        """Solve with a prior of precision (F, F), from whose mean the values now lie `departure` (F,)."""
        root = inverse_root(self.information + prior)
        gradient = self.gradient + prior @ departure
        return Posterior(step=-root @ (root.T @ gradient), root=root, gradient=gradient)


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """The `step` (F,) to the likeliest shared values, half the cost's `gradient`, and a `root` W (F, F) of
    their covariance W Wᵀ.
    """

    step: Array
    root: Array
    gradient: Array

    @cached_property
    def covariance(self) -> Array:
        """W Wᵀ (F, F)."""
        return np.asarray(self.root @ self.root.T)


def _transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


def _squared_lengths(rows: Array, root: Array) -> Array:
    """Return the squared length (R,) of each of `rows` · `root`."""
    blocks = (rows[block] @ root for block in row_blocks(len(rows)))
    return np.concatenate([np.zeros(0), *(np.einsum("rc,rc->r", block, block) for block in blocks)])

"""Testing whether further columns Z explain part of the residuals, against the model with all terms.

With the fitted values projected out of the white rows, Z̃ = (I − B Bᵀ) Z, the columns lower the cost by
g = sᵀ (Z̃ᵀZ)⁻¹ s, where s = Zᵀ r. On a healthy robot g / (k φ) is Fisher's F, with the dispersion φ. That is
taken from how the postures scatter about the alternative, in the direction that was found. So errors that
the model does not know of accuse nothing, even if they last for some postures, as in a video's frames.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.distributions import fisher_tail
from autocalib.estimation.batches import rows_by_group
from autocalib.estimation.linear import inverse_root
from autocalib.estimation.mixed import Marginal
from autocalib.estimation.noise import serial_redundancy
from autocalib.estimation.wide_model import WideModel
from autocalib.geometry import Array

FALSE_ALARMS = 0.002
"""The share of healthy runs in which one check may find something."""
_RIDGE = 1e-9


def is_significant(p_value: float, hypotheses: int) -> bool:
    """Return whether the best of so many hypotheses is more than chance, by Bonferroni's bound."""
    return p_value * hypotheses < FALSE_ALARMS


@dataclass(frozen=True, eq=False, kw_only=True)
class Test:
    """The columns' coefficients `size` (k,), and the `response` (F,) of the other values to them.

    `support` is the squared ratio of the effect to its cluster-robust σ. A lone outlier gets about 1.
    """

    size: Array
    response: Array
    p_value: float
    support: float


@dataclass(frozen=True, eq=False, kw_only=True)
class NullModel:
    """White residuals (R,) at the optimum, their `groups` (R,), and their `jacobian` J (R, F).

    With the `root` W (F, W) of the values' covariance, B = J W is a basis of what they can imitate.
    """

    residual: Array
    groups: Array
    jacobian: Array
    root: Array

    @classmethod
    def of(cls, wide: WideModel) -> NullModel:
        """Return the wide model's own."""
        return cls.of_rows(wide, wide.learnt.marginal, wide.prior)

    @classmethod
    def of_rows(cls, wide: WideModel, marginal: Marginal, prior: Array) -> NullModel:
        """Return that of other rows, under another `prior`. Values that the wide model lacks are held."""
        linear, J, residual = marginal.model.linear, marginal.system[:, :-1], marginal.system[:, -1]
        own = np.searchsorted(linear.free, wide.free)
        root = np.zeros((len(linear.free), len(own)))
        root[own] = inverse_root(marginal.information[np.ix_(own, own)] + prior)
        step = -root @ (root[own].T @ (marginal.gradient[own] + prior @ wide.departure))
        return cls(residual=residual + J @ step, groups=linear.groups, jacobian=J, root=root)

    def test(self, Z: Array) -> Test:
        """Test white columns (R, k)."""
        count, imitated = Z.shape[1], (Z.T @ self.jacobian @ self.root).T
        own = Z.T @ Z
        information = own - imitated.T @ imitated + _RIDGE * np.diag(np.diag(own)) + _RIDGE * np.eye(count)
        size = -np.linalg.solve(information, Z.T @ self.residual)
        gain = float(size @ information @ size)
        response = -self.root @ (imitated @ size)
        change = Z @ size + self.jacobian @ response
        scatter = np.bincount(self.groups, change * (self.residual + change))
        weights = np.bincount(self.groups, change**2)
        # What the values absorb of a posture's error along the change is missing from its scatter.
        absorbed = group_sums(self.groups, change, self.jacobian) @ self.root
        spare = np.maximum(weights - np.sum(absorbed**2, axis=1), 0)
        spare *= 1 - weights / max(gain, _RIDGE)
        used = spare > _RIDGE * spare.max(initial=0)
        freedom = float(np.sum(spare[used] / weights[used])) - (count - 1) / 2
        errors = scatter[used] / np.sqrt(weights[used])
        redundancy, p_value = serial_redundancy(errors), 1.0
        if freedom >= redundancy and gain > 0:
            dispersion = max(float(errors @ errors) / freedom, _RIDGE) * redundancy
            p_value = fisher_tail(count, freedom / redundancy, gain / count / dispersion)
        return Test(
            size=size,
            response=response,
            p_value=p_value,
            support=gain**2 / max(float(np.sum(scatter**2)), _RIDGE),
        )


def group_sums(groups: Array, weights: Array, rows: Array) -> Array:
    """Return Σ weight · row (G, C) over each group's rows (R, C)."""
    return np.array([weights[own] @ rows[own] for own in rows_by_group(groups)])

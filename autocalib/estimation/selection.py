"""`estimate: auto`: choosing joint terms by their error on held-out postures."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from autocalib.estimation.optimiser import Fit
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.model.parameters import Parameter

_FOLDS = 10
_TIE = 2.0  # standard errors within which two models are as good
_EVIDENCE = 3.0  # by which the best must beat having no terms: the best of many looks good by chance alone


@dataclass(frozen=True)
class TermGain:
    """What a joint term buys: the held-out RMS of one quantity with it, and without it."""

    term: str
    chosen: bool
    quantity: str
    unit: str
    rms_with: float
    rms_without: float


def family(parameter: Parameter) -> str:
    """Return the joint term that a value belongs to, all six of an origin being one."""
    return "origin" if parameter.term in ("position", "rotation") else parameter.term


class TermSelector:
    """Cross-validates every subset of the joint terms, on the problem linearised at the richest model's fit.

    A subset is then a set of columns of one linear regression, so trying all of them takes little time.
    """

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self._problem, self._fit, linear = problem, fit, fit.linear
        parameters = problem.rig.parameters
        items = [parameters.items[i] for i in linear.free]
        self._families = np.array([family(p) if p.of_joint else "" for p in items], str)
        self._optional = np.array([p.optional for p in items], bool)
        self.choices = tuple(dict.fromkeys(self._families[self._optional].tolist()))
        # In units of the priors, and about their means, so that leaving a value out is setting it to zero.
        sigma = parameters.prior_sigma[linear.free]
        self._J = linear.jacobian * sigma
        self._y = linear.jacobian @ (fit.values.shared - parameters.initial)[linear.free] - linear.residual

    def free_for(self, terms: tuple[str, ...]) -> Array:
        """Return the places of the values that a choice of terms estimates."""
        return np.asarray(self._fit.linear.free[self._mask(terms)])

    def choose(self, held_out: Array | None = None) -> tuple[str, ...]:
        """Return the simplest terms that tie with the best, judged without the groups `held_out`."""
        groups = np.setdiff1d(np.arange(len(self._problem.group_names)), [] if held_out is None else held_out)
        if len(groups) < 4:
            return ()
        subsets = [
            terms for size in range(len(self.choices) + 1) for terms in combinations(self.choices, size)
        ]
        masks = [self._mask(terms) for terms in subsets]
        errors = self._held_out_errors(masks, groups)
        losses = np.array([self._losses(column)[groups] for column in errors.T])
        best = losses[losses.sum(axis=1).argmin()]
        excess = losses - best
        allowance = np.where(np.arange(len(subsets)) == 0, _EVIDENCE, _TIE)
        ties = excess.mean(axis=1) <= allowance * excess.std(axis=1) / np.sqrt(len(groups) - 1)
        # A few postures can prove nothing by their count, but they can by the size of the gain.
        ties &= np.sum(excess > 2 * best, axis=1) < np.maximum(3, 2 * np.sum(excess < -0.1 * best, axis=1))
        return subsets[min(np.flatnonzero(ties), key=lambda i: (masks[i].sum(), excess[i].sum()))]

    def gains(self, chosen: tuple[str, ...]) -> tuple[TermGain, ...]:
        """Return for each joint term the held-out error of the chosen model with it, and without it."""
        used = self._mask(chosen)
        terms = [term for term in dict.fromkeys(self._families.tolist()) if term]
        if not terms or self._problem.posture_count < 4:
            return ()
        kept = [bool(used[self._families == term].any()) for term in terms]
        masks = [
            used & (self._families != t) if k else used | (self._families == t)
            for t, k in zip(terms, kept, strict=True)
        ]
        errors = self._held_out_errors([used, *masks], np.arange(len(self._problem.group_names)))
        quantity = next(
            (m for m in self._problem.measurements if not m.is_signal), self._problem.measurements[0]
        ).quantities[0]
        base, *others = (self._rms(column, quantity.name) for column in errors.T)
        return tuple(
            TermGain(
                term, is_kept, quantity.name, quantity.unit, *((base, other) if is_kept else (other, base))
            )
            for term, is_kept, other in zip(terms, kept, others, strict=True)
        )

    def _mask(self, terms: tuple[str, ...]) -> Array:
        return np.asarray(~self._optional | np.isin(self._families, terms))

    def _held_out_errors(self, masks: list[Array], groups: Array) -> Array:
        """Return the weighted residuals (R, models) of each row when its fold is left out."""
        fold_of = np.full(len(self._problem.group_names), -1)
        fold_of[groups] = np.arange(len(groups)) % _FOLDS
        folds = [
            np.flatnonzero(fold_of[self._fit.linear.groups] == fold) for fold in range(fold_of.max() + 1)
        ]
        blocks = [self._J[rows] for rows in folds]
        H = np.array([J.T @ J for J in blocks])
        b = np.array([J.T @ self._y[rows] for J, rows in zip(blocks, folds, strict=True)])
        H, b = H.sum(axis=0) - H + np.eye(len(b[0])), b.sum(axis=0) - b
        solutions = np.zeros((*b.shape, len(masks)))
        for model, mask in enumerate(masks):
            solutions[:, mask, model] = np.linalg.solve(H[:, mask][:, :, mask], b[:, mask, None])[..., 0]
        errors = np.zeros((len(masks), len(self._y))).T
        for J, rows, solution in zip(blocks, folds, solutions, strict=True):
            errors[rows] = J @ solution - self._y[rows, None]
        return errors

    def _losses(self, errors: Array) -> Array:
        """Return each group's loss: it grows as the error's length, so one bad posture cannot decide."""
        groups, count = self._fit.linear.groups, len(self._problem.group_names)
        rows = np.maximum(np.bincount(groups, minlength=count), 1)
        return np.asarray(np.sqrt(rows * np.bincount(groups, errors**2, count)))

    def _rms(self, errors: Array, name: str) -> float:
        linear, squares = self._fit.linear, []
        residuals = linear.split(errors / np.maximum(linear.scales, 1e-300))
        for i, measurement in enumerate(self._problem.measurements):
            inliers = ~self._fit.noises[i].outliers(self._fit.evaluations[i].residual)
            squares += [
                np.sum(residuals[i][inliers, a] ** 2, axis=1) for q, a in measurement.axes() if q.name == name
            ]
        return float(np.sqrt(np.mean(np.concatenate(squares))))

"""What each joint term buys."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.estimation.linear import invert_information
from autocalib.estimation.validation import rms_by_quantity
from autocalib.estimation.wide_model import WideModel
from autocalib.geometry import Array

_FEWEST_POSTURES = 4


@dataclass(frozen=True)
class TermGain:
    """What a joint term buys: the held-out RMS of one quantity with it, and without it."""

    term: str
    chosen: bool
    quantity: str
    unit: str
    rms_with: float
    rms_without: float


def term_gains(wide: WideModel, asked: Array, chosen: Array) -> tuple[TermGain, ...]:
    """Return for each joint term among the values `asked` for the held-out error with it, and without it.

    The other terms are those of the `chosen` values. This is cross-validation of the wide model.
    """
    problem = wide.problem
    families = np.array([p.family if p.of_joint else "" for p in problem.rig.parameters.items], str)
    terms = [term for term in dict.fromkeys(families[asked].tolist()) if term]
    if not terms or problem.posture_count < _FEWEST_POSTURES:
        return ()
    is_chosen = [term in families[chosen] for term in terms]
    others = [np.setxor1d(chosen, asked[families[asked] == term]) for term in terms]
    views = [m for m in problem.measurements if not m.is_signal]
    quantity = (views or problem.measurements)[0].quantities[0]
    inliers = [~outliers for outliers in wide.outliers]
    own, *changed = (
        rms_by_quantity(problem, residuals, inliers)[f"{quantity.name}_rms"]
        for residuals in held_out_residuals(wide, [chosen, *others])
    )
    return tuple(
        TermGain(
            term=term,
            chosen=is_used,
            quantity=quantity.name,
            unit=quantity.unit,
            rms_with=own if is_used else other,
            rms_without=other if is_used else own,
        )
        for term, is_used, other in zip(terms, is_chosen, changed, strict=True)
    )


def held_out_residuals(wide: WideModel, models: list[Array]) -> list[list[Array]]:
    """Return for each model, which lists its values, each measurement's held-out residuals (N, D)."""
    linear, white = wide.linear, wide.learnt.marginal.system
    prior, gram = wide.learnt.variances.prior(wide.free), wide.learnt.marginal.gram
    folds = wide.problem.rig.config.solver.folds
    # No projection makes up for what is ruled out, so that is held at zero unless the model has it.
    held = [tuple(np.flatnonzero(wide.is_ruled_out & ~np.isin(wide.free, own)).tolist()) for own in models]
    errors = np.zeros((len(white), len(models)))
    for fold in range(folds):
        rows = np.flatnonzero(linear.groups % folds == fold)
        left_out, J = white[rows], linear.jacobian[rows]
        others = gram - left_out.T @ left_out
        information = others[:-1, :-1] + prior
        pull = others[:-1, :-1] @ wide.departure - others[:-1, -1]
        estimates = {own: _solved_without(information, pull, own) for own in set(held)}
        # The held-out rows must have no say in how the other values make up for those that a model lacks.
        weighted = J * wide.metric.weights[rows, None]
        metric = wide.metric.information - weighted.T @ weighted
        steps = [
            wide.projected(model, estimates[own], metric) - wide.departure
            for model, own in zip(models, held, strict=True)
        ]
        errors[rows] = linear.residual_without_effects[rows, None] + J @ np.transpose(steps)
    return [linear.split(column / np.maximum(linear.scales, 1e-300)) for column in errors.T]


def _solved_without(information: Array, pull: Array, held: tuple[int, ...]) -> Array:
    """Return the x (W,) that solves `information` · x = `pull` with some of its values `held` at zero."""
    used, x = np.setdiff1d(np.arange(len(pull)), held), np.zeros(len(pull))
    x[used] = invert_information(information[np.ix_(used, used)]) @ pull[used]
    return x

"""From the wide model to the calibration that users get: the values that the config asks for.

Of the families that `auto` adds, those with evidence are kept. The kept values then make up for the others as
well as they can: with the wide estimate x̂, they are P x̂ (see `WideModel.projected`). If the wide model has
the covariance C, their error has the second moment

    M = C + b bᵀ,    b = P x̂ − x̂

This is the consider covariance (Tapley, Schutz and Born, "Statistical Orbit Determination", 2004), with the
posterior's second moment for the terms that are left out. Where b has large angles, P is too rough, and
Gauss-Newton steps on the config's own model finish the job.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile

import numpy as np

from autocalib.estimation.linear import evaluate_all, invert_information, stack
from autocalib.estimation.optimiser import stepped
from autocalib.estimation.wide_model import WideModel
from autocalib.geometry import Array
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig

_ONE_FAMILY = 0.0  # log evidence
_ALL_FAMILIES = 3.0  # together: the best of many looks good by chance
_SMALL_ANGLE = 0.01  # rad, whose square moves nothing by over 0.1 mm
_MOST_STEPS = 6
_SETTLED = 0.02  # of the mismatch, which a step must save


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduced:
    """The `values` of the config's rig, of which the `chosen` were estimated, and their `bias` b (W,)."""

    wide: WideModel
    chosen: Array
    values: Values
    bias: Array

    @cached_property
    def error_moment(self) -> Array:
        """M (W, W)."""
        return np.asarray(self.wide.covariance + np.outer(self.bias, self.bias))


def supported_families(wide: WideModel, offered: Collection[str]) -> list[str]:
    """Return those of the `offered` families of terms that the data call for, beyond chance."""
    evidence = wide.evidence
    plausible = dropwhile(lambda name: evidence[name] < _ONE_FAMILY, evidence)
    supported = [name for name in plausible if name in offered]
    return supported if sum(evidence[name] for name in supported) >= _ALL_FAMILIES else []


def reduced(wide: WideModel, rig: Rig, asked: Array) -> Reduced:
    """Reduce a wide model to those of the `rig`'s values `asked` for that the data support."""
    items = rig.parameters.items
    supported = supported_families(wide, {items[i].family for i in asked if items[i].optional})
    chosen = asked[[not items[i].optional or items[i].family in supported for i in asked]]
    departure = wide.projected(chosen, wide.estimate)
    is_angle = np.array([wide.problem.rig.parameters.items[i].unit == "rad" for i in wide.free], bool)
    if np.abs(departure - wide.estimate)[is_angle].max(initial=0) > _SMALL_ANGLE:
        departure = _matched(wide, rig, chosen, departure)
    values = _values(wide, rig, chosen, departure)
    return Reduced(wide=wide, chosen=chosen, values=values, bias=departure - wide.estimate)


def _values(wide: WideModel, rig: Rig, chosen: Array, departure: Array) -> Values:
    """Return the `rig`'s values at a `departure` (W,), with nuisance parameters that follow it."""
    moved = stepped(wide.at, wide.learnt.marginal, departure - wide.departure)
    shared = rig.parameters.initial.copy()
    shared[chosen] += departure[np.searchsorted(wide.free, chosen)]
    return replace(moved, shared=shared, effects=None)


def _matched(wide: WideModel, rig: Rig, chosen: Array, departure: Array) -> Array:
    """Return the departure (W,) whose chosen geometry predicts most nearly what the wide model does."""
    problem, linear, weights = wide.metric.problem, wide.linear, wide.metric.weights
    takers = np.flatnonzero(np.isin(wide.free, chosen) & wide.is_geometry)
    stiffness = wide.stiffness[np.ix_(takers, takers)]
    goal = linear.residual + linear.jacobian @ (wide.estimate - wide.departure)
    best, least = departure, np.inf
    for _ in range(_MOST_STEPS):
        values = replace(_values(wide, rig, chosen, departure), effects=wide.at.effects)
        evaluations = evaluate_all(problem, values, derive=True)
        rows = stack(problem, evaluations, linear.split(linear.scales), wide.free[takers])
        J, mismatch = weights[:, None] * rows.jacobian, weights * (rows.residual - goal)
        bias = (departure - wide.estimate)[takers]
        cost = mismatch @ mismatch + bias @ stiffness @ bias
        if not cost < least:
            break
        best, least = departure, cost
        gradient = J.T @ mismatch + stiffness @ bias
        step = -invert_information(J.T @ J + stiffness) @ gradient
        if -step @ gradient < _SETTLED * cost:
            break
        departure = departure.copy()
        departure[takers] += step
    return best

"""From the wide model to the calibration that users get: the values that the config asks for.

Of the families that `auto` adds, those with evidence are kept. The kept values then make up for the others as
well as they can: with the wide estimate x̂, they are P x̂ (see `WideModel.projection`). If the wide model has
the covariance C, their error has the second moment

    M = C + b bᵀ,    b = P x̂ − x̂

This is the consider covariance (Tapley, Schutz and Born, "Statistical Orbit Determination", 2004), with the
posterior's second moment for the terms that are left out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile

import numpy as np

from autocalib.estimation.optimiser import stepped
from autocalib.estimation.wide_model import WideModel
from autocalib.geometry import Array
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig

_ONE_FAMILY = 0.0  # log evidence
_ALL_FAMILIES = 3.0  # together: the best of many looks good by chance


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


def reduced(wide: WideModel, rig: Rig, asked: Array) -> Reduced:
    """Reduce a wide model to those of the `rig`'s values `asked` for that the data support."""
    evidence, items = wide.evidence, rig.parameters.items
    supported = list(dropwhile(lambda name: evidence[name] < _ONE_FAMILY, evidence))
    if sum(evidence[name] for name in supported) < _ALL_FAMILIES:
        supported = []
    chosen = asked[[not items[i].optional or items[i].family in supported for i in asked]]
    departure = wide.projection(chosen) @ wide.estimate
    moved = stepped(wide.at, wide.learnt.marginal, departure - wide.departure)
    shared = rig.parameters.initial.copy()
    shared[chosen] += departure[np.searchsorted(wide.free, chosen)]
    values = replace(moved, shared=shared, effects=None)
    return Reduced(wide=wide, chosen=chosen, values=values, bias=departure - wide.estimate)

"""What the data say about each value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from autocalib.estimation.solver import UNSEEN, Solution
from autocalib.model.parameters import Parameter

Status = Literal["estimated", "weak", "undetermined", "fixed"]

# Shares of a value's variance that only priors limit.
_WEAK, _UNDETERMINED = 0.1, 0.8
_NEGLIGIBLE = 0.01  # share of a tolerance; so small a σ is of use wherever it comes from
_CONFOUNDED = 0.6  # correlation


@dataclass(frozen=True)
class Estimate:
    """One value with its σ, in `unit`.

    `estimated` values were measured. A `weak` one leans on priors or is too vague to use alone. An
    `undetermined` one is no measurement at all. A `fixed` one was not estimated. `confounded_with` names what
    it cannot be told from, and `hint` what would help. A `gauge` value is undetermined by any motion, and so
    harmless: no prediction depends on it.
    """

    value: float
    sigma: float
    status: Status
    unit: str = ""
    initial: float = 0.0
    confounded_with: tuple[str, ...] = ()
    hint: str = ""
    gauge: bool = False


def estimates_of(solution: Solution) -> dict[str, Estimate]:
    """Return every value that the config asks for, and those fixed ones that a user would look for."""
    parameters, uncertainty = solution.problem.rig.parameters, solution.uncertainty
    sigmas, shares, spread = uncertainty.sigma, uncertainty.prior_share, np.sqrt(np.diag(uncertainty.model))
    place = {column: at for at, column in enumerate(uncertainty.free)}
    chosen = {parameters.items[i].family for i in solution.calibration.chosen if parameters.items[i].optional}
    held, estimates = solution.held, {}
    unscaled = {m.stream.sensor for m in solution.problem.measurements if m.scale_column is not None}
    for column, p in enumerate(parameters.items):
        value = float(solution.values.shared[column])
        is_dropped = p.optional and not (p.estimated and p.family in chosen)
        if p.estimated and p.term == "position" and p.owner in unscaled:
            estimates[p.name] = Estimate(value, p.prior, "undetermined", p.unit, p.initial)
        elif column in place and not is_dropped:
            at = place[column]
            status = _status(p, sigmas[at], spread[at], shares[at])
            others: tuple[str, ...] = ()
            if status != "estimated":
                correlation = np.abs(uncertainty.model[at]) / spread / spread[at]
                close = [k for k in np.argsort(-correlation) if k != at and correlation[k] > _CONFOUNDED]
                others = tuple(parameters.names[uncertainty.free[k]] for k in close[:4])
            estimates[p.name] = Estimate(value, float(sigmas[at]), status, p.unit, p.initial, others)
        elif column in held and not is_dropped:
            is_seen = not p.of_joint or any(column in m.columns for m in solution.problem.measurements)
            others = tuple(parameters.names[other] for other in held[column][:4])
            estimates[p.name] = Estimate(
                value, p.prior, "undetermined", p.unit, p.initial, others, gauge=is_seen
            )
        elif is_dropped or p.term in ("focal_length", "centre", "distortion", "time_offset"):
            estimates[p.name] = Estimate(value, 0.0, "fixed", p.unit, p.initial)
    return estimates


def _status(p: Parameter, sigma: float, model_sigma: float, prior_share: float) -> Status:
    if prior_share > _UNDETERMINED or (p.loose and p.term != "distortion" and model_sigma > UNSEEN * p.prior):
        return "undetermined"
    leans_on_priors = prior_share > _WEAK and (p.of_joint or sigma > _NEGLIGIBLE * p.tolerance)
    return "weak" if leans_on_priors or sigma > min(p.tolerance, 0.5 * p.prior) else "estimated"

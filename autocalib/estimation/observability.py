"""What the data say about each value, and what would help where they say little."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from autocalib.estimation.selection import family
from autocalib.estimation.solver import UNSEEN, Solution
from autocalib.robot.joint_errors import LOAD_TERMS
from autocalib.sensors.parameters import Parameter

Status = Literal["estimated", "weak", "undetermined", "fixed"]

# Shares of a value's variance that only priors limit.
_WEAK, _UNDETERMINED = 0.1, 0.8
_NEGLIGIBLE = 0.01  # share of a tolerance; so small a σ is of use wherever it comes from
_CONFOUNDED = 0.6  # correlation
_STILL = 0.03  # rad or m of travel

_HELD = "Held at its first guess: no motion could reveal it, and no prediction depends on it."
_HINTS = {
    "position": "Add postures at other distances and turns, about two axes at least.",
    "rotation": "Add postures at other distances and turns, about two axes at least.",
    "focal_length": "Show the target at other distances and slants, all over the image.",
    "centre": "Show the target at other slants, all over the image.",
    "distortion": "Bring the target into the image's corners, or use a lens model with fewer terms.",
    "time_offset": "Record while the joints move at changing speeds.",
    "readout_time": "Record while the target moves quickly at the image's top and bottom.",
    "gyro_bias": "Record the gyroscope for longer.",
    "gravity": "Turn the IMU about two axes.",
    "compliance": "Add postures that load this joint differently.",
    "play": "Add postures that load this joint both ways.",
    "backlash": "Reach postures from both of this joint's directions.",
    "gear": "Use more of this joint's range.",
    "eccentricity": "Use more of this joint's range.",
}


@dataclass(frozen=True)
class Estimate:
    """One value with its σ, in `unit`.

    `estimated` values were measured. A `weak` one leans on priors or is too vague to use alone. An
    `undetermined` one is no measurement at all. A `fixed` one was not estimated. `confounded_with` names what
    it cannot be told from, and `hint` what would help.
    """

    value: float
    sigma: float
    status: Status
    unit: str = ""
    initial: float = 0.0
    confounded_with: tuple[str, ...] = ()
    hint: str = ""


def estimates_of(solution: Solution) -> dict[str, Estimate]:
    """Return every value that the config asks for, and those fixed ones that a user would look for."""
    parameters, uncertainty = solution.problem.rig.parameters, solution.uncertainty
    sigmas, shares, spread = uncertainty.sigma, uncertainty.prior_share, np.sqrt(np.diag(uncertainty.model))
    place = {column: at for at, column in enumerate(uncertainty.free)}
    estimates = {}
    for column, p in enumerate(parameters.items):
        value = float(solution.fit.values.shared[column])
        is_dropped = p.optional and family(p) not in solution.chosen
        if column in place:
            at = place[column]
            status = _status(p, sigmas[at], spread[at], shares[at])
            others: tuple[str, ...] = ()
            if status != "estimated":
                correlation = np.abs(uncertainty.model[at]) / spread / spread[at]
                close = [k for k in np.argsort(-correlation) if k != at and correlation[k] > _CONFOUNDED]
                others = tuple(parameters.names[uncertainty.free[k]] for k in close[:4])
            hint = "" if status == "estimated" else _hint(solution, column)
            estimates[p.name] = Estimate(value, float(sigmas[at]), status, p.unit, p.initial, others, hint)
        elif column in solution.held and not is_dropped:
            others = tuple(parameters.names[other] for other in solution.held[column][:4])
            is_used = any(column in m.columns for m in solution.problem.measurements)
            hint = _HELD if is_used or not p.of_joint else _hint(solution, column)
            estimates[p.name] = Estimate(value, p.prior, "undetermined", p.unit, p.initial, others, hint)
        elif is_dropped or p.term in ("focal_length", "centre", "distortion", "time_offset"):
            estimates[p.name] = Estimate(value, 0.0, "fixed", p.unit, p.initial)
    return estimates


def _status(p: Parameter, sigma: float, model_sigma: float, prior_share: float) -> Status:
    if prior_share > _UNDETERMINED or (p.loose and p.term != "distortion" and model_sigma > UNSEEN * p.prior):
        return "undetermined"
    leans_on_priors = prior_share > _WEAK and (p.of_joint or sigma > _NEGLIGIBLE * p.tolerance)
    return "weak" if leans_on_priors or sigma > min(p.tolerance, 0.5 * p.prior) else "estimated"


def _hint(solution: Solution, column: int) -> str:
    problem = solution.problem
    p, history = problem.rig.parameters.items[column], problem.history
    users = [m for m in problem.measurements if column in m.columns]
    if not users:
        return f"No measurement depends on '{p.owner}'. Record it, or do not estimate it."
    if all(m.advice for m in users):
        return users[0].advice
    if p.term in LOAD_TERMS and not history.efforts.get(p.owner, np.zeros(1)).any():
        if history.torque_sources.get(p.owner) == "effort":
            return "Its efforts are absent or all zero. Record them, or set 'torque: model'."
        return "It has no usable efforts, and the URDF's masses put no load on it. Supply either."
    if history.at_rest and p.term in ("time_offset", "readout_time"):
        return "The robot was recorded at rest. Record it moving, or do not estimate this."
    travel: dict[str, list[float]] = {}
    for m in users:
        readings = history.look_up(m.chain.table[:, : len(m.chain.inputs)], m.instants)[0]
        for name, low, high in zip(m.chain.inputs, *np.quantile(readings, [0.01, 0.99], axis=0), strict=True):
            travel.setdefault(name, []).extend([low, high])
    joints = problem.rig.robot.joints.keys() - problem.rig.angle_columns.keys()
    still = [name for name, ends in travel.items() if name in joints and np.ptp(ends) < _STILL]
    if still and (len(still) > 1 or not p.of_joint or p.term not in _HINTS):
        listed = ", ".join(still[:5]) + (f" and {len(still) - 5} more" if len(still) > 5 else "")
        return f"{listed} never moved. Add postures that move {'it' if len(still) == 1 else 'them'}."
    if p.term.startswith("accel"):
        return "Turn the IMU so that each of its axes points up and down."
    return _HINTS.get(p.term, "Add postures that move this joint and its neighbours apart from each other.")

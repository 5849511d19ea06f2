"""Why the data say little about a value, and what would help."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from autocalib.estimation.observability import Estimate
from autocalib.estimation.solver import Solution
from autocalib.finding import listed
from autocalib.measurements.measurement import Measurement
from autocalib.robot.joint_errors import LOAD_TERMS

Cause = Literal["gauge", "unmeasured", "unloaded", "at_rest", "still_joints", "too_little_motion"]

_STILL = 0.03  # rad or m of travel
_HELD = "Held at its first guess: no motion could reveal it, and no prediction depends on it."
_JOINT_HINT = "Add postures that move this joint and its neighbours apart from each other."
_NO_SCALE = (
    "Landmarks have no known size, so only joints that carry the camera some way give a scale. "
    "Move such joints further, or add a board, or measure the position and estimate 'rotation'."
)
_HINTS = {
    "position": "Add postures at other distances and turns, about two axes at least.",
    "rotation": "Add postures at other distances and turns, about two axes at least.",
    "focal_length": "Show the target at other distances and slants, all over the image.",
    "centre": "Show the target at other slants, all over the image.",
    "distortion": "Bring the target to the edge of the camera's view, or use a lens with fewer terms.",
    "time_offset": "Record while the joints move at changing speeds.",
    "readout_time": "Record while the target moves quickly at the image's top and bottom.",
    "gyro_bias": "Record the gyroscope for longer.",
    "gravity": "Turn the IMU about two axes.",
    "compliance": "Add postures that load this joint differently.",
    "play": "Add postures that load this joint both ways.",
    "backlash": "Reach postures from both of this joint's directions.",
    "gear": "Use more of this joint's range.",
    "eccentricity": "Use more of this joint's range.",
    "second_harmonic": "Use more of this joint's range.",
    "scale": "Move the board far across and along the view, or measure its squares.",
}


@dataclass(frozen=True)
class Advice:
    """A `cause` for programs, and a `hint` for people."""

    cause: Cause
    hint: str


def with_hints(solution: Solution, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Return the estimates, the doubtful ones with what would help."""
    index = solution.problem.rig.parameters.index
    return {
        name: replace(estimate, hint=advice_for(solution, index[name]).hint)
        if estimate.status in ("weak", "undetermined")
        else estimate
        for name, estimate in estimates.items()
    }


def advice_for(solution: Solution, column: int) -> Advice:
    """Explain a value that is weak or undetermined."""
    problem = solution.problem
    p, trajectories = problem.rig.parameters.items[column], problem.trajectories
    users = [m for m in problem.measurements if column in m.columns]
    if column in solution.held and (users or not p.of_joint) and all(m.scale_column != column for m in users):
        return Advice(cause="gauge", hint=_HELD)
    if not users:
        hint = f"No measurement depends on '{p.owner}'. Record it, or do not estimate it."
        return Advice(cause="unmeasured", hint=hint)
    if all(m.advice for m in users):
        return Advice(cause="too_little_motion", hint=users[0].advice)
    if p.term in LOAD_TERMS and not trajectories.efforts.get(p.owner, np.zeros(1)).any():
        if trajectories.torque_sources.get(p.owner) == "effort":
            hint = "Its efforts are absent or all zero. Record them, or set 'torque: model'."
        else:
            hint = "It has no usable efforts, and the URDF's masses put no load on it. Supply either."
        return Advice(cause="unloaded", hint=hint)
    if trajectories.at_rest and p.term in ("time_offset", "readout_time"):
        hint = "The robot was recorded at rest. Record it moving, or do not estimate this."
        return Advice(cause="at_rest", hint=hint)
    still = still_joints(solution, users)
    if still and (len(still) > 1 or not p.of_joint or p.term not in _HINTS):
        hint = (
            f"{listed(still, 5)} never moved. Add postures that move {'it' if len(still) == 1 else 'them'}."
        )
        return Advice(cause="still_joints", hint=hint)
    if p.term == "position" and all(m.stream.kind == "tracks" for m in users):
        return Advice(cause="too_little_motion", hint=_NO_SCALE)
    if p.term.startswith("accel"):
        hint = "Turn the IMU so that each of its axes points up and down."
        return Advice(cause="too_little_motion", hint=hint)
    return Advice(cause="too_little_motion", hint=_HINTS.get(p.term, _JOINT_HINT))


def still_joints(solution: Solution, measurements: list[Measurement]) -> list[str]:
    """Return the joints on some measurements' chains that hardly moved while those were taken."""
    problem = solution.problem
    travel: dict[str, list[float]] = {}
    for m in measurements:
        readings = m.chain.readings_at(m.instants)
        lows, highs = np.quantile(readings, [0.01, 0.99], axis=0)
        for name, low, high in zip(m.chain.inputs, lows, highs, strict=True):
            travel.setdefault(name, []).extend([low, high])
    joints = problem.rig.robot.joints.keys() - problem.rig.angle_columns.keys()
    return [name for name, ends in travel.items() if name in joints and np.ptp(ends) < _STILL]

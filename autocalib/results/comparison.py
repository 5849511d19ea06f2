"""How two results differ, in σ and at the end effector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.estimation.accuracy import in_view, positions, workspace
from autocalib.geometry import invert, vector_from_transform
from autocalib.model.chain import Chain
from autocalib.model.parameters import POSE_VALUES
from autocalib.results.calibration import Calibration


@dataclass(frozen=True)
class Change:
    """The second result's value minus the first's, and the σ of that difference."""

    name: str
    difference: float
    sigma: float
    unit: str


@dataclass(frozen=True)
class HandShift:
    """How far apart two results put a target as a sensor sees it, over the workspace, in m."""

    sensor: str
    target: str
    rms: float
    worst: float


def changes(first: Calibration, second: Calibration) -> list[Change]:
    """Return the values that both results measured, the most significant change first.

    Poses and offsets are compared as they end up in the URDF, so the two may start from different URDFs.
    """
    differences = {
        name: second.parameters[name].value - one.value
        for name, one in first.parameters.items()
        if name in second.parameters
    }
    for name in first.frames.keys() & second.frames.keys():
        if first.frames[name].parent == second.frames[name].parent:
            step = vector_from_transform(
                invert(first.frames[name].T_parent_frame) @ second.frames[name].T_parent_frame
            )
            differences |= {
                f"{name}.{label}": float(value) for label, value in zip(POSE_VALUES, step, strict=True)
            }
    for name in first.robot.joints.keys() & second.robot.joints.keys():
        joint = first.robot.joints[name]
        step = vector_from_transform(invert(joint.T_parent_joint) @ second.robot.joints[name].T_parent_joint)
        along = float(joint.axis @ (step[:3] if joint.is_prismatic else step[3:]))
        if f"{name}.offset" in differences:
            differences[f"{name}.offset"] += along
            step[slice(0, 3) if joint.is_prismatic else slice(3, 6)] -= along * joint.axis
        for label, value in zip(POSE_VALUES, step, strict=True):
            if f"{name}.origin_{label}" in differences:
                differences[f"{name}.origin_{label}"] += float(value)
    found = []
    for name, difference in differences.items():
        pair = [result.parameters[name] for result in (first, second) if name in result.parameters]
        if len(pair) == 2 and all(estimate.status in ("estimated", "weak") for estimate in pair):
            found.append(
                Change(name, difference, float(np.hypot(pair[0].sigma, pair[1].sigma)), pair[0].unit)
            )
    return sorted(found, key=lambda change: -abs(change.difference) / change.sigma)


def hand_shifts(first: Calibration, second: Calibration) -> list[HandShift]:
    """Return the shift for each sensor and target that both results know."""
    trajectories, shifts = workspace(first.rig), []
    both = {(hand.sensor, hand.target) for hand in second.hands}
    for sensor, target in ((hand.sensor, hand.target) for hand in first.hands):
        if (sensor, target) in both:
            chain, t = in_view(first.rig, trajectories, first.values, sensor, target)
            other = Chain.between(second.rig, trajectories, sensor, target)
            if not other.missing:
                apart = np.linalg.norm(
                    positions(other, second.values, t) - positions(chain, first.values, t), axis=1
                )
                shifts.append(
                    HandShift(sensor, target, float(np.sqrt(np.mean(apart**2))), float(apart.max()))
                )
    return shifts

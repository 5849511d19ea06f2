"""What a calibration changes in a URDF, as a file that can be applied again once that URDF is regenerated."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from autocalib.config.loading import validate
from autocalib.config.section import Section, Vector3
from autocalib.errors import InputError, suggest
from autocalib.exchange.draft import origin_keys
from autocalib.geometry import Array, invert, transform_from_origin
from autocalib.robot.editing import edit_urdf
from autocalib.robot.model import Robot

_SAME = 1e-9


class _Origin(Section):
    xyz: Vector3
    rpy: Vector3

    @property
    def T(self) -> Array:
        return transform_from_origin(self.xyz, self.rpy)


class _Change(Section):
    nominal: _Origin
    correction: _Origin


class _Frame(_Origin):
    parent: str


class _Corrections(Section):
    version: Literal[1]
    joints: dict[str, _Change] = Field(default_factory=dict)
    frames: dict[str, _Frame] = Field(default_factory=dict)


def corrections_between(before: Robot, after: Robot) -> dict[str, Any]:
    """Return the file's content: calibrated origin = nominal · correction, and the links that are new."""
    joints, frames = {}, {}
    for name, joint in after.joints.items():
        old = before.joints.get(name)
        if old is None or old.parent != joint.parent or joint.child.startswith("autocalib_"):
            frames[joint.child] = {"parent": joint.parent, **origin_keys(joint.T_parent_joint)}
        elif not _same(old.T_parent_joint, joint.T_parent_joint):
            correction = invert(old.T_parent_joint) @ joint.T_parent_joint
            joints[name] = {"nominal": origin_keys(old.T_parent_joint), "correction": origin_keys(correction)}
    return {"version": 1, "joints": joints, "frames": frames}


def apply_corrections(content: object, path: Path, robot: Robot, *, force: bool = False) -> str:
    """Return the robot's URDF with the corrections. An origin that already has its correction is kept.

    An origin that is neither nominal nor calibrated is refused, or with `force` corrected from where it is.
    """
    corrections = validate(_Corrections, content, path)
    origins = {}
    for name, change in corrections.joints.items():
        if name not in robot.joints:
            raise InputError(path, f"{robot.source.name} has no joint '{name}'", suggest(name, robot.joints))
        origin = robot.joints[name].T_parent_joint
        if _same(origin, change.nominal.T @ change.correction.T):
            continue
        if not force and not _same(origin, change.nominal.T):
            cure = "Calibrate again; or, if the error is still the same, correct the new origin with --force."
            raise InputError(robot.source, f"the origin of '{name}' has changed since the calibration", cure)
        origins[name] = origin @ change.correction.T
    for frame in corrections.frames.values():
        if frame.parent not in robot.links:
            problem = f"{robot.source.name} has no link '{frame.parent}'"
            raise InputError(path, problem, suggest(frame.parent, robot.links))
    return edit_urdf(robot, origins, {name: (own.parent, own.T) for name, own in corrections.frames.items()})


def _same(T_a: Array, T_b: Array) -> bool:
    return bool(np.allclose(T_a, T_b, rtol=0, atol=_SAME))

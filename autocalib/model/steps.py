"""The steps that a path through the rig is made of, each with the twists by which it can move.

A turn about the axis ω through the point o is the twist (ω, o × ω); a shift along v is (0, v).
A rotation vector r turns about the columns of its left Jacobian: exp(r + dr) = exp(J(r) dr) exp(r).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from autocalib.geometry import (
    Array,
    cross,
    invert,
    left_jacobian,
    skew,
    transform_from_vector,
    transform_from_xyz_xyzw,
)
from autocalib.model.parameters import POSE_VALUES
from autocalib.robot.model import Joint

POSE_INPUTS = ("x", "y", "z", "qx", "qy", "qz", "qw")


@dataclass(frozen=True, eq=False)
class Setting:
    """What fixes a path's shape at n instants: values (P,), nuisance values (n, L), and inputs (n,).

    `effects` (n,) are by how much reported poses err.
    """

    shared: Array
    nuisance: Array
    inputs: Mapping[str, Array]
    effects: Mapping[str, Array] = field(default_factory=dict)


class Step:
    """A transform on a path. It is moved by shared `columns`, by `nuisance_columns` or by `inputs`."""

    columns: tuple[int, ...] = ()
    nuisance_columns: tuple[int, ...] = ()
    inputs: tuple[str, ...] = ()

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        """Return T_base_after, (4, 4) or (n, 4, 4)."""
        raise NotImplementedError

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:
        """Return (..., k, 6) twists in the base frame, one for each thing that moves this step."""
        raise NotImplementedError


class Fixed(Step):
    """A known transform."""

    def __init__(self, T_before_after: Array) -> None:
        self.T_before_after = T_before_after

    def advance(self, T_base_before: Array, setting: Setting) -> Array:  # noqa: ARG002
        return _times_constant(T_base_before, self.T_before_after)


class JointMotion(Step):
    """A joint's turn or slide."""

    def __init__(self, joint: Joint) -> None:
        self.joint, self.inputs = joint, (joint.name,)

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        T_base_after: Array = T_base_before @ self.joint.motion(setting.inputs[self.joint.name])
        return T_base_after

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:  # noqa: ARG002
        axis = (T_base_after.reshape(-1, 4)[:, :3] @ self.joint.axis).reshape(-1, 1, 4)[..., :3]
        if self.joint.is_prismatic:
            return np.concatenate([np.zeros_like(axis), axis], axis=-1)
        return np.concatenate([axis, cross(T_base_after[:, None, :3, 3], axis)], axis=-1)


class Correction(Step):
    """An unknown transform that all samples share: a translation, then a rotation vector."""

    def __init__(self, places: Array, estimated: Array) -> None:
        self.places, self._moving = places, np.flatnonzero(estimated[places])
        self.columns = tuple(places[self._moving])

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        return _times_constant(T_base_before, transform_from_vector(setting.shared[self.places]))

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:
        turns = left_jacobian(setting.shared[self.places[3:]])
        return _pose_twists(T_base_before, T_base_after, turns)[..., self._moving, :]


class FreePose(Step):
    """A transform that is unknown in each sample."""

    def __init__(self, first_column: int) -> None:
        self.nuisance_columns = tuple(range(first_column, first_column + 6))

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        T_base_after: Array = T_base_before @ transform_from_vector(
            setting.nuisance[:, self.nuisance_columns]
        )
        return T_base_after

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:
        return _pose_twists(
            T_base_before, T_base_after, left_jacobian(setting.nuisance[:, self.nuisance_columns[3:]])
        )


class GivenPose(Step):
    """A transform that a tracker reports. Like a joint's reading, it errs anew in each posture."""

    def __init__(self, target: str) -> None:
        self.inputs = tuple(f"{target}/{name}" for name in POSE_INPUTS)
        self.effects = tuple(f"{target}/{name}" for name in POSE_VALUES)

    def _pose(self, setting: Setting) -> Array:
        return np.stack([setting.inputs[name] for name in self.inputs], axis=-1)

    def _effect(self, setting: Setting) -> Array:
        if not setting.effects:
            return np.zeros(6)
        return np.stack([setting.effects[name] for name in self.effects], axis=-1)

    def _reported(self, T_base_after: Array, setting: Setting) -> Array:
        T_base_reported: Array = T_base_after @ invert(transform_from_vector(self._effect(setting)))
        return T_base_reported

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        T_base_reported = T_base_before @ transform_from_xyz_xyzw(self._pose(setting))
        T_base_after: Array = T_base_reported @ transform_from_vector(self._effect(setting))
        return T_base_after

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:
        xyzw = self._pose(setting)[:, 3:]
        xyz, w = xyzw[:, :3], xyzw[:, 3, None, None]
        turns = np.concatenate([w * np.eye(3) + skew(xyz), -xyz[:, :, None]], axis=2)
        turns *= 2 / np.sum(xyzw**2, axis=1)[:, None, None]
        return _pose_twists(T_base_before, self._reported(T_base_after, setting), turns)

    def effect_twists(self, T_base_after: Array, setting: Setting) -> Array:
        """Return the twists (n, 6, 6) of the `effects`."""
        turns = left_jacobian(self._effect(setting)[..., 3:])
        return _pose_twists(self._reported(T_base_after, setting), T_base_after, turns)


def _times_constant(T: Array, constant: Array) -> Array:
    # One large product is far quicker than n small ones.
    return (T.reshape(-1, 4) @ constant).reshape(T.shape)


def _pose_twists(T_base_before: Array, T_base_after: Array, turns: Array) -> Array:
    """Return the twists of three shifts along the axes before the step, and of turns (..., 3, k) after it."""
    R = T_base_before[..., :3, :3]
    axes = np.swapaxes(R @ turns, -1, -2)
    twists = np.zeros((*T_base_after.shape[:-2], 3 + turns.shape[-1], 6))
    twists[..., :3, 3:] = np.swapaxes(R, -1, -2)
    twists[..., 3:, :3] = axes
    twists[..., 3:, 3:] = cross(T_base_after[..., None, :3, 3], axes)
    return twists

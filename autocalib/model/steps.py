"""The steps that a path through the rig is made of, each with the twists by which it can move.

A turn about the axis ω through the point o is the twist (ω, o × ω); a shift along v is (0, v).
A rotation vector r turns about the columns of its left Jacobian: exp(r + dr) = exp(J(r) dr) exp(r).

Poses (n, 4, 4) and twists (n, k, 6) are stored with the instants side by side in memory, so `T.T` is
(column, row, n) and contiguous. numpy then works on long rows, several times as fast as on small matrices.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from autocalib.geometry import (
    Array,
    invert,
    left_jacobian,
    skew,
    transform_from_vector,
    transform_from_xyz_xyzw,
)
from autocalib.model.parameters import POSE_VALUES
from autocalib.robot.model import Joint

POSE_INPUTS = ("x", "y", "z", "qx", "qy", "qz", "qw")
_XYZ = np.arange(3)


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
        """Return twists (n or 1, k, 6) in the base frame, one for each thing that moves this step."""
        raise NotImplementedError


class Fixed(Step):
    """A known transform."""

    def __init__(self, T_before_after: Array) -> None:
        self.T_before_after = T_before_after

    def advance(self, T_base_before: Array, setting: Setting) -> Array:  # noqa: ARG002
        return _times_constant(T_base_before, self.T_before_after)


class JointMotion(Step):
    """A known transform that lays z on a joint's axis, then the joint's turn about z or slide along it."""

    def __init__(self, joint: Joint, T_before_axis: Array) -> None:
        self.joint, self.T_before_axis, self.inputs = joint, T_before_axis, (joint.name,)

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        q = setting.inputs[self.joint.name]
        columns = _times_constant(T_base_before, self.T_before_axis).T.reshape(4, 4, -1)
        if columns.shape[2] != len(q):
            columns = columns.repeat(len(q), axis=2)
        if self.joint.is_prismatic:
            columns[3] += q * columns[2]
        else:
            sine, versine = self.joint.motion_weights(q)
            x_and_y = columns[:2, :3]
            across = sine * x_and_y
            x_and_y *= 1 - versine
            x_and_y[0] += across[1]
            x_and_y[1] -= across[0]
        return columns.T

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:  # noqa: ARG002
        axis, origin = T_base_after.T[2:, :3, None]
        twists = np.zeros((6, *axis.shape[1:]))
        if self.joint.is_prismatic:
            twists[3:] = axis
        else:
            _set_turns(twists, axis, origin)
        return twists.T


class Correction(Step):
    """An unknown transform that all samples share: a translation, then a rotation vector."""

    def __init__(self, places: Array, estimated: Array) -> None:
        self.places, self.columns = places, tuple(places[estimated[places]])
        self._shifts, self._turns = (np.flatnonzero(estimated[part]) for part in (places[:3], places[3:]))

    def advance(self, T_base_before: Array, setting: Setting) -> Array:
        T_before_after, _ = _correction(*setting.shared[self.places].tolist())
        return _times_constant(T_base_before, T_before_after)

    def twists(self, T_base_before: Array, T_base_after: Array, setting: Setting) -> Array:
        _, turns = _correction(*setting.shared[self.places].tolist())
        return _pose_twists(T_base_before, T_base_after, turns[:, self._turns], self._shifts)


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


@lru_cache(maxsize=256)
def _correction(*values: float) -> tuple[Array, Array]:
    """Return six values' transform and its left Jacobian. Every chain through a mount asks for the same."""
    vector = np.array(values)
    return transform_from_vector(vector), left_jacobian(vector[3:])


def _times_constant(T: Array, constant: Array) -> Array:
    return (constant.T @ T.T.reshape(4, -1)).reshape(T.T.shape).T


def _pose_twists(T_base_before: Array, T_base_after: Array, turns: Array, shifts: Array = _XYZ) -> Array:
    """Return the twists of `shifts` along the axes before the step, and of turns (..., 3, k) after it."""
    directions = T_base_before.T[:3, :3].reshape(3, 3, -1)
    origins = T_base_after.T[3, :3].reshape(3, 1, -1)
    twists = np.zeros((6, len(shifts) + turns.shape[-1], origins.shape[2]))
    twists[3:, : len(shifts)] = directions[shifts].transpose(1, 0, 2)
    if turns.size:
        axes = np.einsum("crn,kcn->rkn", directions, turns.T.reshape(turns.shape[-1], 3, -1), order="C")
        _set_turns(twists[:, len(shifts) :], axes, origins)
    return twists.T


def _set_turns(twists: Array, axes: Array, origins: Array) -> None:
    """Write into `twists` (6, k, n) the turns (ω, o × ω) about `axes` (3, k, n) through `origins`."""
    twists[:3] = axes
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(origins[j] * axes[k], origins[k] * axes[j], out=twists[3 + i])

"""The chain from a sensor to what it sees, with its analytic derivatives.

Each unknown k on the chain moves all that follows it by a twist (ωₖ, vₖ) in the chain's base frame, so a
point p of the target moves by ∂p/∂xₖ = ωₖ × p + vₖ. Unknowns on the sensor's side count with the other sign.
A joint's error terms scale that joint's twist by their features. This is the space Jacobian of the product
of exponentials.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from autocalib.geometry import Array, apply, cross
from autocalib.model.rig import Path, Rig
from autocalib.model.steps import Correction, Fixed, FreePose, GivenPose, JointMotion, Setting, Step
from autocalib.model.trajectories import JointTrajectories
from autocalib.robot.joint_errors import JOINT_TERMS, LOAD_TERMS

_ROWS_FOR_A_PRODUCT = 30  # of one instant, from which a call of its own is quicker


@dataclass(frozen=True, eq=False)
class Posed:
    """A chain at n instants, in its base frame: the lowest frame that carries both of its ends.

    `twists` (n, K, 6) says how the target moves against the sensor for each of the chain's `columns`,
    then each of its `nuisance_columns`, then any effects that were given, and last for time. It is None
    unless asked for.
    """

    T_base_sensor: Array
    T_base_target: Array
    twists: Array | None

    @cached_property
    def T_sensor_target(self) -> Array:
        """The target's pose (n, 4, 4) as the sensor should see it."""
        sensor, target = self.T_base_sensor.T, self.T_base_target.T.copy()  # (column, row, n)
        target[3, :3] -= sensor[3, :3]
        target[:, :3] = np.einsum("rkn,ckn->crn", sensor[:3, :3], target[:, :3])
        return target.T

    def points(self, instants: Array, points_target: Array) -> Array:
        """Return points (N, 3) of the target in the sensor's frame, each at its instant (N,)."""
        return apply(at_instants(self.T_sensor_target, instants), points_target)

    def derive_points(self, instants: Array, points_target: Array, by_point: Array) -> Array:
        """Chain derivatives (N, D, 3) by those points onto the twists, giving (N, D, K)."""
        in_base = self._in_base(instants, by_point)
        lever = apply(at_instants(self.T_base_target, instants), points_target)
        by_twist = np.empty((*in_base.shape[:2], 6), order="F")
        by_twist[:, :, :3], by_twist[:, :, 3:] = cross(lever[:, None], in_base), in_base
        return self._onto_twists(instants, by_twist)

    def derive_turns(self, instants: Array, by_turn: Array) -> Array:
        """Chain derivatives (N, D, 3) by the target's turn, in the sensor's axes, onto the twists."""
        in_base = self._in_base(instants, by_turn)
        return self._onto_twists(instants, np.concatenate([in_base, np.zeros_like(in_base)], axis=2))

    @property
    def twists_in_target(self) -> Array:
        """The `twists` (n, K, 6) in the target's frame: (Rᵀω, Rᵀ(v + ω × p)) for T_base_target."""
        assert self.twists is not None
        R, origin = self.T_base_target[:, :3, :3], self.T_base_target[:, None, :3, 3]
        turns, shifts = self.twists[:, :, :3], self.twists[:, :, 3:]
        return np.concatenate([turns @ R, (shifts + cross(turns, origin)) @ R], axis=2)

    def _in_base(self, instants: Array, in_sensor: Array) -> Array:
        R_base_sensor = at_instants(self.T_base_sensor[:, :3, :3], instants)
        return np.asarray(np.einsum("...ij,...dj->...di", R_base_sensor, in_sensor, order="F"))

    def _onto_twists(self, instants: Array, by_twist: Array) -> Array:
        assert self.twists is not None
        starts = np.flatnonzero(instants[1:] != instants[:-1]) + 1
        if len(instants) < _ROWS_FOR_A_PRODUCT * (len(starts) + 1):
            twists = at_instants(self.twists, instants)
            return np.asarray(np.einsum("nds,nks->ndk", by_twist, twists, order="F"))
        # A board's corners share their instant, so one matrix product serves them all.
        J = np.empty((*by_twist.shape[:2], self.twists.shape[1]), order="F")
        source, target = by_twist.transpose(1, 2, 0), J.transpose(1, 2, 0)
        twists = np.ascontiguousarray(self.twists)
        for start, end in pairwise([0, *starts.tolist(), len(instants)]):
            np.matmul(twists[instants[start]], source[:, :, start:end], out=target[:, :, start:end])
        return J


def at_instants(array: Array, instants: Array) -> Array:
    """Return `array[instants]`, stored as the poses and twists of steps are. Do not write to it."""
    if len(instants) == len(array) and np.array_equal(instants, np.arange(len(array))):  # a row an instant
        return np.asfortranarray(array)
    return np.asarray(array.T.take(instants, axis=-1).T)


class Chain:
    """The steps between the ends of two paths, bound to the joints' trajectories.

    `readings` (M,) are those of the I `inputs`, and `features` (M,) those of the E joint error values.
    `coupling` (E, I) says how far each such value moves each input: mimic followers move with their drivers.
    `effects` names what errs anew in each posture: each joint with an encoder, then reported poses' axes.
    """

    def __init__(self, rig: Rig, trajectories: JointTrajectories, to_sensor: Path, to_target: Path) -> None:
        common = sum(1 for a, b in zip(to_sensor, to_target, strict=False) if a is b)
        self.rig, self.trajectories = rig, trajectories
        self.sensor_steps, self.target_steps = _merged(to_sensor[common:]), _merged(to_target[common:])
        steps = self.sensor_steps + self.target_steps
        self.inputs = [name for step in steps for name in step.inputs]
        self.free_poses = [step for step in steps if isinstance(step, FreePose)]

        shares = {name: self._shares(name) for name in rig.robot.joints}
        labels = {label for labels in JOINT_TERMS.values() for label in labels}
        errors = [
            p for p in rig.parameters.items if p.of_joint and p.label in labels and shares[p.owner].any()
        ]
        self.error_columns = np.array([rig.parameters.index[p.name] for p in errors], int)
        self.coupling = np.array([shares[p.owner] for p in errors]).reshape(len(errors), len(self.inputs))
        unread = [name for name in rig.angle_columns if shares[name].any()]
        self._angle_columns = [rig.angle_columns[name] for name in unread]
        self._angle_coupling = np.array([shares[name] for name in unread]).reshape(
            len(unread), len(self.inputs)
        )

        read = [name for name in self.inputs if name in rig.robot.joints and name not in rig.angle_columns]
        self._read_inputs = [self.inputs.index(name) for name in read]
        self.effects = read + [name for step in steps if isinstance(step, GivenPose) for name in step.effects]

        self.columns = np.array([*(c for step in steps for c in step.columns), *self.error_columns], int)
        self.nuisance_columns = np.array(
            [*(c for s in steps for c in s.nuisance_columns), *self._angle_columns], int
        )
        self.needs = [*self.inputs, *(f"{p.owner}/load" for p in errors if p.term in LOAD_TERMS)]
        self.missing = [name for name in self.inputs if name not in trajectories.readings]
        if self.missing:
            zero = np.zeros(len(trajectories.t))
            self.readings, self.features = [zero] * len(self.inputs), [zero] * len(errors)
        else:
            self.readings = [trajectories.readings[name] for name in self.inputs]
            self.features = [trajectories.feature(p.owner, p.label) for p in errors]

    @classmethod
    def between(cls, rig: Rig, trajectories: JointTrajectories, sensor: str, target: str) -> Chain:
        """Return the chain between two named mounts or links."""
        return cls(rig, trajectories, rig.path(sensor), rig.path(target))

    @property
    def signals(self) -> list[Array]:
        """The `readings`, then the `features`."""
        return self.readings + self.features

    def readings_at(self, t: Array) -> Array:
        """Return the inputs' readings (n, I) at times t (n,)."""
        return self.trajectories.values_at(self.readings, t)

    def _shares(self, joint: str) -> Array:
        shares = np.zeros(len(self.inputs))
        for column, name in enumerate(self.inputs):
            mimic = self.rig.robot.joints[name].mimic if name in self.rig.robot.joints else None
            shares[column] = mimic.multiplier if mimic and mimic.driver == joint else name == joint
        return shares

    def corrected(self, shared: Array, rows: Array) -> Array:
        """Return true joint positions (n, I) from `signals` (n, I + E); or their rates from rates."""
        count, by_feature = len(self.inputs), shared[self.error_columns] * self.coupling.T
        positions: Array = by_feature @ rows.T[count:]  # transposed, so that each input is one long row
        positions += rows.T[:count]
        return positions.T

    def pose(
        self, shared: Array, nuisance: Array, t: Array, *, derive: bool = False, effects: Array | None = None
    ) -> Posed:
        """Pose the chain at times t (n,), given values (P,), nuisance values (n, L) and effects (n, E)."""
        signals, places = _distinct(self.signals)  # all offsets have the same feature
        if derive:
            rows, rates = (table.T[places].T for table in self.trajectories.look_up(signals, t))
        else:
            rows = self.trajectories.values_at(signals, t).T[places].T
        setting = self._setting(shared, nuisance, rows, effects)
        moves: list[tuple[Step, Array]] = []
        by_pose_effects = []
        ends = []
        for sign, steps in ((-1, self.sensor_steps), (1, self.target_steps)):
            T_base_after = np.eye(4)
            for step, T_base_before, T_base_after in walk(steps, setting):
                if derive and (step.columns or step.nuisance_columns or step.inputs):
                    twists = step.twists(T_base_before, T_base_after, setting)
                    moves.append((step, twists if sign > 0 else -twists))
                if derive and isinstance(step, GivenPose):
                    by_pose_effects.append(sign * step.effect_twists(T_base_after, setting))
            ends.append(np.empty((len(t), 4, 4), order="F"))
            ends[-1][...] = T_base_after
        if not derive:
            return Posed(ends[0], ends[1], None)
        by_input = stack_twists([twists for step, twists in moves if step.inputs], len(t)).T  # (6, I, n)
        by_error = self.coupling @ by_input
        by_error *= rows.T[len(self.inputs) :]
        by_time = np.einsum("sin,in->sn", by_input, self.corrected(shared, rates).T)
        parts = [
            *(twists for step, twists in moves if step.columns),
            by_error.T,
            *(twists for step, twists in moves if step.nuisance_columns),
            (self._angle_coupling @ by_input).T,
            *([] if effects is None else [by_input.take(self._read_inputs, axis=1).T, *by_pose_effects]),
            by_time.T[:, None],
        ]
        return Posed(ends[0], ends[1], stack_twists(parts, len(t)))

    def _setting(self, shared: Array, nuisance: Array, rows: Array, effects: Array | None) -> Setting:
        positions, by_name = self.corrected(shared, rows).T, {}
        if self._angle_columns:
            positions += (nuisance[:, self._angle_columns] @ self._angle_coupling).T
        if effects is not None:
            positions[self._read_inputs] += effects.T[: len(self._read_inputs)]
            by_name = dict(zip(self.effects, effects.T, strict=True))
        return Setting(shared, nuisance, dict(zip(self.inputs, positions, strict=True)), by_name)


def walk(steps: Path, setting: Setting) -> Iterator[tuple[Step, Array, Array]]:
    """Yield each step with T_base_before and T_base_after."""
    T_base_before = np.eye(4)
    for step in steps:
        T_base_after = step.advance(T_base_before, setting)
        yield step, T_base_before, T_base_after
        T_base_before = T_base_after


def stack_twists(parts: list[Array], count: int) -> Array:
    """Join twists (n or 1, k, 6) into (n, K, 6), stored as those of steps are."""
    joined = np.empty((6, sum(part.shape[1] for part in parts), count)).T
    start = 0
    for part in parts:
        joined[:, start : start + part.shape[1]] = part
        start += part.shape[1]
    return joined


def _distinct(signals: list[Array]) -> tuple[list[Array], Array]:
    """Return each of the arrays once, and the place of each of `signals` among those."""
    distinct = {id(signal): signal for signal in signals}
    places = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), np.array([places[id(signal)] for signal in signals], int)


def _merged(steps: Path) -> Path:
    merged: list[Step] = []
    for step in steps:
        if isinstance(step, Correction) and not step.columns:
            continue
        if merged and isinstance(step, Fixed) and isinstance(merged[-1], Fixed):
            merged[-1] = Fixed(merged[-1].T_before_after @ step.T_before_after)
        elif merged and isinstance(step, JointMotion) and isinstance(merged[-1], Fixed):
            merged[-1] = JointMotion(step.joint, merged[-1].T_before_after @ step.T_before_axis)
        else:
            merged.append(step)
    return tuple(merged)

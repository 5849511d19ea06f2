"""Wheel odometry against a laser or motion capture, which measures how something on the base has moved.

    T_before_after = T_mount_base · (the arcs that the wheels drove) · T_base_mount

Source: Censi, Franchi, Marchionni and Oriolo, "Simultaneous Calibration of Odometry and Sensor Parameters for
Mobile Robots" (2013), here for poses in 3D and with a latency.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import (
    Array,
    cross,
    invert,
    left_jacobian,
    nearest_rotation,
    rotate,
    transform,
    transform_from_xyz_xyzw,
    vector_from_rotation,
    vector_from_transform,
)
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind, Quantity
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.model.priors import BASE_VALUES
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.model import Series, Stream, TableKind
from autocalib.robot.odometry import chords, planar_transform, steps_of

_INTERVAL = 1.0  # s between the tracker's poses that are compared
_ARCS = 16  # into which a timed interval is cut
_STILL = 1e-3  # m of wheel travel; standing still says nothing, and would make the noise look small
_PLANAR = [0, 1, 5]
_SHIFT = Quantity(
    name="shift",
    unit="m",
    size=3,
    typical_noise=2e-3,
    tolerance=0.015,
    noise_per_axis=True,
    verify_floor=1e-3,
)
_TURN = Quantity(
    name="turn",
    unit="rad",
    size=3,
    typical_noise=3e-3,
    tolerance=0.03,
    noise_per_axis=True,
    verify_floor=2e-3,
)


class WheelChain(Chain):
    """From the motion centre to a mount. `wheels` (2, M) holds the left and right side's readings."""

    def __init__(self, rig: Rig, trajectories: JointTrajectories, mount: str) -> None:
        base = rig.config.base
        if base is None or rig.mounts[mount].link is None:
            cure = "Add the section 'base', and put it on a link."
            raise InputError(rig.config.path, f"'{mount}' is not on a wheeled base", cure)
        super().__init__(rig, trajectories, rig.link_paths[base.frame], rig.path(mount))
        self.base, self.mount = base, mount
        self.needs += base.wheels
        self.missing += [name for name in base.wheels if name not in trajectories.readings]
        self.wheels = np.zeros((2, len(trajectories.t)))
        for side, names in enumerate(() if self.missing else (base.left_wheel, base.right_wheel)):
            self.wheels[side] = np.mean([trajectories.readings[name] for name in names], axis=0)


class WheelOdometry(Measurement):
    """Only motions count, so odometry's drift does not. A laser measures the part in its own plane."""

    is_signal = True
    advice = "Drive straight, on curves and on the spot, at changing speeds. Driving reveals no height."
    chain: WheelChain

    def __init__(self, stream: Stream, chain: WheelChain, starts: Array, ends: Array, T_seen: Array) -> None:
        self._axes = _PLANAR if stream.kind == "motions" else list(range(6))
        super().__init__(stream, chain, ends, vector_from_transform(T_seen)[:, self._axes])
        self._R_seen = T_seen[:, :3, :3]
        self._ticks = np.linspace(starts, ends, 2 if chain.trajectories.at_rest else _ARCS + 1, axis=1)
        self._time_column = self.rig.parameters.index[f"{stream.sensor}.time_offset"]
        self._base_columns = self.rig.parameters.columns("base", BASE_VALUES)
        self.columns = np.array([*self._base_columns, self._time_column, *chain.columns], int)
        shifts = sum(axis < 3 for axis in self._axes)
        self.quantities = (replace(_SHIFT, size=shifts), replace(_TURN, size=len(self._axes) - shifts))

    @classmethod
    def applies(cls, rig: Rig, stream: Stream, *, at_rest: bool) -> bool:  # noqa: ARG003
        is_in_the_room = rig.mounts[stream.sensor].link is None
        return stream.kind == "motions" or (rig.config.base is not None and is_in_the_room)

    @classmethod
    def chain_for(cls, rig: Rig, trajectories: JointTrajectories, stream: Stream) -> Chain:
        return WheelChain(rig, trajectories, stream.target or stream.sensor)

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        assert isinstance(chain, WheelChain)
        trajectories, source = chain.trajectories, chain.rig.config.path
        if stream.kind == "points":
            problem = (
                f"'{stream.sensor}' gives only the position of '{stream.target}', which rides on the base"
            )
            raise InputError(source, problem, "Record its whole pose, and make it a 'type: body'.")
        if stream.kind == "motions" and (series.values[:, 3] <= 0).any():
            problem = f"a motion of '{stream.sensor}' has a duration that is not positive"
            raise InputError("motions.csv", problem, "Give how long before 't' the motion began, in s.")
        starts, ends, T_seen = (_given if stream.kind == "motions" else _tracked)(
            series, trajectories.at_rest
        )
        delay = 0.0 if trajectories.at_rest else chain.rig.config.sensors[stream.sensor].time_offset
        ticks = np.linspace(starts, ends, _ARCS + 1, axis=1).ravel() + delay
        ticks = np.round(ticks).clip(0) if trajectories.at_rest else ticks
        known = trajectories.covers(chain.needs, ticks).reshape(-1, _ARCS + 1).all(axis=1)
        wheels = trajectories.values_at(chain.wheels, ticks).reshape(-1, _ARCS + 1, 2)
        used = known & (starts < ends) & (np.ptp(wheels, axis=1).max(axis=1) * chain.base.radius > _STILL)
        used &= used.sum() > 1
        return cls(stream, chain, starts[used], ends[used], T_seen[used])

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed, rows = self._pose(values, derive=derive), np.arange(len(self.t))
        T = posed.T_sensor_target
        turn = vector_from_rotation(T[:, :3, :3] @ self._R_seen.transpose(0, 2, 1))
        shifts = self.quantities[0].size
        residual = np.hstack([T[:, :3, 3], turn])[:, self._axes]
        residual[:, :shifts] -= self.measured[:, :shifts]
        if not derive:
            return Evaluation(residual)
        by_shift = posed.derive_points(rows, np.zeros(3), np.eye(3))
        by_turn = posed.derive_turns(rows, np.linalg.inv(left_jacobian(turn)))
        return Evaluation(residual, np.concatenate([by_shift, by_turn], axis=1)[:, self._axes])

    def guesses(self, values: Values) -> Iterator[Values]:
        """Turn the mount so that it sees the turns about the same axis, and the travel the same way."""
        predicted = vector_from_transform(self._pose(values).T_sensor_target)
        seen = np.zeros_like(predicted)
        seen[:, self._axes] = self.measured
        seen, predicted = (_bounded(vectors.reshape(-1, 2, 3)) for vectors in (seen, predicted))
        straightness = 1 - np.linalg.norm(predicted[:, 1], axis=1)
        agreement = (predicted[:, 0] * straightness[:, None] ** 4).T @ seen[:, 0]
        R_old_new = nearest_rotation(agreement + predicted[:, 1].T @ seen[:, 1])
        yield moved(self.rig, values, self.chain.mount, transform(R_old_new, np.zeros(3)))

    def _pose(self, values: Values, *, derive: bool = False) -> Posed:
        """Return the mount before and after each interval, in the base's frame before it."""
        trajectories = self.chain.trajectories
        ticks = self._ticks + (0.0 if trajectories.at_rest else values.shared[self._time_column])
        wheels, rates = (
            np.diff(part.reshape(*ticks.shape, 2), axis=1)
            for part in trajectories.look_up(self.chain.wheels, ticks.ravel())
        )
        radii, track = values.shared[self._base_columns[:2]], float(values.shared[self._base_columns[2]])
        distances, turns = steps_of(wheels, radii, track)
        T_start_end = planar_transform(chords(distances, turns).sum(axis=1), turns.sum(axis=1))
        nuisance = np.zeros((len(ticks), self.rig.nuisance_size))
        before, after = (
            self.chain.pose(values.shared, nuisance, ticks[:, i], derive=derive) for i in (0, -1)
        )
        T_start_before, T_start_after = before.T_sensor_target, T_start_end @ after.T_sensor_target
        if before.twists is None or after.twists is None:
            return Posed(T_start_before, T_start_after, None)
        on_base = _adjoint(T_start_end @ invert(after.T_base_sensor), after.twists)
        on_base -= _adjoint(invert(before.T_base_sensor), before.twists)
        changes = [
            *(steps_of(wheels, side, track) for side in np.eye(2)),
            (np.zeros_like(turns), -turns / track),
            steps_of(rates, radii, track),
        ]
        rolled = np.stack([_twist(distances, turns, *change) for change in changes], axis=1)
        rolled[:, -1] += on_base[:, -1]
        return Posed(T_start_before, T_start_after, np.concatenate([rolled, on_base[:, :-1]], axis=1))


def _given(series: Series, at_rest: bool) -> tuple[Array, Array, Array]:
    """Return the starts (N,), ends (N,) and motions (N, 4, 4) of a table of motions."""
    x, y, yaw, duration = series.values.T
    previous = series.t - 1 if at_rest else np.concatenate([series.t[:1], series.t[:-1]])
    starts = previous if at_rest else np.where(np.isnan(duration), previous, series.t - duration)
    return np.where(at_rest & (starts < 0), series.t, starts), series.t, planar_transform(x + 1j * y, yaw)


def _tracked(series: Series, at_rest: bool) -> tuple[Array, Array, Array]:
    """The same for a tracker's poses. A gap in them is not bridged."""
    step = 1.0 if at_rest else _INTERVAL
    series = series[np.unique((series.t - series.t[0]) // step, return_index=True)[1]]
    T_room_body = transform_from_xyz_xyzw(series.values)
    ends = series.t[1:]
    starts = np.where(np.diff(series.t) < (1.5 if at_rest else 3) * step, series.t[:-1], ends)
    return starts, ends, invert(T_room_body[:-1]) @ T_room_body[1:]


def _twist(distances: Array, turns: Array, more_distance: Array, more_turn: Array) -> Array:
    """Return the twist (N, 6) of the end of arcs (N, K), in their start's frame, as the arcs change."""
    steps = chords(distances, turns)
    half = np.where(np.abs(turns) < 1e-4, 1e-4, turns) / 2
    shortening = (1 / np.tan(half) - 1 / half) / 2  # the slope of log(chord / arc)
    swing = np.cumsum(more_turn, axis=1) - more_turn / 2
    shift = (chords(more_distance, turns) + steps * (shortening * more_turn + 1j * swing)).sum(axis=1)
    twist = np.zeros((len(turns), 6))
    twist[:, 2] = more_turn.sum(axis=1)
    at_origin = shift - 1j * twist[:, 2] * steps.sum(axis=1)
    twist[:, 3], twist[:, 4] = at_origin.real, at_origin.imag
    return twist


def _adjoint(T_a_b: Array, twists_b: Array) -> Array:
    """Return Ad(T_a_b) · twists (n, K, 6): the same motions in frame a."""
    R = T_a_b[:, None, :3, :3]
    angular = rotate(R, twists_b[..., :3])
    linear = rotate(R, twists_b[..., 3:]) + cross(T_a_b[:, None, :3, 3], angular)
    return np.concatenate([angular, linear], axis=-1)


def _bounded(vectors: Array) -> Array:
    """Scale vectors (N, 2, 3) so that those of each kind are at most 1 long, and no outlier stands out."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    scaled: Array = vectors / np.maximum(lengths, np.quantile(lengths, 0.8, axis=0) + 1e-9)
    return scaled


MOTIONS = MeasurementKind(
    table=TableKind(
        sensor_column="laser", has_target=False, columns=("x", "y", "yaw", "duration"), optional=("duration",)
    ),
    section="lasers",
    models=(WheelOdometry,),
    quantities=(_SHIFT, _TURN),
    steady=False,
)

"""An IMU on a free rig reads the spline's derivatives.

At r from the first IMU, and turned by R_first_own:

    ω_own = R_own_first ω,    force = R_own_first (Rᵀ (p̈ − g) + α × r + ω × (ω × r))
    residual = (gyroscope(ω_own), accelerometer(force)) + walk(t) − reading

Source: Rehder, Nikolic, Schneider, Hinzmann and Siegwart, "Extending Kalibr" (ICRA 2016).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.continuous.spline import Motion, by_shifts
from autocalib.estimation.continuous.state import Derivatives, Layout, State
from autocalib.geometry import Array, cross, rotate, skew
from autocalib.measurements.imu.accelerometer import Accelerometer, imu_columns
from autocalib.measurements.imu.gyroscope import Gyroscope
from autocalib.model.chain import Chain, Posed
from autocalib.recording.model import Stream

_INSTANT = 1e-5  # s, for a derivative by time


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """The `number`th IMU's `values` (N, 6) in rad/s and m/s², at the stamps `t` (N,), `period` apart.

    `chain` leads to it from the first IMU, which is named `first`, and has no joint.
    """

    stream: Stream
    chain: Chain
    first: str
    number: int
    period: float
    t: Array
    values: Array

    def only(self, rows: Array) -> Readings:
        return replace(self, t=self.t[rows], values=self.values[rows])

    def delay(self, shared: Array) -> float:
        """Return what to add to a stamp to get the first IMU's."""
        own, first = shared[self._time_places]
        return float(own - first)

    def pose(self, shared: Array, *, derive: bool = False) -> Posed:
        return self.chain.pose(
            shared, np.zeros((1, self.chain.rig.nuisance_size)), np.zeros(1), derive=derive
        )

    def residual(self, state: State, later: float = 0.0) -> Array:
        t = self.t + self.delay(state.shared) + later
        motion, T_first_own = state.spline.at(t), self.pose(state.shared).T_sensor_target[0]
        force = self._gravity_and_acceleration(state, motion)
        if self.number:
            force = force + _of_turning(motion, T_first_own[:3, 3])
        rig, imu, R = self.chain.rig, self.stream.sensor, T_first_own[:3, :3]
        gyro = Gyroscope(rig, imu).read(state.shared, motion.angular_velocity @ R)[0]
        accel = Accelerometer(rig, imu).read(state.shared, force @ R)[0]
        knots, weights = walk_weights(state, t)
        walk = np.einsum("ni,nij->nj", weights, state.walks[knots, self.number])
        return np.asarray(np.hstack([gyro, accel]) + walk - self.values)

    def linearise(self, state: State, layout: Layout) -> tuple[Array, Derivatives]:
        rig, imu, count = self.chain.rig, self.stream.sensor, len(self.t)
        t = self.t + self.delay(state.shared)
        motion, posed = state.spline.at(t), self.pose(state.shared, derive=True)
        R, lever = posed.T_sensor_target[0, :3, :3], posed.T_sensor_target[0, :3, 3]
        omega, at_first = motion.angular_velocity, self._gravity_and_acceleration(state, motion)
        force = at_first + _of_turning(motion, lever)
        gyroscope, accelerometer = Gyroscope(rig, imu), Accelerometer(rig, imu)
        _, by_rate, by_gyroscope = gyroscope.read(state.shared, omega @ R)
        _, by_force, by_accelerometer = accelerometer.read(state.shared, force @ R)
        by_rate, by_force = by_rate @ R.T, by_force @ R.T  # now in the first IMU's axes

        force_by_turns = skew(at_first) @ motion.attitude_by_turns
        if self.number:
            by_omega = -skew(cross(omega, lever)) - skew(omega) @ skew(lever)
            force_by_turns += by_omega @ motion.angular_velocity_by_turns
            force_by_turns -= skew(lever) @ motion.angular_acceleration_by_turns
        by_acceleration = _below(by_force @ motion.R.swapaxes(1, 2))
        knots, weights = walk_weights(state, t)
        local = [
            by_shifts(by_acceleration, motion.weights(2)),
            np.concatenate([by_rate @ motion.angular_velocity_by_turns, by_force @ force_by_turns], axis=1),
            np.tile(np.eye(6), 2) * weights.repeat(6, axis=1)[:, None],
        ]
        keys = motion.segment * len(state.walk_times) + knots[:, 0]
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        walk_columns = layout.walks[knots[first], self.number].reshape(-1, 12)

        residual = self.residual(state)
        shared = [np.pad(by_gyroscope, ((0, 0), (0, 3), (0, 0))), _below(by_accelerometer), -by_acceleration]
        places = [gyroscope.columns, accelerometer.columns, imu_columns(rig, self.first, "gravity")]
        if self.number:
            always = np.zeros(count, int)
            by_lever = by_force @ (skew(motion.angular_acceleration) + skew(omega) @ skew(omega))
            by_turn = np.concatenate([by_rate @ skew(omega), by_force @ skew(force)], axis=1)
            by_chain = posed.derive_points(always, np.zeros((count, 3)), _below(by_lever))
            by_chain += posed.derive_turns(always, by_turn)
            by_time = (self.residual(state, _INSTANT) - self.residual(state, -_INSTANT)) / (2 * _INSTANT)
            shared += [by_chain[:, :, :-1], np.stack([by_time, -by_time], axis=2)]
            places += [self.chain.columns, self._time_places]
        return residual, Derivatives(
            local=np.concatenate(local, axis=2),
            group=group,
            columns=np.hstack([layout.control_columns(motion.controls[first]), walk_columns]),
            shared=np.concatenate(shared, axis=2),
            places=np.concatenate(places),
        )

    def _gravity_and_acceleration(self, state: State, motion: Motion) -> Array:
        gravity = state.shared[imu_columns(self.chain.rig, self.first, "gravity")]
        return rotate(motion.R.swapaxes(1, 2), motion.position(2) - gravity)

    @property
    def _time_places(self) -> Array:
        index = self.chain.rig.parameters.index
        return np.array([index[f"{name}.time_offset"] for name in (self.stream.sensor, self.first)])


def walk_weights(state: State, t: Array) -> tuple[Array, Array]:
    """Return the two knots (N, 2) of the biases' walk around each time, and their weights (N, 2)."""
    times = state.walk_times
    place = (t - times[0]) / (times[1] - times[0])
    before = np.clip(np.floor(place).astype(int), 0, len(times) - 2)
    return before[:, None] + [0, 1], np.column_stack([1 - (place - before), place - before])


def _of_turning(motion: Motion, lever: Array) -> Array:
    omega = motion.angular_velocity
    return np.asarray(cross(motion.angular_acceleration, lever) + cross(omega, cross(omega, lever)))


def _below(of_accelerometer: Array) -> Array:
    """Put the gyroscope's three rows of zeros above derivatives (N, 3, k)."""
    return np.pad(of_accelerometer, ((0, 0), (3, 0), (0, 0)))

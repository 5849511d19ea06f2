"""An IMU at rest reads gravity, and its gyroscope's bias.

    r = (gyro_bias − ω,  accelerometer(−R_imu_level · gravity) − a)

Source: Birbach's thesis, section 3.3.1.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.finding import Finding
from autocalib.geometry import (
    Array,
    cross,
    invert,
    nearest_rotation,
    rotation_from_vector,
    skew,
    transform,
)
from autocalib.measurements.imu.accelerometer import (
    AXES_CURE,
    Accelerometer,
    accelerometer_fault,
    imu_columns,
    imu_quantities,
)
from autocalib.measurements.measurement import Evaluation, Measurement, Observation
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.model import Series, Stream

_WINDOW = 1.0  # s of rest that make one sample


class ImuAtRest(Observation):
    """Force = −R_imu_level · gravity, where `level` is the robot's root or a levelled target."""

    misfit_cure = AXES_CURE

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        rig, imu = chain.rig, stream.sensor
        self._accelerometer = Accelerometer(rig, imu)
        self._gravity, self._gyro_bias = imu_columns(rig, imu, "gravity"), imu_columns(rig, imu, "gyro_bias")
        self._has_gyro = "gyro_bias" in rig.config.imus[imu].estimate and not np.isnan(series.values).any()
        measured = np.hstack([series.values[:, :3], series.values[:, 3:] / self._accelerometer.unit])
        own = np.concatenate([self._gyro_bias, self._gravity, self._accelerometer.columns])
        super().__init__(stream, chain, series.t, measured[:, 0 if self._has_gyro else 3 :], own)
        self.quantities = imu_quantities(has_gyro=self._has_gyro, noise_per_axis=False)

    @classmethod
    def chain_for(cls, rig: Rig, trajectories: JointTrajectories, stream: Stream) -> Chain:
        level = rig.config.imus[stream.sensor].level
        return Chain(rig, trajectories, rig.path(stream.sensor), rig.path(level) if level else ())

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series if chain.trajectories.at_rest else resting_means(series))

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed = self.pose(values, derive=derive)
        R_imu_level = posed.T_sensor_target[self.instant_of, :3, :3]
        force = -R_imu_level @ values.shared[self._gravity]
        accel, by_force, by_accelerometer = self._accelerometer.read(values.shared, force)
        first = 0 if self._has_gyro else 3
        predicted = np.hstack([np.broadcast_to(values.shared[self._gyro_bias], force.shape), accel])
        if not derive:
            return Evaluation(predicted[:, first:] - self.measured)
        by_twist = posed.derive_turns(self.instant_of, -by_force @ skew(force))
        J = self.ordered(by_twist, np.zeros_like(R_imu_level), -by_force @ R_imu_level, by_accelerometer)
        J = np.concatenate([np.broadcast_to(np.eye(3, J.shape[2]), J.shape), J], axis=1)
        return Evaluation(predicted[:, first:] - self.measured, J[:, first:])

    def fault(self, series: Series) -> Finding | None:
        return accelerometer_fault(self.rig, self.stream.sensor, series.values[:, 3:])

    def _forces(self, values: Values) -> tuple[Array, Array, Array]:
        """Return the present T_imu_level, the force that it predicts, and the measured force."""
        T_imu_level = self.pose(values).T_sensor_target[self.instant_of]
        predicted = -T_imu_level[:, :3, :3] @ values.shared[self._gravity]
        return T_imu_level, predicted, self._accelerometer.force(values.shared, self.measured[:, -3:])

    def observed_poses(self, values: Values) -> tuple[Array, Array]:
        if self.rig.mounts[self.stream.sensor].link is not None:
            return super().observed_poses(values)
        T_imu_level, predicted, measured = self._forces(values)
        axis = cross(predicted, measured) + np.array([1e-9, 0, 0])  # any axis will do for a half turn
        length = np.linalg.norm(axis, axis=1, keepdims=True)
        angle = np.arctan2(length, np.sum(predicted * measured, axis=1, keepdims=True))
        tilted = transform(rotation_from_vector(axis / length * angle), np.zeros(3)) @ T_imu_level
        instants, rows = np.unique(self.instant_of, return_index=True)
        return instants, tilted[rows]

    def guesses(self, values: Values) -> Iterator[Values]:
        _, predicted, measured = self._forces(values)
        T_new_old = transform(nearest_rotation(measured.T @ predicted + np.eye(3)), np.zeros(3))
        yield moved(self.rig, values, self.stream.sensor, invert(T_new_old))


def resting_means(series: Series) -> Series:
    """Return the mean of each second in which an IMU that is turned by hand lay still."""
    window = ((series.t - series.t[0]) // _WINDOW).astype(int)
    starts = np.flatnonzero(np.diff(window, prepend=-1))
    counts = np.diff(starts, append=len(window))
    table = np.column_stack([series.t, series.values])
    means = np.add.reduceat(table, starts) / counts[:, None]
    deviations = (table - np.repeat(means, counts, axis=0))[:, -3:]
    variances = np.add.reduceat(np.sum(deviations**2, axis=1), starts) / counts
    is_full = counts >= 0.8 * np.median(counts)
    still = is_full & (variances <= 2 * np.quantile(variances[is_full], 0.15))
    return Series(means[still, 0], means[still, 1:])

"""The IMU's entry in the registry."""

from __future__ import annotations

from autocalib.measurements.imu.accelerometer import imu_quantities
from autocalib.measurements.imu.at_rest import ImuAtRest
from autocalib.measurements.imu.moving import MovingImu
from autocalib.measurements.measurement import MeasurementKind
from autocalib.recording.model import TableKind

IMU = MeasurementKind(
    table=TableKind(
        sensor_column="imu",
        has_target=False,
        columns=("wx", "wy", "wz", "ax", "ay", "az"),
        optional=("wx", "wy", "wz"),
    ),
    section="imus",
    models=(MovingImu, ImuAtRest),
    quantities=imu_quantities(has_gyro=True, noise_per_axis=False),
    noun="readings",
)

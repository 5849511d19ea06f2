"""A gyroscope's own errors: reading = M · ω + bias, with the scales on M's diagonal.

The accelerometer defines the IMU's axes, so all six of M's other entries can be misalignments.
"""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array
from autocalib.measurements.imu.accelerometer import imu_columns
from autocalib.model.rig import Rig

_ROWS, _COLUMNS = np.array([(0, 1, 2, 0, 0, 1, 1, 2, 2), (0, 1, 2, 1, 2, 0, 2, 0, 1)])


class Gyroscope:
    """Maps angular velocity to readings, in rad/s."""

    def __init__(self, rig: Rig, imu: str) -> None:
        self.columns = imu_columns(rig, imu, "gyro_bias", "gyro_scale", "gyro_misalignment")

    def read(self, shared: Array, rate: Array) -> tuple[Array, Array, Array]:
        """Return readings (N, 3) for rates, and derivatives by rate (3, 3) and `columns` (N, 3, 12)."""
        own = shared[self.columns]
        M = np.empty((3, 3))
        M[_ROWS, _COLUMNS] = own[3:]
        by_value = np.zeros((len(rate), 3, 12))
        by_value[:, :, :3] = np.eye(3)
        by_value[:, _ROWS, 3 + np.arange(9)] = rate[:, _COLUMNS]
        return rate @ M.T + own[:3], M, by_value

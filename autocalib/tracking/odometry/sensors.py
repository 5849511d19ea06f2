"""A calibration as odometry uses it: one IMU, and the cameras that it carries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, invert
from autocalib.measurements.imu.accelerometer import Accelerometer, imu_columns
from autocalib.measurements.imu.gyroscope import Gyroscope
from autocalib.model.chain import Chain
from autocalib.model.priors import IMU_NOISE
from autocalib.model.trajectories import JointTrajectories
from autocalib.tracking.calibrated import CalibratedRig


class Sensors:
    """The config's first IMU, and the `cameras` that are fixed to it or on `joints` without encoders.

    `notes` names the cameras that were left out. `densities` and `walks` (6,) are the IMU's noise.
    """

    def __init__(self, calibrated: CalibratedRig, cameras: Sequence[str] = ()) -> None:
        self.calibrated = calibrated
        rig, values, config = calibrated.rig, calibrated.values, calibrated.rig.config
        if not config.imus or not config.cameras:
            raise InputError(config.path, "lacks an IMU or a camera", "Odometry needs both: add the section.")
        for name in (name for name in cameras if name not in config.cameras):
            raise InputError(config.path, f"has no camera '{name}'", suggest(name, config.cameras))
        self.imu = next(iter(config.imus))
        at_zero = JointTrajectories(np.zeros(1), True, dict.fromkeys(rig.robot.joints, np.zeros(1)), {})
        chains = {name: Chain.between(rig, at_zero, name, self.imu) for name in cameras or config.cameras}
        self._chains = {name: own for name, own in chains.items() if not own.effects and not own.free_poses}
        cure = "For a joint between them, give 'estimate: [angle]': odometry reads no encoders."
        self.notes = [
            f"'{name}' moves against '{self.imu}', and was left out. {cure}"
            for name in chains
            if name not in self._chains
        ]
        if all(len(chain.nuisance_columns) for chain in self._chains.values()):
            cure = "Odometry needs one such camera. It reads no encoders."
            raise InputError(config.path, f"no camera is fixed to the IMU '{self.imu}'", cure)
        self.cameras = sorted(self._chains, key=lambda name: len(self._chains[name].nuisance_columns))
        self._angle_columns = np.unique(
            np.concatenate([own.nuisance_columns for own in self._chains.values()])
        )
        self.joints = [name for name, column in rig.angle_columns.items() if column in self._angle_columns]
        self.lenses = {name: rig.lens(name, values) for name in self.cameras}

        noise = values[rig.parameters.columns(self.imu, list(IMU_NOISE))]
        self.densities, self.walks = noise[:2].repeat(3), noise[2:].repeat(3)
        self.gravity = np.array([0, 0, -np.linalg.norm(config.gravity)])
        self._accelerometer = Accelerometer(rig, self.imu)
        self._gyro_bias = values[imu_columns(rig, self.imu, "gyro_bias")]
        self._rate_by_reading = np.linalg.inv(Gyroscope(rig, self.imu).read(values, np.zeros((1, 3)))[1])
        self._fixed = {name: self._pose(name, np.zeros((1, len(self.joints)))) for name in self.cameras}

    def corrected(self, readings: Array) -> Array:
        """Return angular velocity and specific force (N, 6) for raw readings (N, 6)."""
        rates = (readings[:, :3] - self._gyro_bias) @ self._rate_by_reading.T
        force = self._accelerometer.force(self.calibrated.values, readings[:, 3:] / self._accelerometer.unit)
        return np.hstack([rates, force])

    def camera_poses(self, angles: Array) -> tuple[Array, Array]:
        """Return T_imu_camera (n, C, 4, 4) for angles (n, A), and the angles' twists (n, C, A, 6).

        A twist says how the IMU's frame moves, in its own axes, if the camera stays.
        """
        poses = np.empty((len(angles), len(self.cameras), 4, 4))
        twists = np.empty((len(angles), len(self.cameras), len(self.joints), 6))
        for number, name in enumerate(self.cameras):
            moves = len(self._chains[name].nuisance_columns)
            poses[:, number], twists[:, number] = self._pose(name, angles) if moves else self._fixed[name]
        return poses, twists

    def _pose(self, camera: str, angles: Array) -> tuple[Array, Array]:
        chain = self._chains[camera]
        nuisance = np.zeros((len(angles), chain.rig.nuisance_size))
        nuisance[:, self._angle_columns] = angles
        posed = chain.pose(self.calibrated.values, nuisance, np.zeros(len(angles)), derive=True)
        twists = np.zeros((len(angles), len(self.joints), 6))
        own = np.searchsorted(self._angle_columns, chain.nuisance_columns)
        twists[:, own] = posed.twists_in_target[:, len(chain.columns) : -1]
        return invert(posed.T_sensor_target), twists

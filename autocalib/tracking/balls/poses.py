"""Where a calibrated robot's sensors are in the world, from its joints or its IMU.

The world's origin is the root link's first position; z is up, and x is that link's first heading.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, cross, invert, skew, transform
from autocalib.results.joint_correction import JointCorrection
from autocalib.tracking.balls.inertial import InertialPose
from autocalib.tracking.calibrated import CalibratedRig

POSE_SOURCES = ("auto", "joints", "imu")


class JointState(NamedTuple):
    """Raw readings and efforts by joint."""

    positions: Mapping[str, float]
    efforts: Mapping[str, float]


def joints_above(calibrated: CalibratedRig, sensor: str) -> set[str]:
    """Return the joints whose readings place a sensor in the root link."""
    link = calibrated.rig.mounts[sensor].link
    joints = calibrated.rig.robot.joints_to(link) if link else []
    return {joint.mimic.driver if joint.mimic else joint.name for joint in joints if joint.is_movable}


def choose_imu(
    calibrated: CalibratedRig, source: str, imus: Collection[str], joints: Collection[str]
) -> str | None:
    """Return which of the `imus` with data gives the pose, or None if the root link is taken to stand still.

    `auto` takes an IMU unless the `joints` with data tell its motion.
    """
    config = calibrated.rig.config
    if source not in POSE_SOURCES:
        raise InputError("head pose", f"'{source}' is not known", f"Use one of: {', '.join(POSE_SOURCES)}.")
    imus = [imu for imu in config.imus if imu in imus]
    if source == "imu" and not imus:
        cure = "Add it under 'imus' and record it, or take the head's pose from the joints."
        raise InputError(config.path, "no IMU has gyroscope readings", cure)
    for imu in imus if source != "joints" else ():
        above = joints_above(calibrated, imu)
        if source == "imu" or not above or not above <= set(joints):
            return imu
    return None


class SensorPoses:
    """Places sensors through the joints: from `imu`, which is followed, or else from a still root link."""

    def __init__(self, calibrated: CalibratedRig, imu: str | None) -> None:
        self.imu = imu
        self.inertial = InertialPose()
        self._calibrated, self._rig = calibrated, calibrated.rig
        self._correction = JointCorrection(self._rig, calibrated.values, calibrated.torque_sources)
        self._rigid: dict[str, Array] = {}
        self._T_imu_root: Array | None = None
        self._T_world_root = _levelling(np.eye(4), -self._gravity_in_root())
        self._imu_position, self._covariance = np.zeros(3), np.zeros((6, 6))
        self._to_si, self._imu_bias = np.eye(6), np.zeros(6)
        if imu:
            # reading = diag(scale) M force + bias, with M unit upper triangular
            M = np.eye(3)
            M[np.triu_indices(3, 1)] = calibrated.vector(f"{imu}.accel_misalignment", ("xy", "xz", "yz"))
            self._to_si[3:, 3:] = np.linalg.inv(calibrated.vector(f"{imu}.accel_scale")[:, None] * M)
            self._imu_bias = np.append(*(calibrated.vector(f"{imu}.{k}_bias") for k in ("gyro", "accel")))

    def needed_joints(self, sensor: str) -> set[str]:
        """Return the joints without whose readings a sensor cannot be placed."""
        own = joints_above(self._calibrated, sensor)
        return own ^ joints_above(self._calibrated, self.imu) if self.imu else own

    def add_imu(self, t: float, reading: Array) -> None:
        """Take in the IMU's raw wx, wy, wz, ax, ay, az at a true time."""
        self.inertial.add(t, self.in_si(reading))

    def in_si(self, readings: Array) -> Array:
        """Return the IMU's raw readings (..., 6) calibrated, in rad/s and m/s²."""
        return np.asarray((readings - self._imu_bias) @ self._to_si.T)

    def pose(self, sensor: str, t: float, joints: JointState) -> Array | None:
        """Return T_world_sensor at a true time, or None if the IMU has no samples there."""
        if self._rig.mounts[sensor].link is None:  # it stands in the room, and its frame is the world
            return self._rig.mounts[sensor].pose(self._calibrated.values)
        if self.imu is None:
            return np.asarray(self._T_world_root @ self._relative(self._rig.robot.root, sensor, joints))
        T_world_imu = self._imu_pose(self.imu, t, joints)
        return None if T_world_imu is None else T_world_imu @ self._relative(self.imu, sensor, joints)

    def root_pose(self, t: float, joints: JointState) -> Array | None:
        """Return T_world_root, as `pose` does for a sensor."""
        if self.imu is None:
            return self._T_world_root
        T_world_imu = self._imu_pose(self.imu, t, joints)
        return (
            None
            if T_world_imu is None
            else T_world_imu @ self._through(self.imu, self._rig.robot.root, joints)
        )

    def _imu_pose(self, imu: str, t: float, joints: JointState) -> Array | None:
        found = self.inertial.pose(t)
        if found is None:
            return None
        if self._T_imu_root is None:
            self._T_imu_root = self._through(imu, self._rig.robot.root, joints)
        T_start_root = transform(self.inertial.first_rotation, np.zeros(3)) @ self._T_imu_root
        T_world_start = _levelling(T_start_root, np.array([0.0, 0.0, 1.0]))
        T_world_imu = T_world_start @ found[0]
        turn = np.kron(np.eye(2), T_world_start[:3, :3])
        self._imu_position, self._covariance = T_world_imu[:3, 3], turn @ found[1] @ turn.T
        return np.asarray(T_world_imu)

    def drift_at(self, position: Array) -> Array:
        """Return the covariance (3, 3) that the last pose's uncertainty gives a point (3,) of the world."""
        J = np.hstack([np.eye(3), -skew(position - self._imu_position)])
        return np.asarray(J @ self._covariance @ J.T)

    def _relative(self, base: str, sensor: str, joints: JointState) -> Array:
        if sensor in self._rigid:
            return self._rigid[sensor]
        T_base_sensor = self._through(base, sensor, joints)
        if not self.needed_joints(sensor):
            self._rigid[sensor] = T_base_sensor
        return T_base_sensor

    def _through(self, a: str, b: str, joints: JointState) -> Array:
        """Return T_a_b through the calibrated joints."""
        readings = self._correction.correct(joints.positions, joints.efforts, {})
        return self._rig.relative_pose(self._calibrated.values, readings, a, b)

    def _gravity_in_root(self) -> Array:
        """Return gravity as an IMU's calibration found it, or else as the config gives it."""
        config = self._rig.config
        for name, imu in config.imus.items():
            if "gravity" in imu.estimate and imu.level is None:
                return self._calibrated.vector(f"{name}.gravity")
        return np.array(config.gravity)


def _levelling(T_a_root: Array, up: Array) -> Array:
    """Return T_world_a, given the root link's pose and the direction `up` (3,) in a frame a."""
    z = up / np.linalg.norm(up)
    # A root link whose x points straight up or down heads where its z does.
    forward = T_a_root[:3, 0] if abs(T_a_root[:3, 0] @ z) < 0.999 else T_a_root[:3, 2]
    y = cross(z, forward)
    y /= np.linalg.norm(y)
    return invert(transform(np.column_stack([cross(y, z), y, z]), T_a_root[:3, 3]))

"""From the IMU's motion to that of the robot's root link, in the conventions of nav_msgs/Odometry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, cross, skew
from autocalib.tracking.odometry.odometer import Pose
from autocalib.tracking.odometry.sensors import Sensors
from autocalib.tracking.odometry.states import VELOCITY

_USUAL_RATE = 200.0  # Hz, for the noise of one reading


@dataclass(frozen=True, eq=False, kw_only=True)
class RootMotion:
    """`pose_covariance` (6, 6) is in the world's axes. The velocities and theirs (3, 3) are in the link's."""

    T_world_root: Array
    pose_covariance: Array
    velocity: Array
    angular_velocity: Array
    velocity_covariance: Array
    rate_covariance: Array


def root_motion(sensors: Sensors, pose: Pose) -> RootMotion:
    """Return the root link's motion. Joints between it and the IMU count as still."""
    rig = sensors.calibrated.rig
    readings = dict.fromkeys(rig.robot.actuated, 0.0) | dict(pose.angles)
    T_imu_root = rig.relative_pose(sensors.calibrated.values, readings, sensors.imu, rig.robot.root)
    T_world_root, R_world_imu = pose.T_world_imu @ T_imu_root, pose.T_world_imu[:3, :3]
    R_root_imu, R_root_world, lever = T_imu_root[:3, :3].T, T_world_root[:3, :3].T, T_imu_root[:3, 3]
    by_imu = np.block([[np.eye(3), -R_world_imu @ skew(lever)], [np.zeros((3, 3)), R_world_imu]])
    return RootMotion(
        T_world_root=T_world_root,
        pose_covariance=by_imu @ pose.covariance[:6, :6] @ by_imu.T,
        velocity=R_root_world @ pose.velocity + R_root_imu @ cross(pose.angular_velocity, lever),
        angular_velocity=R_root_imu @ pose.angular_velocity,
        velocity_covariance=R_root_world @ pose.covariance[VELOCITY, VELOCITY] @ R_root_world.T,
        rate_covariance=np.eye(3) * sensors.densities[0] ** 2 * _USUAL_RATE,
    )

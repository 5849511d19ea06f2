"""The odometry node: from images, an IMU and a calibration to Odometry, TF and a gimbal's JointState."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from scipy.linalg import block_diag
from sensor_msgs.msg import Imu, JointState
from tf2_msgs.msg import TFMessage
from threadpoolctl import threadpool_limits

from autocalib.detection.features import FeatureTracker
from autocalib.errors import InputError
from autocalib.geometry import Array, xyz_xyzw_from_transform
from autocalib.live.joint_states import seconds
from autocalib.nodes.ball_messages import header_at
from autocalib.nodes.qos import MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.recording.images import decode_image
from autocalib.tracking.balls.pairing import FramePairing
from autocalib.tracking.calibrated import CalibratedRig, load_result_or_config
from autocalib.tracking.odometry.odometer import Odometer, Pose
from autocalib.tracking.odometry.root_link import root_motion
from autocalib.tracking.odometry.sensors import Sensors

_POLL = 0.004  # s between looks at the IMU, which is too fast to wake the executor each time
_CLOCK_RESET = 1.0  # s back in time
_PATIENCE = 5.0  # s
_LEVELS = {"tracking": DiagnosticStatus.OK, "lost": DiagnosticStatus.ERROR}


class OdometryNode(BaseNode):
    """Publishes the robot's root link in the frame `world_frame`. While lost, only its status."""

    def __init__(self) -> None:
        super().__init__("odometry")
        path = self.option("result", "", "A result folder, or a config that gives the lenses and poses.")
        if not path:
            raise InputError(
                self.get_name(), "has no result", "Start it with '--ros-args -p result:=FOLDER'."
            )
        self._calibrated = CalibratedRig.of(load_result_or_config(Path(path).expanduser()))
        self._sensors, config = Sensors(self._calibrated), self._calibrated.rig.config
        for note in self._sensors.notes:
            self.get_logger().warning(note)
        self._frame = self.option("world_frame", "odom", "The name of the world's frame.")
        self._root = config.frame_prefix + self._calibrated.rig.robot.root
        cameras = {name: config.cameras[name] for name in self._sensors.cameras}
        self._topics = {name: camera.topic or "" for name, camera in cameras.items()}
        self._topics[self._sensors.imu] = config.imus[self._sensors.imu].topic or ""
        for name in (name for name, topic in self._topics.items() if not topic):
            raise InputError(config.path, f"'{name}' has no topic", "Add 'topic' to it.")
        self._start_afresh()

        self._odometry = self.create_publisher(Odometry, "odometry", 20)
        self._status = self.create_publisher(DiagnosticArray, "odometry/status", 20)
        self._joints = self.create_publisher(JointState, "joint_states", 20) if self._sensors.joints else None
        has_tf = self.option("publish_tf", True, "Off if the root link has a parent already.")
        self._tf = self.create_publisher(TFMessage, "/tf", QoSProfile(depth=100)) if has_tf else None
        self._imu_feed = MatchedSubscription(self, Imu, self._topics[self._sensors.imu], depth=1000)
        for name, camera in cameras.items():
            on_image = partial(self._on_image, name)
            MatchedSubscription(self, None, self._topics[name], on_image, depth=5, reliability=camera.qos)
        self._frames_done = 0
        self.create_wall_timer(_POLL, self._work)
        self.create_wall_timer(_PATIENCE, self._explain_silence)

    def _start_afresh(self) -> None:
        self._odometer, self._features = Odometer(self._sensors), FeatureTracker(self._sensors.lenses)
        self._pairing, self._image_stamp = FramePairing(self._sensors.cameras), -math.inf

    def _on_image(self, camera: str, message: Any) -> None:
        stamp = seconds(message.header.stamp)
        if stamp < self._image_stamp - _CLOCK_RESET:
            self.get_logger().warning("Time has jumped back: the path starts anew.")
            self._start_afresh()
        self._image_stamp = stamp
        self._pairing.add(camera, stamp, message)
        self._work()

    def _work(self) -> None:
        if rows := [_imu_row(message) for message in self._imu_feed.take()]:
            table, offset = np.array(rows), self._calibrated.value(f"{self._sensors.imu}.time_offset")
            self._odometer.add_readings(table[:, 0] + offset, table[:, 1:])
        while messages := self._pairing.take(self._is_covered):
            try:
                images = {name: decode_image(own, self._topics[name]) for name, own in messages.items()}
                tracks = self._features.track(images)
            except InputError as error:
                self.get_logger().error(str(error), throttle_duration_sec=_PATIENCE)
                continue
            camera = next(iter(tracks))
            t = self._calibrated.true_time(camera, seconds(messages[camera].header.stamp))
            if pose := self._odometer.step(t, tracks):
                self._frames_done += 1
                self._publish(pose)

    def _is_covered(self, camera: str, stamp: float) -> bool:
        return self._odometer.imu_time >= self._calibrated.true_time(camera, stamp)

    def _publish(self, pose: Pose) -> None:
        header, level = header_at(pose.t, self._frame), _LEVELS.get(pose.status, DiagnosticStatus.WARN)
        status = DiagnosticStatus(level=level, name=self.get_name(), message=pose.status)
        self._status.publish(DiagnosticArray(header=header, status=[status]))
        if pose.status == "lost":
            self.get_logger().error(
                "Lost: the cameras show too few features.", throttle_duration_sec=_PATIENCE
            )
            return
        root = root_motion(self._sensors, pose)
        place = xyz_xyzw_from_transform(root.T_world_root)
        message = Odometry(header=header, child_frame_id=self._root)
        _fill(message.pose.pose.position, place[:3])
        _fill(message.pose.pose.orientation, place[3:])
        _fill(message.twist.twist.linear, root.velocity)
        _fill(message.twist.twist.angular, root.angular_velocity)
        message.pose.covariance = root.pose_covariance.ravel()
        message.twist.covariance = block_diag(root.velocity_covariance, root.rate_covariance).ravel()
        self._odometry.publish(message)
        if self._tf:
            link = TransformStamped(header=header, child_frame_id=self._root)
            _fill(link.transform.translation, place[:3])
            _fill(link.transform.rotation, place[3:])
            self._tf.publish(TFMessage(transforms=[link]))
        if self._joints and pose.status != "coasting":
            names, angles = list(pose.angles), list(pose.angles.values())
            self._joints.publish(JointState(header=header_at(pose.t, ""), name=names, position=angles))

    def _explain_silence(self) -> None:
        if not self._frames_done:
            self.get_logger().warning(
                f"No frames: it needs {', '.join(self._topics.values())}, stamped by one clock."
            )
        elif self._pairing.dropped:
            self.get_logger().warning(f"{self._pairing.dropped} frames were dropped, waiting for the IMU.")
        self._frames_done = self._pairing.dropped = 0


def _imu_row(message: Any) -> list[float]:
    w, a = message.angular_velocity, message.linear_acceleration
    return [seconds(message.header.stamp), w.x, w.y, w.z, a.x, a.y, a.z]


def _fill(field: Any, values: Array) -> None:
    for axis, value in zip("xyzw", values.tolist(), strict=False):
        setattr(field, axis, value)


def main() -> int:
    with threadpool_limits(1):  # the matrices are small
        return run_node(OdometryNode, receives_images=True)

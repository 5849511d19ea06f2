"""The ball tracker node: from images, the IMU or the joints, and a calibration to tracks and catch points."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu, JointState
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from autocalib.detection.circles.finding import CircleDetector
from autocalib.errors import InputError
from autocalib.geometry import invert, xyz_xyzw_from_transform
from autocalib.live.joint_states import JointHistory, seconds
from autocalib.nodes.ball_messages import catch_message, header_at, markers, track_message
from autocalib.nodes.qos import MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.recording.images import decode_image
from autocalib.tracking.balls import poses
from autocalib.tracking.balls.catching import surface_of
from autocalib.tracking.balls.pairing import FramePairing
from autocalib.tracking.balls.settings import OPTIONS, Settings
from autocalib.tracking.balls.watching import BallWatcher, Observation
from autocalib.tracking.calibrated import CalibratedRig, load_result_or_config

_POLL = 0.004  # s between looks at the IMU and the joints, which are too fast to wake the executor each
_LATE = 0.02  # s by which the pose's data may trail an image
_CLOCK_RESET = 1.0  # s back in time
_PATIENCE = 5.0  # s


class BallTrackerNode(BaseNode):
    """Publishes in the frame `world_frame`, which it hangs below the root link on /tf."""

    def __init__(self) -> None:
        super().__init__("ball_tracker")
        path = self.option("result", "", "A result folder, or a config that gives the lenses.")
        diameter = self.option("diameter", 0.0, "The balls' diameter, in m.")
        if not path or not diameter:
            cure = "Start it with '--ros-args -p result:=FOLDER -p diameter:=M'."
            raise InputError(self.get_name(), f"has no {'diameter' if path else 'result'}", cure)
        given = {
            name: self.option(name, getattr(Settings, name), text) for name, (_, text) in OPTIONS.items()
        }
        self._calibrated = CalibratedRig.of(load_result_or_config(Path(path).expanduser()))
        self._frame = self.option("world_frame", "ball_world", "The name of the world's frame.")
        self._new_watcher = partial(
            BallWatcher,
            self._calibrated,
            settings=Settings(diameter=diameter, **given),
            tracker=self.option("tracker", "mht", "mht, phd or fpmtt."),
            surface=surface_of(
                self.option("catch_plane", "", "Like x=0.6."),
                self.option("catch_sphere", "", "x,y,z,radius."),
            ),
            detector=CircleDetector(
                count=self.option("circles", 25, "How many circles of each image are kept."),
                min_radius=self.option("min_radius", 0.0, "In px; 0 chooses by the image's width.") or None,
            ),
        )
        config = self._calibrated.rig.config
        self._cameras = {name: camera.topic for name, camera in config.cameras.items() if camera.topic}
        if not self._cameras:
            raise InputError(config.path, "no camera has a topic", "Add 'topic' to the cameras.")
        imus = {name: imu.topic for name, imu in config.imus.items() if imu.topic}
        source = self.option("head_pose", "auto", "auto, joints or imu.")
        self._imu = poses.choose_imu(self._calibrated, source, imus, self._calibrated.rig.robot.actuated)
        self._start_afresh()

        self._tracks = self.create_publisher(Odometry, "balls/tracks", 20)
        self._catches = self.create_publisher(PoseWithCovarianceStamped, "balls/catch", 20)
        self._markers = self.create_publisher(MarkerArray, "balls/markers", 5)
        self._tf = self.create_publisher(TFMessage, "/tf", QoSProfile(depth=100))
        self._imu_feed = MatchedSubscription(self, Imu, imus[self._imu], depth=1000) if self._imu else None
        topics = (*config.joint_topics, *config.effort_topics) if self._calibrated.rig.robot.actuated else ()
        self._joint_feeds = [MatchedSubscription(self, JointState, topic, depth=1000) for topic in topics]
        for name, topic in self._cameras.items():
            qos = config.cameras[name].qos
            MatchedSubscription(self, None, topic, partial(self._on_image, name), depth=5, reliability=qos)
        self._frames_done = 0
        self.create_wall_timer(_POLL, self._work)
        self.create_wall_timer(_PATIENCE, self._explain_silence)

    def _start_afresh(self) -> None:
        self._watcher = self._new_watcher(poses.SensorPoses(self._calibrated, self._imu))
        self._pairing, self._joints = FramePairing(self._cameras), JointHistory()
        self._imu_time = self._image_stamp = -math.inf

    def _on_image(self, camera: str, message: Any) -> None:
        stamp = seconds(message.header.stamp)
        if stamp < self._image_stamp - _CLOCK_RESET:
            self.get_logger().warning("Time has jumped back: tracks and the world start anew.")
            self._start_afresh()
        self._image_stamp = stamp
        self._pairing.add(camera, stamp, message)
        self._work()

    def _work(self) -> None:
        self._take_motion()
        while messages := self._pairing.take(self._has_pose):
            try:
                self._track([self._observation(camera, message) for camera, message in messages.items()])
            except InputError as error:
                self.get_logger().error(str(error), throttle_duration_sec=_PATIENCE)

    def _take_motion(self) -> None:
        for message in self._imu_feed.take() if self._imu_feed else ():
            w, a = message.angular_velocity, message.linear_acceleration
            reading = np.array([w.x, w.y, w.z, a.x, a.y, a.z])
            if self._imu and np.isfinite(reading).all():
                self._imu_time = self._calibrated.true_time(self._imu, seconds(message.header.stamp))
                self._watcher.poses.add_imu(self._imu_time, reading)
        joint_topics = self._calibrated.rig.config.joint_topics
        for feed in self._joint_feeds:
            for message in feed.take():
                if feed.topic in joint_topics:
                    self._joints.add(seconds(message.header.stamp), message.name, message.position)
                self._joints.add_efforts(message.name, message.effort)

    def _has_pose(self, camera: str, stamp: float) -> bool:
        known = self._joints.stamp(self._watcher.poses.needed_joints(camera))
        if self._imu:
            known = min(known, self._imu_time)
        return known >= self._calibrated.true_time(camera, stamp) - _LATE

    def _observation(self, camera: str, message: Any) -> Observation:
        t = self._calibrated.true_time(camera, seconds(message.header.stamp))
        joints = poses.JointState(self._joints.at(t), self._joints.efforts)
        return Observation(
            sensor=camera, t=t, image=decode_image(message, self._cameras[camera]), joints=joints
        )

    def _track(self, frame: list[Observation]) -> None:
        balls = self._watcher.step(frame)
        if not self._watcher.scans:
            return
        self._frames_done += 1
        for ball in balls:
            self._tracks.publish(track_message(ball, self._frame))
            if ball.catch:
                self._catches.publish(catch_message(ball.catch, self._frame))
        self._markers.publish(markers(balls, self._frame, self._watcher.settings))
        self._publish_world(frame[-1])

    def _publish_world(self, seen: Observation) -> None:
        """The root link may have a parent already, so the world is its child."""
        T_world_root = self._watcher.poses.root_pose(seen.t, seen.joints)
        if T_world_root is not None:
            root = self._calibrated.rig.robot.root
            message = TransformStamped(header=header_at(seen.t, root), child_frame_id=self._frame)
            shift, turn = message.transform.translation, message.transform.rotation
            pose = xyz_xyzw_from_transform(invert(T_world_root)).tolist()
            shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = pose
            self._tf.publish(TFMessage(transforms=[message]))

    def _explain_silence(self) -> None:
        if not self._frames_done:
            topics = [*self._cameras.values(), *(f.topic for f in (self._imu_feed, *self._joint_feeds) if f)]
            self.get_logger().warning(f"No frames: it needs {', '.join(topics)}, stamped by one clock.")
        elif self._pairing.dropped:
            self.get_logger().warning(
                f"{self._pairing.dropped} frames were dropped, waiting for the head's pose."
            )
        self._frames_done = self._pairing.dropped = 0


def main() -> int:
    return run_node(BallTrackerNode)

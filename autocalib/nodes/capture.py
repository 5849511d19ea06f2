"""Listening to a config's topics for the length of one job, and recording them."""

from __future__ import annotations

import time
from collections import deque
from functools import partial
from pathlib import Path

from builtin_interfaces.msg import Time
from rclpy.qos import ReliabilityPolicy
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, Imu, LaserScan, PointCloud2
from std_msgs.msg import String

from autocalib.config import Config
from autocalib.errors import InputError, RunAbortedError
from autocalib.live.clouds import PlaneLookout
from autocalib.live.inputs import Input, inputs_for
from autocalib.live.world import Frames, Senses
from autocalib.model.rig import build_rig
from autocalib.nodes.cloud_capture import CloudCapture
from autocalib.nodes.frames import tf_message
from autocalib.nodes.joint_feed import QUEUE_DEPTH, JointFeed
from autocalib.nodes.qos import MatchedSubscription, node_path, publishers_of
from autocalib.nodes.runtime import BaseNode, watch_description
from autocalib.recording.bags.reader import camera_info_from
from autocalib.recording.bags.topics import CLOUD
from autocalib.recording.bags.writer import BagWriter
from autocalib.recording.clouds import clouds_topic
from autocalib.recording.detections import decode
from autocalib.recording.scans import Scan
from autocalib.robot.urdf import parse_urdf

_DEPTHS = {"image": 30, "camera_info": 1, "depth_info": 1, "cloud": 2}
_MATCH_PERIOD = 0.1
_IMU_SAMPLES = 50
_MAX_LEAD = 1.0  # s


class Capture:
    """Keeps `senses` up to date at each `poll`. Messages stay serialised unless the run logic needs them."""

    def __init__(self, node: BaseNode, config: Config, *, with_detector: bool = True) -> None:
        self._node, self._config = node, config
        self._feed = JointFeed(node, config)
        self.senses = Senses(inputs_for(config, with_detector=with_detector), self._feed.history)
        self.failure: RunAbortedError | None = None
        self._subscriptions = dict(self._feed.subscriptions)
        for topic, item in self.senses.inputs.items():
            if item.subscribed and topic not in self._subscriptions:
                depth = _DEPTHS.get(item.kind, QUEUE_DEPTH)
                self._subscriptions[topic] = MatchedSubscription(
                    node, None, topic, depth=depth, reliability=item.reliability, raw=True
                )
        self._description = watch_description(node, config, self._on_description)
        self._names = {topic: node.resolve_topic_name(topic) for topic in self.senses.inputs}
        self._tracked = {
            topic: target for tracker in config.trackers.values() for target, topic in tracker.topics.items()
        }
        self._clouds = {
            item.sensor: CloudCapture(
                config,
                item.sensor,
                self.senses,
                self._subscriptions[item.topic],
                partial(self._write, clouds_topic(item.sensor)),
            )
            for item in self.senses.of_kind("cloud")
        }
        self.senses.clouds.update(self._clouds)
        self._names |= {topic: node.resolve_topic_name(topic) for topic in map(clouds_topic, self._clouds)}
        self._infos: dict[str, bytes] = {}
        self._bag: BagWriter | None = None
        self._recorded: set[str] = set()
        self._has_recorded = False
        self._next_match = 0.0
        self._sim_time = bool(node.get_parameter("use_sim_time").value)

    def poll(self) -> None:
        """Take in, and record, all that has come."""
        if not self._has_recorded and time.monotonic() > self._next_match:
            self._next_match = time.monotonic() + _MATCH_PERIOD
            self._look_at_publishers()
        for topic, subscription in self._subscriptions.items():
            if batch := subscription.take():
                self._take_in(self.senses.inputs[topic], batch)

    def start_recording(self, folder: Path, description: str, frames: Frames, *, resume: bool) -> None:
        self._bag, self._has_recorded = BagWriter(folder, resume=resume), True
        types = {
            topic: own.type_name
            for topic, own in self._subscriptions.items()
            if own.type_name and self.senses.inputs[topic].kind not in ("cloud", "depth_info")
        }
        for topic, type_name in types.items():
            is_info = self.senses.inputs[topic].kind == "camera_info"
            self._bag.add_topic(self._names[topic], type_name, latched=is_info, alias=topic)
        if self._clouds:
            lookout = PlaneLookout(
                build_rig(self._config, parse_urdf(description), self.senses.camera_info, frames)
            )
            for sensor, clouds in self._clouds.items():
                self._bag.add_topic(self._names[clouds_topic(sensor)], CLOUD, alias=clouds_topic(sensor))
                clouds.lookout = lookout
        now = self._node.get_clock().now()
        for topic, data in self._infos.items():
            self._bag.write(self._names[topic], data, now.nanoseconds)
        for topic, type_name, message in (
            (self._config.description_topic, "std_msgs/msg/String", String(data=description)),
            ("/tf_static", "tf2_msgs/msg/TFMessage", tf_message(frames, Time())),
        ):
            name = self._node.resolve_topic_name(topic)
            self._bag.add_topic(name, type_name, latched=True, alias=topic)
            self._bag.write(name, serialize_message(message), now.nanoseconds)
        self._recorded = set(types)

    def mark_rest(self, label: str, start: float, end: float) -> None:
        if self._bag:
            self._bag.mark_rest(label, round(start * 1e9), round(end * 1e9))

    def stop_recording(self) -> None:
        bag, self._bag = self._bag, None
        if bag:
            bag.close()

    def close(self) -> None:
        self._node.destroy_subscription(self._description)
        for subscription in self._subscriptions.values():
            subscription.close()

    def _on_description(self, description: str) -> None:
        self.senses.description = description

    def _look_at_publishers(self) -> None:
        for topic, item in self.senses.inputs.items():
            publishers = publishers_of(self._node, topic)
            item.publishers = [node_path(own) for own in publishers]
            item.type_name = publishers[0].topic_type if publishers else ""
            offers = [own.qos_profile.reliability for own in publishers]
            item.offers_reliable = ReliabilityPolicy.BEST_EFFORT not in offers

    def _write(self, topic: str, data: bytes, received_ns: int) -> None:
        # A full disk must not raise here: the robot is stopped by a loop that goes on polling.
        try:
            if self._bag and not self.failure:
                self._bag.write(self._names[topic], data, received_ns)
        except RunAbortedError as error:
            self.failure = error

    def _take_in(self, item: Input, batch: list[bytes]) -> None:
        if not item.has_right_type(self._subscriptions[item.topic].type_name):
            return
        now_ns, wall = self._node.get_clock().now().nanoseconds, time.monotonic()
        item.add(batch, now_ns * 1e-9, wall)
        if item.topic in self._recorded and item.kind != "camera_info":
            for data in batch:
                self._write(item.topic, data, now_ns)
        senses = self.senses
        for sensor, clouds in self._clouds.items():
            if item.topic == self._config.trackers[sensor].camera_info_topic:  # a camera may share it
                clouds.info = batch[-1]
        if item.kind == "joints":
            # A simulator's joints can overtake its /clock, whose catching up would then look like a gap.
            heard = max(item.heard, min(item.stamp, item.heard + _MAX_LEAD)) if self._sim_time else item.heard
            senses.joints_heard.update(dict.fromkeys(self._feed.add(item.topic, batch), (heard, wall)))
        elif item.kind == "detections":
            for data in batch:
                senses.detections[item.sensor] = decode(deserialize_message(data, PointCloud2))
                senses.observations.update(found.target for found in senses.detections[item.sensor])
        elif item.kind == "laser":
            senses.scans[item.sensor] = Scan.from_message(deserialize_message(batch[-1], LaserScan))
        elif item.kind == "cloud":
            try:
                self._clouds[item.sensor].add(batch[-1], now_ns)
            except InputError as error:
                self.failure = RunAbortedError(str(error))
        elif item.kind == "tracker":
            senses.observations[self._tracked[item.topic]] += len(batch)
        elif item.kind == "camera_info" and not self._has_recorded:
            self._infos[item.topic] = batch[-1]
            senses.camera_info[item.sensor] = camera_info_from(deserialize_message(batch[-1], CameraInfo))
        elif item.kind == "imu" and not (self._has_recorded and self._config.controllers):
            imu = deserialize_message(batch[-1], Imu)
            w, a = imu.angular_velocity, imu.linear_acceleration
            samples = senses.imu_samples.setdefault(item.sensor, deque(maxlen=_IMU_SAMPLES))
            samples.append((w.x, w.y, w.z, a.x, a.y, a.z))

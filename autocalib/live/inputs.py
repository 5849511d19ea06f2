"""The topics that a run listens to, and what it knows about each."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

from autocalib.config import Config
from autocalib.recording.detections import detections_topic

TYPES = {
    "joints": ("JointState",),
    "imu": ("Imu",),
    "laser": ("LaserScan",),
    "image": ("Image", "CompressedImage"),
    "camera_info": ("CameraInfo",),
    "detections": ("PointCloud2",),
    "cloud": ("PointCloud2", "LaserScan", "Image", "CompressedImage"),
    "depth_info": ("CameraInfo",),
    "tracker": ("PointStamped", "PoseStamped", "TransformStamped", "Odometry"),
}
"""The message types of each kind of input; the kind `extra` takes any."""


@dataclass
class Input:
    """One topic, named as in the config. Stamps are in the publisher's clock, the rest in ours, in s."""

    topic: str
    kind: str
    sensor: str = ""
    reliability: str = "auto"
    subscribed: bool = True
    """False for images that only the detector reads."""

    publishers: list[str] = field(default_factory=list)
    type_name: str = ""
    offers_reliable: bool = True
    count: int = 0
    heard: float = -math.inf
    heard_wall: float = -math.inf
    first_stamp: float = math.nan
    stamp: float = -math.inf
    step_back: float = 0.0
    """The largest step back from one stamp to the next."""
    lag: float = math.inf
    """The least time from a stamp to its arrival."""

    @property
    def is_stream(self) -> bool:
        """Whether stamped messages must keep coming."""
        return self.subscribed and self.kind not in ("camera_info", "depth_info", "extra")

    @property
    def period(self) -> float:
        """The mean time from one stamp to the next."""
        return (self.stamp - self.first_stamp) / (self.count - 1) if self.count > 1 else math.inf

    def has_right_type(self, type_name: str) -> bool:
        return self.kind not in TYPES or type_name.rpartition("/")[2] in TYPES[self.kind]

    def add(self, batch: Sequence[bytes], now: float, wall: float) -> None:
        """Note the arrival of serialised messages."""
        self.heard, self.heard_wall = now, wall
        self.count += len(batch)
        if self.kind == "extra":
            return
        for data in batch:
            stamp = header_stamp(data)
            self.step_back = max(self.step_back, self.stamp - stamp)
            self.stamp = stamp
        if math.isnan(self.first_stamp):
            self.first_stamp = header_stamp(batch[0])
        if now > 0:  # else /clock has not come yet
            self.lag = min(self.lag, now - self.stamp)


def header_stamp(data: bytes) -> float:
    """Return the stamp of a CDR message that starts with a Header, in s."""
    sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return float(sec + nanosec * 1e-9)


def inputs_for(config: Config, *, with_detector: bool = True) -> dict[str, Input]:
    """Return a config's inputs by topic. Without a detector, the images themselves are listened to."""
    inputs = [Input(topic, "extra") for topic in config.run.extra_topics]
    inputs += [Input(topic, "joints") for topic in (*config.joint_topics, *config.effort_topics)]
    inputs += [Input(imu.topic, "imu", name, imu.qos) for name, imu in config.imus.items() if imu.topic]
    inputs += [Input(own.topic, "laser", name, own.qos) for name, own in config.lasers.items() if own.topic]
    for name, tracker in config.trackers.items():
        inputs += [Input(topic, "tracker", name, tracker.qos) for topic in tracker.topics.values()]
        if tracker.topic and tracker.camera_info_topic:
            inputs.append(Input(tracker.topic, "cloud", name, tracker.qos))
            inputs.append(Input(tracker.camera_info_topic, "depth_info", name))
    for name, camera in config.cameras.items():
        if camera.topic and camera.camera_info_topic:
            subscribed = config.run.record_images or not with_detector
            inputs.append(Input(camera.topic, "image", name, camera.qos, subscribed))
            inputs.append(Input(camera.camera_info_topic, "camera_info", name))
            if with_detector:
                inputs.append(Input(detections_topic(name), "detections", name))
    return {item.topic: item for item in inputs}

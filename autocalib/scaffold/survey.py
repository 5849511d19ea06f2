"""What can be seen of a robot: in its URDF, and in a few messages of each topic."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.geometry import Array
from autocalib.model.attachment import Lineage, find_frame_prefix, lineage
from autocalib.recording.bags.bag import open_bag
from autocalib.recording.bags.batches import IMU, JOINT_STATE, TRACKER_TYPES
from autocalib.recording.bags.reader import camera_info_from, static_transforms_from
from autocalib.recording.bags.topics import CAMERA_INFO, CLOUD, STRING, TF
from autocalib.recording.detections import TOPIC_PREFIX, decode
from autocalib.recording.model import CameraInfo
from autocalib.robot.model import Robot
from autocalib.robot.urdf import parse_urdf

IMAGE, COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"

Samples = Mapping[str, tuple[str, Sequence[Any]]]
"""For each topic, its type and some of its messages."""

_OWN_OR_COMMANDED = ("/calibrate/", "command", "desired", "target", "goal", "corrected")
_DEPTH_ENCODINGS = ("16UC1", "16SC1", "32FC1")
_DEPTH = {"depth", "disparity", "confidence"}
_BRIGHTNESS = {"ir", "infra", "infrared", "nir", "thermal", "mono", "intensity", "amplitude"}
_STILL = 0.004  # rad or m


@dataclass(frozen=True)
class SeenSensor:
    """A camera, an IMU or a tracker. What could not be seen is empty."""

    frame: str
    topic: str = ""
    name: str = ""
    info: CameraInfo | None = None
    size: tuple[int, int] | None = None


@dataclass
class Survey:
    """A robot as found. `joint_topics` gives the joints with a position on each, `controllers` their own.

    `detected` says of each target in recorded detections whether it is a single point. `left_out` gives the
    reason for each topic or action that is not used. `resting` has the joints that were seen to stand still.
    """

    source: str
    robot: Robot | None = None
    description_topic: str = ""
    cameras: list[SeenSensor] = field(default_factory=list)
    imus: list[SeenSensor] = field(default_factory=list)
    trackers: list[SeenSensor] = field(default_factory=list)
    joint_topics: dict[str, set[str]] = field(default_factory=dict)
    effort_topics: list[str] = field(default_factory=list)
    controllers: dict[str, list[str]] = field(default_factory=dict)
    static_transforms: dict[str, tuple[str, Array]] = field(default_factory=dict)
    detected: dict[str, bool] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    resting: dict[str, float] = field(default_factory=dict)
    efforts: dict[str, float] = field(default_factory=dict)
    has_sim_time: bool = False
    needs_controllers: bool = True

    @property
    def frame_prefix(self) -> str:
        """What stands before each link's name on TF."""
        frames = tuple(sensor.frame for sensor in (*self.cameras, *self.imus))
        return find_frame_prefix(self.robot, self.static_transforms, frames) if self.robot else ""

    def lineage_of(self, frame: str) -> Lineage | None:
        """Return the way from a frame, which may be one that a driver publishes, up to the robot."""
        return lineage(frame, self.robot, self.static_transforms, self.frame_prefix) if self.robot else None


def messages_wanted(topic: str, kind: str) -> int:
    """Return how many messages of a topic tell all about it; 0 for a topic that is of no use."""
    if kind == CLOUD:
        return 5000 if TOPIC_PREFIX in topic else 0
    if kind == STRING:
        return int(topic.endswith("robot_description"))
    if kind == TF:
        return 100 if topic.endswith("tf_static") else 0
    if kind in (JOINT_STATE, IMAGE, COMPRESSED) and any(word in topic for word in _OWN_OR_COMMANDED):
        return 0
    return 200 if kind == JOINT_STATE else int(kind in (IMAGE, COMPRESSED, CAMERA_INFO, IMU, *TRACKER_TYPES))


def survey_bag(path: Path) -> Survey:
    """Look at the start of each topic in a bag."""
    bag = open_bag(path)
    samples = {
        topic: (kind, [message for _, _, message in islice(bag.messages([topic]), count)])
        for topic, kind in bag.topics.items()
        if (count := min(messages_wanted(topic, kind), bag.counts[topic]))
    }
    return replace(survey_messages(samples, path.name), needs_controllers=False)


def survey_links(robot: Robot) -> Survey:
    """Tell the sensors of a URDF by their links' names."""
    optical = [link for link in robot.links if "optical" in link.lower()]
    colour = [link for link in optical if not {"depth", "ir", "infra", "imu", "gyro", "accel"} & words(link)]
    colour = [link for link in colour if {"rgb", "color"} & words(link)] or colour
    imus = [link for link in robot.links if "imu" in words(link) and link not in optical]
    return Survey(
        robot.source.name,
        robot,
        cameras=[SeenSensor(link) for link in colour or optical],
        imus=[SeenSensor(link) for link in imus if not (robot.subtree(link) - {link}).intersection(imus)],
    )


def words(name: str) -> set[str]:
    """Return the words of a name in snake or camel case, in lower case and without digits."""
    spaced = "".join(f" {c}" if c.isupper() else c if c.isalpha() else " " for c in name)
    return set((name.replace("_", " ") if name.isupper() else spaced).lower().split())


def survey_messages(samples: Samples, source: str) -> Survey:
    """Tell what is on a robot from its topics."""

    def of_type(*kinds: str) -> dict[str, Sequence[Any]]:
        return {topic: own for topic, (kind, own) in sorted(samples.items()) if kind in kinds and own}

    survey = Survey(source)
    survey.left_out = {
        t: "sent nothing"
        for t, (kind, own) in samples.items()
        if not own and kind in (IMAGE, IMU, JOINT_STATE)
    }
    if descriptions := of_type(STRING):
        survey.description_topic = min(descriptions, key=len)
        survey.robot = parse_urdf(
            descriptions[survey.description_topic][-1].data, Path(survey.description_topic)
        )
    survey.static_transforms = static_transforms_from(m for own in of_type(TF).values() for m in own)
    for topic, states in of_type(JOINT_STATE).items():
        if read := {n for s in states for n, q in zip(s.name, s.position, strict=False) if np.isfinite(q)}:
            survey.joint_topics[topic] = read
            survey.resting |= _resting(states)
            survey.efforts |= {
                n: e for s in states for n, e in zip(s.name, s.effort, strict=False) if np.isfinite(e)
            }
        elif any(len(state.effort) for state in states):
            survey.effort_topics.append(topic)
    survey.imus, halves = _imus(of_type(IMU))
    survey.trackers = [
        SeenSensor(_frame(own[0]), topic)
        for topic, own in of_type(*TRACKER_TYPES).items()
        if "odom" not in topic
    ]
    infos = {topic: camera_info_from(own[0]) for topic, own in of_type(CAMERA_INFO).items()}
    pictures, doubtful = _pictures(of_type(IMAGE, COMPRESSED))
    survey.cameras = _cameras(pictures, infos)
    survey.left_out |= halves | doubtful
    clouds = of_type(CLOUD)
    for found in (found for own in clouds.values() for cloud in own for found in decode(cloud)):
        survey.detected[found.target] = not found.points.any()
    if clouds:
        survey.cameras = [_detecting(topic, _frame(own[0]), infos) for topic, own in clouds.items()]
    return survey


def _resting(states: Sequence[Any]) -> dict[str, float]:
    positions = defaultdict(list)
    for state in states:
        for name, position in zip(state.name, state.position, strict=False):
            positions[name].append(float(position))
    return {name: own[-1] for name, own in positions.items() if np.ptp(own) < _STILL}


def _frame(message: Any) -> str:
    return str(message.header.frame_id).lstrip("/")


def _imus(samples: Mapping[str, Sequence[Any]]) -> tuple[list[SeenSensor], dict[str, str]]:
    """Return one IMU for each frame, and the topics that are only half of one, with the reason."""
    gyros = [topic for topic, own in samples.items() if "gyro" in words(topic) and not _feels_gravity(own[0])]
    drivers = {topic.partition("gyro")[0] for topic in gyros}
    halves = [*gyros, *(t for t in samples if "accel" in words(t) and t.partition("accel")[0] in drivers)]
    # A filter republishes an IMU's data; the driver's own topic has the least delay.
    whole = sorted((topic for topic in samples if topic not in halves), key=lambda topic: "raw" in topic)
    imus = {_frame(samples[topic][0]): SeenSensor(_frame(samples[topic][0]), topic) for topic in whole}
    lone = [topic for topic in halves if not any(other.startswith(tuple(drivers)) for other in whole)]
    return list(imus.values()), dict.fromkeys(lone, "is half of an IMU: set the driver's unite_imu_method")


def _feels_gravity(imu: Any) -> bool:
    force = imu.linear_acceleration
    return bool(force.x or force.y or force.z)


def _pictures(images: Mapping[str, Sequence[Any]]) -> tuple[dict[str, Sequence[Any]], dict[str, str]]:
    """Return the topics that show brightness, and those that may or may not, with the reason."""
    pictures, doubtful = {}, {}
    for topic, own in images.items():
        # A CompressedImage's format begins with the encoding that it was made from.
        encoding = own[0].encoding if hasattr(own[0], "encoding") else own[0].format.partition(";")[0]
        if (hasattr(own[0], "format") and not len(own[0].data)) or topic.endswith("compressedDepth"):
            continue
        if encoding not in _DEPTH_ENCODINGS or (words(topic) & _BRIGHTNESS and not words(topic) & _DEPTH):
            pictures[topic] = own
        elif not words(topic) & _DEPTH:
            doubtful[topic] = f"is {encoding}, as depth is: add it under 'cameras' if it shows brightness"
    return pictures, doubtful


def _cameras(images: Mapping[str, Sequence[Any]], infos: Mapping[str, CameraInfo]) -> list[SeenSensor]:
    """Return one camera for each namespace with images, by its least processed topic."""
    cameras: dict[str, SeenSensor] = {}
    for topic in sorted(images, key=lambda t: ("rect" in t, t.endswith("/compressed"), "raw" not in t, t)):
        image = images[topic][0]
        namespace = topic.removesuffix("/compressed").rpartition("/")[0]
        info = infos.get(f"{namespace}/camera_info")
        size = (image.width, image.height) if hasattr(image, "width") else None
        frame = _frame(image) or (info.frame if info else "")
        cameras.setdefault(namespace or topic, SeenSensor(frame, topic, info=info, size=size))
    drivers = [camera for camera in cameras.values() if camera.info]  # the rest is some node's debug view
    return sorted(drivers or cameras.values(), key=lambda camera: camera.topic)


def _detecting(topic: str, frame: str, infos: Mapping[str, CameraInfo]) -> SeenSensor:
    """Return the camera behind recorded detections; its images are rarely recorded with them."""
    name = topic.rpartition("/")[2]
    own = [t for t, info in infos.items() if info.frame == frame] or [
        t for t in infos if name in t.split("/")
    ]
    if not own:
        return SeenSensor(frame, name=name)
    info = infos[own[0]]
    return SeenSensor(frame or info.frame, f"{own[0].rpartition('/')[0]}/image_raw", name, info)

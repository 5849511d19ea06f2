"""Which of a bag's topics a config means."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.bags.bag import Bag
from autocalib.recording.bags.batches import IMU, JOINT_STATE, TRACKER_TYPES
from autocalib.recording.camera_info import IMAGE_TYPES
from autocalib.recording.detections import detections_topic

CAMERA_INFO, CLOUD = "sensor_msgs/msg/CameraInfo", "sensor_msgs/msg/PointCloud2"
STRING, TF = "std_msgs/msg/String", "tf2_msgs/msg/TFMessage"


@dataclass(frozen=True)
class Topics:
    """Topics by what they hold; `sensors` is keyed by sensor and target ("" for an IMU)."""

    joints: list[str]
    efforts: list[str]
    sensors: dict[tuple[str, str], str]
    detections: dict[str, str]
    camera_info: dict[str, str]
    description: str | None
    static_transforms: list[str]


def choose_topics(bag: Bag, config: Config) -> Topics:
    """Match the config's names. Where it gives none, a lone topic of the right type serves."""
    efforts = [require_topic(bag, "effort_topics", name, [JOINT_STATE]) for name in config.effort_topics]
    camera_info = {
        name: bag.find(camera.camera_info_topic, [CAMERA_INFO])
        for name, camera in config.cameras.items()
        if camera.camera_info_topic or (len(config.cameras) == len(bag.matches(None, [CAMERA_INFO])) == 1)
    }
    detections = {name: bag.find(detections_topic(name), [CLOUD]) for name in config.cameras}
    is_needed = config.robot is None or len(bag.matches(config.description_topic, [STRING])) == 1
    return Topics(
        _joint_topics(bag, config, efforts),
        efforts,
        _sensor_topics(bag, config),
        {name: topic for name, topic in detections.items() if topic},
        {name: topic for name, topic in camera_info.items() if topic},
        bag.find(config.description_topic, [STRING]) if is_needed else None,
        bag.matches("tf_static", [TF]),
    )


def _joint_topics(bag: Bag, config: Config, efforts: list[str]) -> list[str]:
    if config.joint_topics != Config.model_fields["joint_topics"].default:
        return [require_topic(bag, "joint_topics", name, [JOINT_STATE]) for name in config.joint_topics]
    if topic := bag.find(config.joint_topics[0], [JOINT_STATE]):
        return [topic]
    others = [topic for topic in bag.matches(None, [JOINT_STATE]) if topic not in efforts]
    if len(others) > 1:
        problem = f"the joint states could be on {' or '.join(others[:8])}"
        raise InputError(bag.path, problem, "List the right ones under 'joint_topics' in the config.")
    return others


def _sensor_topics(bag: Bag, config: Config) -> dict[tuple[str, str], str]:
    topics = {}
    for name, imu in config.imus.items():
        if imu.topic or len(config.imus) > 1 or bag.matches(None, [IMU]):
            lone = None if imu.topic or len(config.imus) > 1 else bag.find(None, [IMU])
            topics[name, ""] = lone or require_topic(bag, f"imus.{name}.topic", imu.topic, [IMU])
    for name, tracker in config.trackers.items():
        key = f"trackers.{name}.topics"
        for target, topic in tracker.topics.items():
            topics[name, target] = require_topic(bag, f"{key}.{target}", topic, TRACKER_TYPES)
        if not (tracker.topics or tracker.topic) and bag.matches(None, TRACKER_TYPES):
            bodies = [target for target, entry in config.targets.items() if entry.type == "body"]
            seen = bodies or list(config.targets)
            lone = bag.find(None, TRACKER_TYPES) if len(config.trackers) == len(seen) == 1 else None
            topic = lone or require_topic(bag, key, None, TRACKER_TYPES)
            topics[name, seen[0]] = topic
    return topics


def require_topic(bag: Bag, key: str, name: str | None, types: Collection[str]) -> str:
    topic = bag.find(name, types) if name else None
    if topic is not None:
        return topic
    kind = " or ".join(kind.rpartition("/")[2] for kind in types)
    problem = f"has no {kind} topic '{name}', which {key} names" if name else f"{key} is needed to read it"
    choices = bag.matches(None, types)
    cure = (
        f"Use one of: {', '.join(choices[:16])}." if choices else "Record it, or remove it from the config."
    )
    raise InputError(bag.path, problem, cure)


def image_topic(bag: Bag, config: Config, camera: str) -> str | None:
    """Return a camera's topic, raw or compressed; if the config names none, the one that can be meant."""
    if name := config.cameras[camera].topic:
        spellings = (name, f"{name}/compressed", name.removesuffix("/compressed"))
        return next(filter(None, (bag.find(spelling, IMAGE_TYPES) for spelling in spellings)), None)
    topics = [topic for topic in bag.matches(None, IMAGE_TYPES) if "/calibrate/" not in topic]
    depths = {topic for own in config.range_sensors.values() for topic in bag.matches(own.topic, IMAGE_TYPES)}
    topics = [topic for topic in topics if topic not in depths]
    topics = [topic for topic in topics if topic.removesuffix("/compressed") not in set(topics) - {topic}]
    own = [topic for topic in topics if camera in topic.split("/")] or topics
    if len(own) > 1 or (own and len(config.cameras) > 1 and camera not in own[0].split("/")):
        problem = f"the images of '{camera}' could be on {' or '.join(own[:8])}"
        raise InputError(bag.path, problem, f"Name the topic as cameras.{camera}.topic.")
    return own[0] if own else None

"""The range sensors' clouds in a bag."""

from __future__ import annotations

from dataclasses import replace

from autocalib.config import Config
from autocalib.recording.bags.bag import Bag
from autocalib.recording.bags.rests import Rest
from autocalib.recording.bags.topics import CAMERA_INFO, CLOUD, require_topic
from autocalib.recording.clouds import CLOUD_TYPES, Cloud, cloud_from, clouds_topic, point_budget

_MOST_CLOUDS = 1000  # of one sensor, to choose from


def read_clouds(bag: Bag, config: Config, rests: list[Rest], tracker: str) -> list[Cloud]:
    """Return a tracker's thinned clouds in order; of each rest one, with the rest's index as its `t`."""
    settings = config.trackers[tracker]
    topic = bag.find(clouds_topic(tracker), [CLOUD])
    if topic is None:
        name = settings.topic or ""
        compressed = bag.find(f"{name}/compressedDepth", CLOUD_TYPES)
        topic = bag.find(name, CLOUD_TYPES) or compressed
        topic = topic or require_topic(bag, f"trackers.{tracker}.topic", name, CLOUD_TYPES)
    info_topic = bag.find(settings.camera_info_topic, [CAMERA_INFO]) if "Image" in bag.topics[topic] else None
    info, budget = info_topic and bag.first(info_topic), point_budget(config)
    stride, clouds = bag.counts[topic] // _MOST_CLOUDS + 1, {}
    for number, (_, received, data) in enumerate(bag.raw([topic])):
        during = [i for i, rest in enumerate(rests) if rest.start <= received / 1e9 <= rest.end]
        if during or not (rests or number % stride):
            cloud = cloud_from(bag.decode(topic, data), budget, topic, info)
            cloud = replace(cloud, t=float(during[0])) if during else cloud
            clouds[cloud.t] = cloud
    return [clouds[t] for t in sorted(clouds)]

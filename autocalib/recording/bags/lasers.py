"""The lasers' motions in a bag."""

from __future__ import annotations

from importlib.util import find_spec

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.bags.bag import Bag
from autocalib.recording.bags.topics import require_topic
from autocalib.recording.model import Series, Stream
from autocalib.recording.scans import Scan, motions_of

LASER_SCAN = "sensor_msgs/msg/LaserScan"
MATCHER_CURE = "Install it: pip install small_gicp."


def has_matcher() -> bool:
    """Whether the library that matches scans is installed."""
    return find_spec("small_gicp") is not None


def laser_motions(bag: Bag, config: Config) -> dict[Stream, Series]:
    """Match the scans of each laser in the config."""
    streams = {}
    for name, laser in config.lasers.items():
        lone = bag.find(None, [LASER_SCAN]) if laser.topic is None and len(config.lasers) == 1 else None
        topic = lone or require_topic(bag, f"lasers.{name}.topic", laser.topic, [LASER_SCAN])
        if not has_matcher():
            raise InputError(bag.path, f"matching the scans on {topic} needs small_gicp", MATCHER_CURE)
        scans = (Scan.from_message(message) for _, _, message in bag.messages([topic]))
        motions = motions_of(scans, laser.min_range)
        if not len(motions):
            cure = "Drive where the laser sees walls that run in two directions, and check its stamps."
            raise InputError(bag.path, f"no two of the {bag.counts[topic]} scans on {topic} match", cure)
        streams[Stream("motions", name)] = motions
    return streams

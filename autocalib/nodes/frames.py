"""TF and time synchronisation: through tf2_ros and message_filters where installed, else bare topics."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np
import yaml
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from autocalib.geometry import Array, transform_from_xyz_xyzw, xyz_xyzw_from_transform
from autocalib.live.joint_states import seconds
from autocalib.live.world import Frames
from autocalib.nodes.qos import LATCHED

try:
    import tf2_ros
except ImportError:
    tf2_ros = None
try:
    import message_filters
except ImportError:
    message_filters = None


def tf_message(frames: Frames, stamp: Any) -> TFMessage:
    """Return the frames as one message."""
    message = TFMessage()
    for child, (parent, T_parent_child) in frames.items():
        entry = TransformStamped(child_frame_id=child)
        entry.header.stamp, entry.header.frame_id = stamp, parent
        t, q = entry.transform.translation, entry.transform.rotation
        t.x, t.y, t.z, q.x, q.y, q.z, q.w = map(float, xyz_xyzw_from_transform(T_parent_child))
        message.transforms.append(entry)
    return message


def _matrix(entry: TransformStamped) -> Array:
    t, q = entry.transform.translation, entry.transform.rotation
    return transform_from_xyz_xyzw(np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w]))


class StaticFrames:
    """Latches frames on /tf_static; each call replaces all the earlier ones.

    tf2_ros's StaticTransformBroadcaster would not do: on Jazzy it ignores a new value for a known child.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(TFMessage, "/tf_static", LATCHED)

    def publish(self, frames: Frames) -> None:
        self._publisher.publish(tf_message(frames, self._node.get_clock().now().to_msg()))


class FrameListener:
    """Finds where the frames that a driver owns, and the URDF lacks, hang on the robot."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._entries: dict[str, TransformStamped] = {}
        self._buffer = tf2_ros.Buffer() if tf2_ros else None
        if self._buffer is not None:
            self._listener = tf2_ros.TransformListener(self._buffer, node)
            return
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._subscriptions = [
            node.create_subscription(TFMessage, topic, self._store, qos)
            for topic, qos in (("/tf", 100), ("/tf_static", latched))
        ]

    def attach(self, frames: Iterable[str], links: Container[str]) -> dict[str, tuple[str, Array]]:
        """Return the parent and T_parent_child of each frame, and of those above it up to one of `links`."""
        parents = self._parents()
        edges: dict[str, tuple[str, Array]] = {}
        for frame in frames:
            child = frame
            while child not in links and child in parents and child not in edges:
                edges[child] = parents[child], self._pose(parents[child], child)
                child = parents[child]
        return edges

    def close(self) -> None:
        if self._buffer is not None:
            self._listener.unregister()
            return
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _store(self, message: TFMessage) -> None:
        self._entries.update((entry.child_frame_id.lstrip("/"), entry) for entry in message.transforms)

    def _parents(self) -> dict[str, str]:
        if self._buffer is None:
            return {child: entry.header.frame_id.lstrip("/") for child, entry in self._entries.items()}
        tree = yaml.load(self._buffer.all_frames_as_yaml(), yaml.BaseLoader) or {}
        return {child: entry["parent"] for child, entry in tree.items()}

    def _pose(self, parent: str, child: str) -> Array:
        if self._buffer is None:
            return _matrix(self._entries[child])
        return _matrix(self._buffer.lookup_transform(parent, child, Time()))


def pair_by_stamp(
    callback: Callable[[Any, Any], None], slop: float, depth: int = 50
) -> tuple[Callable[[Any], None], Callable[[Any], None]]:
    """Return two inlets; `callback` gets a message from each, once, when their stamps are within `slop` s."""
    if message_filters is not None:
        inlets = [message_filters.SimpleFilter(), message_filters.SimpleFilter()]
        message_filters.ApproximateTimeSynchronizer(inlets, depth, slop).registerCallback(callback)
        return inlets[0].signalMessage, inlets[1].signalMessage
    waiting: list[deque[Any]] = [deque(maxlen=depth), deque(maxlen=depth)]

    def add(side: int, message: Any) -> None:
        others = waiting[1 - side]
        gaps = [abs(seconds(other.header.stamp) - seconds(message.header.stamp)) for other in others]
        if not gaps or min(gaps) >= slop:
            waiting[side].append(message)
            return
        nearest = gaps.index(min(gaps))
        partner = others[nearest]
        del others[nearest]
        callback(*((partner, message) if side else (message, partner)))

    return lambda message: add(0, message), lambda message: add(1, message)

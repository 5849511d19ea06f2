"""The velocity topic of a wheeled base."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node

from autocalib.live.world import VELOCITY_TYPES
from autocalib.nodes.qos import node_path, publishers_of

_MESSAGES = dict(zip(VELOCITY_TYPES, (Twist, TwistStamped), strict=True))


class BaseDrive:
    """Publishes Twist or TwistStamped, whichever the controller listens for."""

    def __init__(self, node: Node, topic: str, frame: str) -> None:
        self._node, self._topic, self._frame = node, topic, frame
        self._publisher: Any = None

    def listened_types(self) -> set[str]:
        return {own.topic_type for own in self._node.get_subscriptions_info_by_topic(self._topic)}

    def other_publishers(self) -> list[str]:
        names = {node_path(own) for own in publishers_of(self._node, self._topic)}
        return sorted(names - {self._node.get_fully_qualified_name()})

    def is_connected(self) -> bool:
        types = self.listened_types()
        if self._publisher is None and len(types) == 1 and types <= _MESSAGES.keys():
            # No queue: an old velocity must never arrive after a newer one was due.
            self._publisher = self._node.create_publisher(_MESSAGES[types.pop()], self._topic, 1)
        return self._publisher is not None and self._publisher.get_subscription_count() > 0

    def send(self, speed: float, turn_rate: float) -> None:
        message = twist = self._publisher.msg_type()
        if isinstance(message, TwistStamped):
            message.header.stamp, message.header.frame_id = self._node.get_clock().now().to_msg(), self._frame
            twist = message.twist
        twist.linear.x, twist.angular.z = speed, turn_rate
        self._publisher.publish(message)

    def close(self) -> None:
        if self._publisher is not None:
            self._node.destroy_publisher(self._publisher)

"""Subscriptions whose QoS follows their publishers, however late those start."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MATCH_PERIOD = 0.25


def publishers_of(node: Node, topic: str) -> list[Any]:
    """Return the TopicEndpointInfo of a topic's publishers, after remapping."""
    return list(node.get_publishers_info_by_topic(topic))


def node_path(endpoint: Any) -> str:
    """Return the full name of a publisher's node."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def matching_qos(publishers: list[Any], depth: int, reliability: str = "auto") -> QoSProfile:
    """Return the strongest QoS that hears all of these publishers. Best effort loses large messages."""
    offers = [publisher.qos_profile for publisher in publishers]
    if reliability == "auto":
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
    else:
        reliable = reliability == "reliable"
    latched = reliable and all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def _message_class(type_name: str) -> Any:
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


class _NeverRun(CallbackGroup):
    """Keeps a subscription out of the executor's wait set."""

    def can_execute(self, _entity: object) -> bool:
        return False

    def beginning_execution(self, _entity: object) -> bool:
        return False

    def ending_execution(self, _entity: object) -> None:
        pass


class MatchedSubscription:
    """Subscribes once a topic has a publisher, and anew when its publishers' QoS changes.

    With `message_type` None it takes the publisher's type. With `callback` None, messages wait for `take`,
    which costs far less than waking the executor for each one of a 1 kHz stream.
    """

    def __init__(
        self,
        node: Node,
        message_type: Any,
        topic: str,
        callback: Callable[[Any], None] | None = None,
        *,
        depth: int = 10,
        reliability: str = "auto",
        raw: bool = False,
    ) -> None:
        self.topic, self.message_type = topic, message_type
        self.type_name = ""
        self.qos: QoSProfile | None = None
        self.publishers: list[Any] = []
        self._node, self._callback, self._raw = node, callback, raw
        self._depth, self._reliability = depth, reliability
        self._subscription: Any = None
        self._timer = node.create_timer(
            _MATCH_PERIOD, self.match, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.match()

    def match(self) -> None:
        """Look at the publishers now; a timer does so four times a second."""
        self.publishers = publishers_of(self._node, self.topic)
        if not self.publishers:
            return
        qos = matching_qos(self.publishers, self._depth, self._reliability)
        if qos == self.qos:
            return
        self.type_name = self.publishers[0].topic_type
        try:
            self.message_type = self.message_type or _message_class(self.type_name)
        except (ImportError, AttributeError, ValueError):
            self._node.get_logger().error(f"{self.topic}: {self.type_name} is not installed", once=True)
            return
        if self.type_name.rpartition("/")[2] != self.message_type.__name__:
            self._node.get_logger().error(f"{self.topic} has the wrong type, {self.type_name}", once=True)
            return
        self._unsubscribe()
        self.qos = qos
        self._subscription = self._node.create_subscription(
            self.message_type,
            self.topic,
            self._callback or (lambda _message: None),
            qos,
            callback_group=None if self._callback else _NeverRun(),
            raw=self._raw,
        )

    def take(self) -> list[Any]:
        """Return the waiting messages, oldest first: bytes if `raw`."""
        messages: list[Any] = []
        if self._subscription is None:
            return messages
        with self._subscription.handle:
            take = self._subscription.handle.take_message
            while len(messages) < self._depth and (taken := take(self.message_type, self._raw)):
                messages.append(taken[0])
        return messages

    def close(self) -> None:
        """Unsubscribe for good."""
        self._node.destroy_timer(self._timer)
        self._unsubscribe()

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

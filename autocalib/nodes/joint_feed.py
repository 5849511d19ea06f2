"""The config's joint topics, read in batches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from autocalib.config import Config
from autocalib.live.inputs import header_stamp
from autocalib.live.joint_states import JointHistory, seconds
from autocalib.nodes.qos import MatchedSubscription

QUEUE_DEPTH = 5000  # the most that Fast DDS keeps: 5 s of a 1 kHz stream
SPACING = 0.008  # s


class JointFeed:
    """Merges the joint and effort topics into `history`, each time that `poll` is called.

    Of one publisher's messages, one is decoded every `spacing` s.
    """

    def __init__(
        self,
        node: Node,
        config: Config,
        depth: int = QUEUE_DEPTH,
        *,
        history: JointHistory | None = None,
        spacing: float = SPACING,
    ) -> None:
        self.history = history or JointHistory()
        self._config, self.spacing = config, spacing
        self._effort_joints: set[str] = set()
        self.subscriptions = {
            topic: MatchedSubscription(node, JointState, topic, depth=depth, raw=True)
            for topic in dict.fromkeys((*config.joint_topics, *config.effort_topics))
        }

    def poll(self) -> None:
        """Take in all that has come."""
        for topic, subscription in self.subscriptions.items():
            self.add(topic, subscription.take())

    def add(self, topic: str, batch: Sequence[bytes]) -> set[str]:
        """Take in serialised messages, and return the joints with a new position."""
        news: set[str] = set()
        for data in _thinned(batch, self.spacing):
            state = deserialize_message(data, JointState)
            if topic in self._config.joint_topics:
                news.update(self.history.add(seconds(state.header.stamp), state.name, state.position))
            if topic in self._config.effort_topics:
                self._effort_joints.update(state.name)
                self.history.add_efforts(state.name, state.effort)
            elif state.effort:
                own = [i for i, name in enumerate(state.name) if name not in self._effort_joints]
                own = [i for i in own if i < len(state.effort)]
                self.history.add_efforts([state.name[i] for i in own], [state.effort[i] for i in own])
        return news

    def close(self) -> None:
        for subscription in self.subscriptions.values():
            subscription.close()


def _thinned(batch: Sequence[bytes], spacing: float) -> list[bytes]:
    """Keep each publisher's newest message, and one every few ms before it: decoding is the costly part."""
    last_kept: dict[tuple[int, bytes], float] = {}
    kept = []
    for data in reversed(batch):
        layout = (len(data), _frame_and_first_name(data))
        if abs((stamp := header_stamp(data)) - last_kept.get(layout, math.inf)) >= spacing:
            kept.append(data)
            last_kept[layout] = stamp
    return kept[::-1]


def _frame_and_first_name(data: bytes) -> bytes:
    """Return the text that tells a JointState's publisher from the others, without CDR's padding."""
    order: Literal["little", "big"] = "little" if data[1] & 1 else "big"
    frame_end = 16 + int.from_bytes(data[12:16], order)
    name = frame_end + -frame_end % 4 + 8
    return data[16:frame_end] + data[name : name + int.from_bytes(data[name - 4 : name], order)]

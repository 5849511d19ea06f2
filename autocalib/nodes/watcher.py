"""The watcher node: tests the calibration against what the robot sees at work. It commands no motion."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from autocalib.errors import InputError
from autocalib.live.inputs import header_stamp
from autocalib.live.protocol import explain
from autocalib.live.status import ERROR, STATUS_TOPIC, WATCH_TOPIC, Status
from autocalib.live.watch.watcher import Watcher
from autocalib.nodes.joint_feed import JointFeed
from autocalib.nodes.qos import LATCHED, MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.nodes.status_message import (
    DIAGNOSTICS_TOPIC,
    entries_to_message,
    for_aggregator,
    status_from_message,
)
from autocalib.recording.bags.batches import TRACKER_TYPES, decode_batch
from autocalib.recording.detections import decode, detections_topic
from autocalib.recording.model import Stream
from autocalib.recording.shots import pixel_streams

_POLL_PERIOD, _REPORT_PERIOD = 0.25, 1.0  # s
_JOINT_SPACING = 0.019  # s
_DEPTH = 200  # messages


class WatcherNode(BaseNode):
    """Polls its topics, since waking the executor for each message would cost more than the tests."""

    def __init__(self) -> None:
        super().__init__("watcher")
        self._config = config = self.load_config()
        self._watcher = Watcher(config, self.open_store(config))
        self._joints = JointFeed(self, config, history=self._watcher.joints, spacing=_JOINT_SPACING)
        self._cameras = {
            name: MatchedSubscription(self, PointCloud2, detections_topic(name), depth=_DEPTH, raw=True)
            for name, camera in config.cameras.items()
            if camera.topic
        }
        self._trackers = {
            (name, target): MatchedSubscription(self, None, topic, depth=1, reliability=tracker.qos, raw=True)
            for name, tracker in config.trackers.items()
            for target, topic in tracker.topics.items()
        }
        self._solver: Status | None = None
        self._logged = ""
        self._applying: Any = None
        self.create_subscription(DiagnosticArray, STATUS_TOPIC, self._on_status, LATCHED)
        self._apply = self.create_client(Trigger, "calibrate/apply")
        self._states = self.create_publisher(DiagnosticArray, WATCH_TOPIC, LATCHED)
        self._diagnostics = self.create_publisher(DiagnosticArray, DIAGNOSTICS_TOPIC, 10)
        self.create_wall_timer(_REPORT_PERIOD, self._report)

    def run(self) -> None:
        while not self.stopping:
            self.spin_ready()
            self._joints.poll()
            # The solver's own runs need the processor, and may be changing the result.
            if self._solver and self._solver.busy:
                for subscription in (*self._cameras.values(), *self._trackers.values()):
                    subscription.take()
            else:
                self._receive()
                self._watcher.step()
            time.sleep(_POLL_PERIOD)

    def close(self) -> None:
        try:
            self._watcher.save()
        except OSError as error:
            self.get_logger().error(f"The views are not stored. {explain(error)}")

    def _on_status(self, message: DiagnosticArray) -> None:
        old, self._solver = self._solver, status_from_message(message)
        if not self._solver.busy and self._solver != old:
            self._watcher.follow(self._solver.applied)

    def _receive(self) -> None:
        for camera, subscription in self._cameras.items():
            for data in subscription.take():
                try:
                    seen = decode(deserialize_message(data, PointCloud2), subscription.topic)
                except InputError as error:
                    self.get_logger().error(str(error), once=True)
                    continue
                for stream, series in pixel_streams([(camera, 0.0, seen)]).items():
                    self._watcher.add(stream, header_stamp(data), series.values)
        for (tracker, target), subscription in self._trackers.items():
            if (batch := subscription.take()) and subscription.type_name in TRACKER_TYPES:
                columns = decode_batch(batch, subscription.type_name, "cdr")
                (((kind, _), rows),) = columns.values.items()
                if target in self._config.targets and self._config.targets[target].is_point:
                    kind, rows = "points", rows[:, :3]
                if np.isfinite(rows).all():
                    self._watcher.add(Stream(kind, tracker, target), float(columns.stamps[0]), rows)

    def _report(self) -> None:
        if self._solver is None:
            self._watcher.follow("")
        entry = self._watcher.entry()
        message = entries_to_message([entry], self.get_clock().now().to_msg())
        self._states.publish(message)
        self._diagnostics.publish(for_aggregator(message, self.get_fully_qualified_name()))
        news = f"{entry.values['state']} {entry.values.get('result')} {entry.values.get('offer')}"
        if news != self._logged and entry.values["state"] != "doubtful":
            self._logged = news
            if entry.level == ERROR:
                self.get_logger().error(entry.message)
            else:
                self.get_logger().info(entry.message)
        is_free = self._solver and not self._solver.busy and (self._applying is None or self._applying.done())
        if is_free and self._watcher.may_apply and self._apply.service_is_ready():
            self._applying = self._apply.call_async(Trigger.Request())


def main() -> int:
    return run_node(WatcherNode)

"""One range sensor's part of a capture. Of its messages only a few are recorded, thinned."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, PointCloud2, PointField

from autocalib.config import Config
from autocalib.live.clouds import PlaneLookout
from autocalib.live.world import Senses
from autocalib.nodes.qos import MatchedSubscription
from autocalib.recording.clouds import Cloud, cloud_from, encode, point_budget

_PERIOD = 10**9  # ns between the clouds that a continuous run records


class CloudCapture:
    """A `CloudFeed`. While recording, `lookout` is set, and `write` takes a cloud and its arrival in ns."""

    def __init__(
        self,
        config: Config,
        sensor: str,
        senses: Senses,
        subscription: MatchedSubscription,
        write: Callable[[bytes, int], None],
    ) -> None:
        self._config, self._sensor, self._senses = config, sensor, senses
        self._subscription, self._write = subscription, write
        self.lookout: PlaneLookout | None = None
        self.info: bytes | None = None
        self._data: bytes | None = None
        self._received = self._recorded = -_PERIOD

    def add(self, data: bytes, now_ns: int) -> None:
        """Take in the newest message."""
        self._data, self._received = data, now_ns
        if self.lookout and self._config.motion.mode == "continuous" and now_ns >= self._recorded + _PERIOD:
            self._record()

    def newest(self) -> Cloud | None:
        if self._data is None:
            return None
        message = deserialize_message(self._data, self._subscription.message_type)
        info = self.info and deserialize_message(self.info, CameraInfo)
        return cloud_from(message, point_budget(self._config), self._subscription.topic, info)

    def keep(self) -> None:
        if self.lookout and (cloud := self._record()):
            planes = self.lookout.planes_in(self._sensor, cloud, self._senses.joints.latest())
            self._senses.observations.update(planes.keys())

    def _record(self) -> Cloud | None:
        cloud = self.newest()
        if cloud and self._recorded != self._received:
            message = PointCloud2()
            message.header.frame_id = cloud.frame
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(cloud.t * 1e9), 10**9)
            encode(cloud.points, message, PointField)
            self._write(serialize_message(message), self._received)
            self._recorded = self._received
        return cloud

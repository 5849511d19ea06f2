"""The angle tracker node: publishes the joints that have no encoders, as the cameras see them."""

from __future__ import annotations

import time
from functools import partial

from rclpy.time import Time
from sensor_msgs.msg import JointState, PointCloud2

from autocalib.errors import InputError
from autocalib.live.apply.angle_tracking import AngleTracker
from autocalib.live.joint_states import seconds
from autocalib.nodes.qos import MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.recording.detections import decode, detections_topic
from autocalib.result import load_result

ESTIMATED_TOPIC = "joint_states_estimated"
_PATIENCE = 5.0  # s


class AngleTrackerNode(BaseNode):
    """Needs the detector node. It stays silent while the images do not fix the angles."""

    def __init__(self) -> None:
        super().__init__("angle_tracker")
        folder = self.option("result", "", "The folder of a calibration without encoders.")
        slop = self.option("slop", 0.02, "How far apart in time the cameras' images may be, in s.")
        if not folder:
            raise InputError(
                self.get_name(), "has no result", "Start it with '--ros-args -p result:=FOLDER'."
            )
        if slop < 0:
            raise InputError(self.get_name(), f"the parameter slop is {slop}", "Give 0 or more.")
        result = load_result(folder)
        if result.verdict == "fail":
            raise InputError(folder, "is a calibration that failed", "Calibrate again.")
        self._tracker = AngleTracker(result, slop)
        if not self._tracker.cameras:
            raise InputError(result.config.path, "no camera has a topic", "Add 'topic' to the cameras.")
        self._publisher = self.create_publisher(JointState, ESTIMATED_TOPIC, 10)
        self._published = time.monotonic()
        for camera in self._tracker.cameras:
            MatchedSubscription(self, PointCloud2, detections_topic(camera), partial(self._on_cloud, camera))
        self.create_wall_timer(_PATIENCE, self._explain_silence)

    def _on_cloud(self, camera: str, cloud: PointCloud2) -> None:
        if found := self._tracker.add(camera, seconds(cloud.header.stamp), decode(cloud)):
            t, positions = found
            message = JointState(name=list(positions), position=list(positions.values()))
            message.header.stamp = Time(seconds=max(t, 0.0)).to_msg()
            self._publisher.publish(message)
            self._published = time.monotonic()

    def _explain_silence(self) -> None:
        if time.monotonic() - self._published > _PATIENCE:
            self.get_logger().warning(
                "No angles: the detector must find the target in images that are within 'slop' of each other."
            )


def main() -> int:
    return run_node(AngleTrackerNode)

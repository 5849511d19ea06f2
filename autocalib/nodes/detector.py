"""The detector node: one detections message for each image that it takes."""

from __future__ import annotations

import math
import struct
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField

from autocalib.detection.detector import Detector
from autocalib.detection.drawing import draw_detections
from autocalib.detection.prediction import Expectation, Predictor
from autocalib.detection.search import Search
from autocalib.detection.view import View
from autocalib.errors import InputError
from autocalib.model.layout import frames_outside
from autocalib.nodes.frames import FrameListener
from autocalib.nodes.image_bridge import grey_image
from autocalib.nodes.joint_feed import SPACING, JointFeed
from autocalib.nodes.qos import MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node, watch_robot
from autocalib.nodes.status_message import DIAGNOSTICS_TOPIC, for_aggregator
from autocalib.numerics import reuse_freed_arrays
from autocalib.recording.bags.reader import camera_info_from
from autocalib.recording.detections import Detection, detections_topic, encode
from autocalib.recording.images import IMAGE_TYPES, readout_of
from autocalib.robot.model import Robot

STATUS_TOPIC = "calibrate/detector/status"
DEBUG_PREFIX = "calibrate/debug/"

_POLL_PERIOD, _SPIN_PERIOD = 0.01, 0.025  # s
_RESTING_PERIOD = 0.2  # s between polls while only the watcher listens
_MOST_WAITING = 20  # images; a link that stalls delivers them in a burst
_MIDDLEWARE_DEPTH = 24  # images
_CONTENT_WITH_FEW = ("autocalib_watcher", "autocalib_simulator", "autocalib_gazebo_bridge")
_DEBUG_WIDTH = 960  # px
_EXPLAIN_AT = (3, 100, 1000, 10_000)  # images after which a board that was never seen is looked into


class _Images(MatchedSubscription):
    """Serialised images, and how many never got here, by the gaps in their publisher's numbering."""

    _last_number: int | None = None

    def take_counted(self) -> tuple[list[bytes], int]:
        images: list[bytes] = []
        lost = 0
        if self._subscription is None:
            return images, lost
        handle = self._subscription.handle
        with handle:
            while len(images) < _MIDDLEWARE_DEPTH and (taken := handle.take_message(self.message_type, True)):
                images.append(taken[0])
                number = taken[1].get("publication_sequence_number")  # Humble has none
                if number is not None and self._last_number is not None and len(self.publishers) == 1:
                    lost += max(number - self._last_number - 1, 0)
                self._last_number = number
        return images, lost


@dataclass
class _Camera:
    """One camera's topics, its images in waiting with the wall time they came, and its counts."""

    name: str
    images: _Images
    infos: MatchedSubscription | None
    detections: Any
    debug: Any
    waiting: deque[tuple[bytes, float]]
    info: Any = None
    counts: dict[str, int] = field(default_factory=lambda: dict(frames=0, detected=0, dropped=0, errors=0))  # noqa: C408
    problem: str = ""
    troubles_reported: int = 0
    listeners: int = -1
    is_throttled: bool = False
    slot: float = math.nan

    @property
    def topic(self) -> str:
        return self.images.topic


class DetectorNode(BaseNode):
    """Receives in the main thread and searches in another, so that every image is counted, however slow."""

    def __init__(self, **options: Any) -> None:
        super().__init__("detector", **options)
        self._config = self.load_config()
        self._is_watching = self.option(
            "watch", False, "Whether to search few images while only the watcher listens."
        )
        self._detector = Detector(self._config.targets)
        self._joints = JointFeed(self, self._config)
        self._robot: Robot | None = None
        self._frames: FrameListener | None = None
        self._predictor: Predictor | None = None
        self._rig_problem = "the robot's description has not come"
        self._said: set[str] = set()
        self._ever_seen: set[str] = set()
        self._worker = ThreadPoolExecutor(1, "search")
        self._job: Future[None] | None = None
        # A simulator waits for us, so patience costs nothing; a real camera does not.
        self._is_simulated = self.get_parameter("use_sim_time").value
        self._patience, self._longest_wait = (0.5, math.inf) if self._is_simulated else (0.1, 0.5)
        self._cameras = [
            self._open(name, camera.topic) for name, camera in self._config.cameras.items() if camera.topic
        ]
        self._status = self.create_publisher(DiagnosticArray, STATUS_TOPIC, 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, DIAGNOSTICS_TOPIC, 10)
        self.create_wall_timer(1.0, self._each_second)
        watch_robot(self, self._config, self._set_robot)

    def run(self) -> None:
        # Images are polled: one turn of rclpy's executor costs more than following a marker.
        next_spin = 0.0
        while not self.stopping:
            is_resting = not self._is_simulated and all(camera.is_throttled for camera in self._cameras)
            self._joints.spacing = _RESTING_PERIOD / 2 if is_resting else SPACING
            if is_resting:
                self.spin_ready()
            elif time.monotonic() >= next_spin:
                self.spinner.spin_once(timeout_sec=0)
                next_spin = time.monotonic() + _SPIN_PERIOD
            for camera in self._cameras:
                self._receive(camera)
            self._job = self._job or self._start_next()
            if self._job is None:
                time.sleep(_RESTING_PERIOD if is_resting else _POLL_PERIOD)
            elif wait([self._job], _RESTING_PERIOD if is_resting else _POLL_PERIOD).done:
                self._job.result()
                self._job = None

    def close(self) -> None:
        self._worker.shutdown()

    def _open(self, name: str, topic: str) -> _Camera:
        settings = self._config.cameras[name]
        info_topic = settings.camera_info_topic
        return _Camera(
            name,
            _Images(self, None, topic, depth=_MIDDLEWARE_DEPTH, reliability=settings.qos, raw=True),
            MatchedSubscription(self, CameraInfo, info_topic, depth=1, raw=True) if info_topic else None,
            self.create_publisher(PointCloud2, detections_topic(name), 1000),
            self.create_publisher(Image, DEBUG_PREFIX + name, 2),
            deque(maxlen=_MOST_WAITING),
        )

    def _receive(self, camera: _Camera) -> None:
        images, lost = camera.images.take_counted()
        camera.counts["dropped"] += lost
        for data in images:
            if camera.images.type_name in IMAGE_TYPES and self._passes_over(camera, data):
                self._release_simulator(camera, data)
            elif camera.images.type_name in IMAGE_TYPES:
                camera.counts["dropped"] += len(camera.waiting) == _MOST_WAITING
                camera.waiting.append((data, time.monotonic()))
            else:
                camera.counts["errors"] += 1
                self._say(camera, f"{camera.topic}: carries {camera.images.type_name}. Name an image topic.")
        while len(camera.waiting) > 1 and time.monotonic() > camera.waiting[0][1] + self._longest_wait:
            camera.waiting.popleft()
            camera.counts["dropped"] += 1
        for data in camera.infos.take() if images and camera.infos else ():
            old, info = camera.info, deserialize_message(data, CameraInfo)
            camera.info = info
            if old is None or (old.width, old.height) != (info.width, info.height) or np.any(old.k != info.k):
                self._rebuild()

    def _passes_over(self, camera: _Camera, data: bytes) -> bool:
        """Return whether an image is one more than the watch needs, while nobody else listens."""
        if not self._is_watching:
            return False
        if camera.listeners != (count := camera.detections.get_subscription_count()):
            listeners = self.get_subscriptions_info_by_topic(detections_topic(camera.name))
            camera.is_throttled = all(listener.node_name in _CONTENT_WITH_FEW for listener in listeners)
            camera.listeners = count if count == len(listeners) else -1  # the graph may lag
        last, camera.slot = camera.slot, _stamp(data) * self._config.watch.rate // 1
        return camera.is_throttled and camera.slot == last

    def _release_simulator(self, camera: _Camera, data: bytes) -> None:
        """Answer an image with no detections, as the simulator's clock waits for answers."""
        if self._is_simulated:
            cloud = PointCloud2()
            cloud.header.stamp.sec, cloud.header.stamp.nanosec = _stamp_fields(data)
            encode([], cloud, PointField)
            camera.detections.publish(cloud)

    def _set_robot(self, robot: Robot) -> None:
        self._robot = robot
        self._rebuild()

    def _rebuild(self) -> None:
        if self._robot is None:
            return
        infos = {camera.name: camera_info_from(camera.info) for camera in self._cameras if camera.info}
        outside = frames_outside(self._config, self._robot, infos)
        if outside and self._frames is None:
            self._frames = FrameListener(self)
        attached = self._frames.attach(outside, self._robot.links) if self._frames else {}
        try:
            self._predictor = Predictor(self._config, self._robot, infos, attached)
        except InputError as error:
            self._predictor, self._rig_problem = None, str(error)

    def _start_next(self) -> Future[None] | None:
        """Hand the image that has waited longest to the worker, unless its joint states are still to come."""
        ready = [camera for camera in self._cameras if camera.waiting]
        if not ready:
            return None
        camera = min(ready, key=lambda camera: camera.waiting[0][1])
        data, arrival = camera.waiting[0]
        expectations = {}
        if self._predictor is not None:
            self._joints.poll()
            stamp = _stamp(data) + self._config.cameras[camera.name].time_offset
            history = self._joints.history
            known_until = history.stamp(
                name for name in self._predictor.joints(camera.name) if name in history
            )
            has_room = len(camera.waiting) + 2 < _MOST_WAITING
            if known_until < stamp and has_room and time.monotonic() < arrival + self._patience:
                return None
            expectations = self._predictor.expect(camera.name, history.at(stamp))
        camera.waiting.popleft()
        message = deserialize_message(data, camera.images.message_type)
        return self._worker.submit(self._answer, camera, message, self._predictor, expectations)

    def _answer(
        self, camera: _Camera, message: Any, predictor: Predictor | None, expectations: dict[str, Expectation]
    ) -> None:
        detections: list[Detection] = []
        try:
            search = self._search(camera, message, predictor)
        except InputError as error:
            search = None
            camera.counts["errors"] += 1
            self._say(camera, str(error), key=error.cure)
        if search is not None:
            detections = self._detector.detect(camera.name, search, expectations)
        cloud = PointCloud2(header=message.header)
        encode(detections, cloud, PointField)
        camera.detections.publish(cloud)
        camera.counts["frames"] += 1
        camera.counts["detected"] += bool(detections)
        self._ever_seen.update(detection.target for detection in detections)
        if search is not None and camera.debug.get_subscription_count():
            picture = draw_detections(search, detections, expectations, _DEBUG_WIDTH)
            height, width, _ = picture.shape
            debug = Image(header=message.header, height=height, width=width, encoding="bgr8", step=3 * width)
            debug.data.frombytes(picture.tobytes())
            camera.debug.publish(debug)
        if search is not None and camera.counts["frames"] in _EXPLAIN_AT:
            self._explain(camera, search)

    def _search(self, camera: _Camera, message: Any, predictor: Predictor | None) -> Search | None:
        """Return the decoded image, or None while it is not known which pixels it holds."""
        image, info = grey_image(message, camera.topic), camera.info
        size = (image.shape[1], image.shape[0])
        sensor = self._config.cameras[camera.name].size
        if info is None and (sensor is None or (sensor != size and camera.counts["frames"] < _EXPLAIN_AT[0])):
            if camera.counts["frames"] >= _EXPLAIN_AT[0]:
                self._say(camera, f"{camera.topic}: has no CameraInfo. Correct 'info_topic', or add 'size'.")
            return None
        sensor = sensor or (info.width or size[0], info.height or size[1])
        lens = predictor.lenses[camera.name] if predictor else View.guessed(sensor).lens
        return Search(
            image, View(lens, readout_of(info, size, sensor, camera.topic, self._config.cameras[camera.name]))
        )

    def _explain(self, camera: _Camera, search: Search) -> None:
        for name, target in self._detector.targets.items():
            if name in self._ever_seen:
                continue
            if name in self._detector.unnamed:
                cause = "joint states are missing" if self._predictor else self._rig_problem
                self._say(camera, f"{name}: cannot be told from its like without a prediction, and {cause}")
            elif explanation := search.explain(target):
                self._say(camera, f"{name}: {explanation}")

    def _say(self, camera: _Camera, problem: str, key: str = "") -> None:
        """Log a problem the first time that a camera has one of its kind."""
        camera.problem = problem
        if (kind := f"{camera.name} {key or problem}") not in self._said:
            self._said.add(kind)
            self.get_logger().warning(problem)

    def _each_second(self) -> None:
        self._joints.poll()
        if self._predictor is None:
            self._rebuild()
        report = DiagnosticArray()
        report.header.stamp = self.get_clock().now().to_msg()
        for camera in self._cameras:
            troubles = camera.counts["errors"] + camera.counts["dropped"]
            is_well = troubles == camera.troubles_reported
            camera.troubles_reported = troubles
            level = DiagnosticStatus.OK if is_well else DiagnosticStatus.WARN
            values = [KeyValue(key=key, value=str(count)) for key, count in camera.counts.items()]
            report.status.append(
                DiagnosticStatus(name=camera.name, level=level, message=camera.problem, values=values)
            )
        self._status.publish(report)
        self._diagnostics.publish(for_aggregator(report, self.get_fully_qualified_name()))


def _stamp(data: bytes) -> float:
    """Return the stamp of a serialised message that starts with a header, in s."""
    seconds, nanoseconds = _stamp_fields(data)
    return seconds + nanoseconds * 1e-9


def _stamp_fields(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)


def main() -> int:
    """Run the node."""
    cv2.setNumThreads(1)  # the robot's other processes need the cores more
    reuse_freed_arrays()
    return run_node(DetectorNode, receives_images=True)

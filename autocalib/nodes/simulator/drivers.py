"""A simulated robot's drivers: joint states, IMUs and cameras as ROS messages."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, Imu, JointState
from sensor_msgs.srv import SetCameraInfo

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.model.intrinsics import initial_lens
from autocalib.nodes.simulator.timeline import Timeline
from autocalib.recording.model import Series
from autocalib.simulation.plant import Exposure, JointStates

JOINT_LAYOUTS = ("plain", "shuffled", "split")
_DEEP = QoSProfile(depth=5000)


class Outlets:
    """Publishers that count their messages. A topic in `late` appears only after so many simulated s."""

    def __init__(self, node: Node, timeline: Timeline, late: Mapping[str, float]) -> None:
        self.timeline = timeline
        self.counts: Counter[str] = Counter()
        self._node, self._late = node, late
        self._offers: dict[str, tuple[Any, QoSProfile]] = {}
        self._publishers: dict[str, Any] = {}

    def offer(self, topic: str, message_type: Any, qos: QoSProfile) -> None:
        self._offers[topic] = (message_type, qos)
        self._publisher(topic)

    def check_late(self) -> None:
        """Refuse a late topic that nothing offers."""
        for topic in sorted(self._late.keys() - self._offers.keys()):
            raise InputError("late", f"there is no topic '{topic}'", suggest(topic, self._offers))

    def is_heard(self, topic: str) -> bool:
        publisher = self._publisher(topic)
        return publisher is not None and bool(publisher.get_subscription_count())

    def send(self, topic: str, message: Any) -> None:
        if (publisher := self._publisher(topic)) is not None:
            publisher.publish(message)
            self.counts[topic] += 1

    def _publisher(self, topic: str) -> Any:
        if topic not in self._publishers and self.timeline.now >= self._late.get(topic, 0.0):
            message_type, qos = self._offers[topic]
            self._publishers[topic] = self._node.create_publisher(message_type, topic, qos)
        return self._publishers.get(topic)


class JointDriver:
    """Joint states in one message; `shuffled` anew at each step; or `split` by controller.

    The parts take the config's joint topics in turn. Efforts go apart if it has a topic for them.
    """

    def __init__(self, outlets: Outlets, config: Config, joints: Sequence[str], layout: str) -> None:
        self._outlets, self._config, self._joints = outlets, config, joints
        self._rng = np.random.default_rng(0) if layout == "shuffled" else None
        owner = {joint: name for name, item in config.controllers.items() for joint in item.joints}
        parts: dict[str | None, list[int]] = {}
        for column, joint in enumerate(joints):
            is_split = layout == "split" or len(config.joint_topics) > 1
            parts.setdefault(owner.get(joint) if is_split else None, []).append(column)
        self._parts = list(parts.values())
        for topic in (*config.joint_topics, *config.effort_topics):
            outlets.offer(topic, JointState, _DEEP)

    def send(self, states: JointStates) -> None:
        motion = {"position": states.positions, "velocity": states.velocities}
        load = {"effort": states.efforts}
        kinds = [(self._config.joint_topics, motion if self._config.effort_topics else motion | load)]
        kinds.append((self._config.effort_topics, load))
        messages = []
        for index, part in enumerate(self._parts):
            columns = part if self._rng is None else self._rng.permutation(part).tolist()
            for topics, fields in (kind for kind in kinds if kind[0]):
                message = JointState(name=[self._joints[column] for column in columns])
                rows = {name: values[:, columns].tolist() for name, values in fields.items()}
                messages.append((topics[index % len(topics)], message, rows))
        for row, t in enumerate(states.t.tolist()):
            for topic, message, rows in messages:
                self._outlets.timeline.stamp(message.header.stamp, t)
                for name, values in rows.items():
                    setattr(message, name, array("d", values[row]))
                self._outlets.send(topic, message)


class ImuDriver:
    """Rates and specific forces, with no orientation."""

    def __init__(self, outlets: Outlets, topic: str, frame: str) -> None:
        self._outlets, self._topic, self._message = outlets, topic, Imu()
        self._message.header.frame_id = frame
        self._message.orientation_covariance[0] = -1
        outlets.offer(topic, Imu, _DEEP)

    def send(self, rows: Series) -> None:
        rate, force = self._message.angular_velocity, self._message.linear_acceleration
        for t, row in zip(rows.t.tolist(), rows.values.tolist(), strict=True):
            self._outlets.timeline.stamp(self._message.header.stamp, t)
            rate.x, rate.y, rate.z, force.x, force.y, force.z = row
            self._outlets.send(self._topic, self._message)


class CameraDriver:
    """Grey images, and a CameraInfo with the config's first guess until `set_camera_info` changes it."""

    def __init__(self, node: Node, outlets: Outlets, config: Config, name: str, *, reliable: bool) -> None:
        camera, lens = config.cameras[name], initial_lens(config, name, None)
        self._outlets, self._topic, self._info_topic = (
            outlets,
            str(camera.topic),
            str(camera.camera_info_topic),
        )
        width, height = lens.size
        self._image = Image(width=width, height=height, step=width, encoding="mono8")
        self._image.header.frame_id = camera.frame
        self._info = CameraInfo(width=width, height=height, distortion_model=lens.distortion_model)
        self._info.d, self._info.k, self._info.r = lens.D.tolist(), lens.K.ravel(), np.eye(3).ravel()
        self._info.p = np.column_stack([lens.K, np.zeros(3)]).ravel()
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        outlets.offer(self._topic, Image, QoSProfile(depth=10, reliability=reliability))
        outlets.offer(self._info_topic, CameraInfo, QoSProfile(depth=100, reliability=reliability))
        namespace, slash, _ = self._topic.rpartition("/")
        node.create_service(SetCameraInfo, f"{namespace}{slash}set_camera_info", self._set_info)

    def send(self, frame: Exposure) -> int | None:
        """Return the stamp in ns, if the image had a listener and so was drawn."""
        stamp = self._outlets.timeline.stamp(self._image.header.stamp, frame.stamp)
        self._info.header = self._image.header
        self._outlets.send(self._info_topic, self._info)
        if not self._outlets.is_heard(self._topic):
            return None
        pixels = array("B")
        pixels.frombytes(frame.image().ravel().data)
        self._image.data = pixels
        self._outlets.send(self._topic, self._image)
        return stamp

    def _set_info(self, request: Any, response: Any) -> Any:
        self._info, response.success = request.camera_info, True
        return response

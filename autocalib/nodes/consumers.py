"""The nodes that use a calibration: robot_state_publisher and the camera drivers."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo
from std_msgs.msg import String

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.live.apply.applying import CAMERA, DESCRIPTION, is_same
from autocalib.nodes.qos import MatchedSubscription, node_path, publishers_of
from autocalib.nodes.runtime import BaseNode

_SERVICE_TYPE = "sensor_msgs/srv/SetCameraInfo"


class Consumers:
    """Reads and sets their settings, and believes only the topics. `tick` turns the node's loop."""

    def __init__(self, node: BaseNode, config: Config, tick: Callable[[], None]) -> None:
        self._node, self._config, self._tick = node, config, tick
        self._infos: dict[str, CameraInfo] = {}

    def read(self, name: str) -> Any:
        value = self._listen(name, lambda _value: True)
        if value is None:
            key = "description" if name == DESCRIPTION else "camera_info"
            raise RunAbortedError(
                f"The {name} is not published on {self._topic(name)}. "
                f"Start its node, or set 'apply.{key}: false'."
            )
        self._service(name)
        return value

    def can_set(self, name: str) -> bool:
        return self._wait(lambda: self._candidates(name) or None) is not None

    def write(self, name: str, value: Any) -> None:
        service = self._service(name)
        if name == DESCRIPTION:
            parameter = Parameter("robot_description", value=value).to_parameter_msg()
            answer = self._call(SetParameters, service, SetParameters.Request(parameters=[parameter]))
            accepted, reason = answer.results[0].successful, answer.results[0].reason
        else:
            info = self._infos[name]  # keeps the driver's frame, binning and region of interest
            for key, entry in value.items():
                setattr(info, key, [float(x) for x in entry] if isinstance(entry, list) else entry)
            answer = self._call(SetCameraInfo, service, SetCameraInfo.Request(camera_info=info))
            accepted, reason = answer.success, answer.status_message
        if not accepted:
            raise RunAbortedError(
                f"{service} refused the {name} ({reason.rstrip('.') or 'no reason given'})."
            )
        if self._listen(name, lambda shown: is_same(shown, value)) is None:
            raise RunAbortedError(f"{service} took the {name}, but {self._topic(name)} does not show it.")

    def _topic(self, name: str) -> str:
        if name == DESCRIPTION:
            return self._config.description_topic
        camera = self._config.cameras.get(name.removeprefix(CAMERA))
        if camera is None or camera.camera_info_topic is None:
            raise RunAbortedError(f"The config no longer has a topic for the {name}. Put it back.")
        return camera.camera_info_topic

    def _listen(self, name: str, is_wanted: Callable[[Any], bool]) -> Any:
        message_type = String if name == DESCRIPTION else CameraInfo
        with closing(MatchedSubscription(self._node, message_type, self._topic(name))) as subscription:

            def wanted() -> Any:
                values = [self._value(name, message) for message in subscription.take()]
                return values[-1] if values and is_wanted(values[-1]) else None

            return self._wait(wanted)

    def _value(self, name: str, message: Any) -> Any:
        if name == DESCRIPTION:
            return message.data
        self._infos[name] = message
        arrays = {key: [float(x) for x in getattr(message, key)] for key in "dkrp"}
        return {key: getattr(message, key) for key in ("width", "height", "distortion_model")} | arrays

    def _service(self, name: str) -> str:
        """Return the service that sets a value: the configured one, or the only one that fits."""
        settings, camera = self._config.apply, name.removeprefix(CAMERA)
        if name == DESCRIPTION and settings.description_node:
            return f"{settings.description_node}/set_parameters"
        if name != DESCRIPTION and camera in settings.camera_services:
            return settings.camera_services[camera]
        found = self._wait(lambda: self._candidates(name) or None) or []
        if len(found) == 1:
            return str(found[0])
        problem = f"{' and '.join(found)} could each set" if found else "No service sets"
        if name == DESCRIPTION:
            raise RunAbortedError(f"{problem} the {name}. Name its node in 'apply.description_node'.")
        raise RunAbortedError(
            f"{problem} the {name}. Name it in 'apply.camera_services', or set 'apply.camera_info: false' "
            "and give the driver the result's camera_info file."
        )

    def _candidates(self, name: str) -> list[str]:
        if name != DESCRIPTION:
            return camera_setters(self._node, self._config, name.removeprefix(CAMERA))
        owners = {node_path(publisher) for publisher in publishers_of(self._node, self._topic(name))}
        offered = dict(self._node.get_service_names_and_types())
        return sorted({f"{owner}/set_parameters" for owner in owners} & offered.keys())

    def _call(self, service_type: Any, service: str, request: Any) -> Any:
        client = self._node.create_client(service_type, service)
        try:
            is_ready = self._wait(lambda: client.service_is_ready() or None)
            answer = self._wait(client.call_async(request).result) if is_ready else None
        finally:
            self._node.destroy_client(client)
        if answer is None:
            raise RunAbortedError(f"{service} does not answer.")
        return answer

    def _wait(self, get: Callable[[], Any]) -> Any:
        deadline = time.monotonic() + self._config.apply.timeout
        while (value := get()) is None and time.monotonic() < deadline:
            self._tick()
        return value


def camera_setters(node: BaseNode, config: Config, camera: str) -> list[str]:
    """Return the services that could set a camera's info: the configured one, or those that fit."""
    if camera in config.apply.camera_services:
        return [config.apply.camera_services[camera]]
    topics = {name: own.camera_info_topic for name, own in config.cameras.items() if own.camera_info_topic}
    if camera not in topics:
        return []
    setters = {service for service, types in node.get_service_names_and_types() if _SERVICE_TYPE in types}
    beside = node.resolve_topic_name(topics[camera]).rpartition("/")[0] + "/set_camera_info"
    if beside in setters:
        return [beside]
    # A node's own service is this camera's only if the node publishes no other camera's info.
    owners = {name: set(map(node_path, publishers_of(node, topic))) for name, topic in topics.items()}
    alone = owners.pop(camera).difference(*owners.values())
    return sorted({f"{owner}/set_camera_info" for owner in alone} & setters)

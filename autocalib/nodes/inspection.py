"""Looking at a running robot: it listens, and asks the controllers for their joints and their state."""

from __future__ import annotations

import time
from typing import Any

from rcl_interfaces.srv import GetParameters

from autocalib.nodes.controller_states import inactive_controllers
from autocalib.nodes.qos import MatchedSubscription
from autocalib.nodes.runtime import BaseNode
from autocalib.recording.bags.batches import JOINT_STATE, TRACKER_TYPES
from autocalib.recording.bags.topics import CLOUD, STRING
from autocalib.scaffold.survey import COMPRESSED, IMAGE, Survey, messages_wanted, survey_messages

_FEEDBACK = "/_action/feedback"
_FEEDBACK_TYPE = "control_msgs/action/FollowJointTrajectory_FeedbackMessage"
_SETTLED = 1.5  # s in which discovery finds nothing new


def survey_robot(node: BaseNode, timeout: float) -> Survey:
    """Listen to the node's namespace until each topic has been heard, or for `timeout` s."""
    prefix = node.get_namespace().rstrip("/") + "/"
    subscriptions: dict[str, MatchedSubscription] = {}
    samples: dict[str, tuple[str, list[Any]]] = {}
    requests: dict[str, _JointsRequest] = {}
    began = changed = time.monotonic()
    while (now := time.monotonic()) - began < timeout:
        for topic, (kind, *_) in node.get_topic_names_and_types():
            is_new = topic not in samples and topic not in requests and node.count_publishers(topic)
            if not is_new or not (topic.startswith(prefix) or topic == "/tf_static"):
                continue
            if kind == _FEEDBACK_TYPE:
                requests[topic], changed = _JointsRequest(node, topic.removesuffix(_FEEDBACK)), now
            elif kind != CLOUD and messages_wanted(topic, kind):
                samples[topic], changed = (kind, []), now
                subscriptions[topic] = MatchedSubscription(
                    node, None, topic, depth=messages_wanted(topic, kind)
                )
        for topic, subscription in list(subscriptions.items()):
            kind, messages = samples[topic]
            messages += subscription.take()
            if len(messages) >= messages_wanted(topic, kind):
                subscriptions.pop(topic).close()
        awaited = [request.is_awaited() for request in requests.values()]
        awaited += [not own and kind not in TRACKER_TYPES for kind, own in samples.values()]
        kinds = {kind for kind, _ in samples.values()}
        has_enough = STRING in kinds if JOINT_STATE in kinds else not kinds.isdisjoint((IMAGE, COMPRESSED))
        if has_enough and not any(awaited) and now - changed > _SETTLED:
            break
        node.spinner.spin_once(timeout_sec=0.05)
    survey = survey_messages(samples, "the running robot")
    served = {own.action: own.joints for _, own in sorted(requests.items())}
    inactive = inactive_controllers(node, served, survey.resting)
    if len(inactive) < len(served):  # else all are off, and `check` will say so
        survey.left_out |= dict.fromkeys(sorted(inactive), "is not active")
    survey.controllers = {
        action: joints for action, joints in served.items() if action not in survey.left_out
    }
    survey.has_sim_time = node.count_publishers("/clock") > 0
    return survey


class _JointsRequest:
    """Asks a ros2_control controller, whose node is its action's namespace, for its parameter `joints`."""

    def __init__(self, node: BaseNode, action: str) -> None:
        self.action, self._node, self._controller = action, node, action.rpartition("/")[0]
        self._client = node.create_client(GetParameters, f"{self._controller}/get_parameters")
        self._future: Any = None

    def is_awaited(self) -> bool:
        """Send the request once there is a service, and return whether its answer is outstanding."""
        if self._future is None and self._client.service_is_ready():
            self._future = self._client.call_async(GetParameters.Request(names=["joints"]))
        if self._future is not None:
            return not self._future.done()
        namespace, _, name = self._controller.rpartition("/")
        return (name, namespace or "/") in self._node.get_node_names_and_namespaces()

    @property
    def joints(self) -> list[str]:
        """The answer; empty without one."""
        values = self._future.result().values if self._future is not None and self._future.done() else []
        return list(values[0].string_array_value) if values else []

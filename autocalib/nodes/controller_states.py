"""Which of several trajectory controllers is active. All that are loaded serve their action."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from autocalib.config.live import Controller
from autocalib.nodes.drives import Drive
from autocalib.nodes.runtime import BaseNode

try:
    from controller_manager_msgs.srv import ListControllers
except ImportError:
    ListControllers = None

_LIST_TYPE = "controller_manager_msgs/srv/ListControllers"
_PATIENCE = 3.0  # s


def inactive_controllers(
    node: BaseNode, controllers: Mapping[str, Sequence[str]], resting: Mapping[str, float]
) -> set[str]:
    """Return the actions, of `controllers` (action → joints), that would take no goal.

    The controller manager is asked where there is one. Failing that, controllers that share joints are each
    offered a goal to stay at the `resting` positions.
    """
    states = _listed_states(node)
    inactive = {
        action for action in controllers if states.get(action.rpartition("/")[0], "active") != "active"
    }
    unlisted = {
        action: joints for action, joints in controllers.items() if action.rpartition("/")[0] not in states
    }
    for action, joints in unlisted.items():
        has_rival = any(set(joints) & set(other) for key, other in unlisted.items() if key != action)
        if has_rival and resting.keys() >= set(joints) and _refuses(node, action, joints, resting):
            inactive.add(action)
    return inactive


def _listed_states(node: BaseNode) -> dict[str, str]:
    """Return the state of each controller that a manager lists, by the full name of its node."""
    states: dict[str, str] = {}
    for service, types in node.get_service_names_and_types() if ListControllers else ():
        if _LIST_TYPE in types and (answer := _call(node, service)) is not None:
            namespace = service.rsplit("/", 2)[0]
            states |= {f"{namespace}/{controller.name}": controller.state for controller in answer.controller}
    return states


def _call(node: BaseNode, service: str) -> Any:
    client = node.create_client(ListControllers, service)
    if not _wait(node, client.service_is_ready):
        return None
    answer = client.call_async(ListControllers.Request())
    return answer.result() if _wait(node, answer.done) else None


def _refuses(node: BaseNode, action: str, joints: Sequence[str], resting: Mapping[str, float]) -> bool:
    drive = Drive(node, Controller(action=action, joints=tuple(joints)))
    if not _wait(node, drive.servers):
        return True
    offer = drive.offer([resting[joint] for joint in joints])
    return _wait(node, lambda: offer.is_answered) and not offer.accepted


def _wait(node: BaseNode, condition: Callable[[], object]) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not condition() and time.monotonic() < deadline:
        node.spinner.spin_once(timeout_sec=0.02)
    return bool(condition())

"""FollowJointTrajectory clients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from trajectory_msgs.msg import JointTrajectoryPoint

from autocalib.config.live import Controller
from autocalib.geometry import Array

_HOLD_TIME = 0.05  # s
_ERRORS = (
    "SUCCESSFUL",
    "INVALID_GOAL",
    "INVALID_JOINTS",
    "OLD_HEADER_TIMESTAMP",
    "PATH_TOLERANCE_VIOLATED",
    "GOAL_TOLERANCE_VIOLATED",
)


class TrajectoryGoal:
    """One goal, from sending to its end."""

    def __init__(self, client: ActionClient, goal: Any) -> None:
        self.accepted = self.finished = False
        self.failure = ""
        self._handle: Any = None
        self._is_cancelled = False
        client.send_goal_async(goal).add_done_callback(self._on_response)

    def cancel(self) -> None:
        """Cancel it now, or as soon as the controller has accepted it."""
        self._is_cancelled = True
        if self.accepted and not self.finished:
            self._handle.cancel_goal_async()

    def _on_response(self, future: Any) -> None:
        self._handle = future.result()
        if not self._handle.accepted:
            self.finished = True
            self.failure = (
                "rejected the trajectory; its log says why. "
                "Check that it is active, and that the config lists all of its joints."
            )
            return
        self.accepted = True
        if self._is_cancelled:
            self.cancel()
        self._handle.get_result_async().add_done_callback(self._on_result)

    def _on_result(self, future: Any) -> None:
        status, result = future.result().status, future.result().result
        self.finished = True
        # A cancelled goal carries the error code of success.
        if status == GoalStatus.STATUS_SUCCEEDED and result.error_code == 0:
            return
        verb = "cancelled" if status == GoalStatus.STATUS_CANCELED else "aborted"
        code = _ERRORS[-result.error_code] if -len(_ERRORS) < result.error_code < 0 else ""
        reason = ": ".join(filter(None, [code, result.error_string.rstrip(".")])) or "no reason given"
        self.failure = f"{verb} the trajectory ({reason}). See its log, and stop whatever else commands it."


class HoldingGoal:
    """A goal to stay put, which ends by itself. Only its acceptance is of interest."""

    def __init__(self, client: ActionClient, goal: Any) -> None:
        self.is_answered = self.accepted = False
        client.send_goal_async(goal).add_done_callback(self._on_response)

    def _on_response(self, future: Any) -> None:
        self.is_answered, self.accepted = True, bool(future.result().accepted)


class Drive:
    """The client of one controller."""

    def __init__(self, node: Node, controller: Controller) -> None:
        self._node, self._joints = node, list(controller.joints)
        self._action = node.resolve_topic_name(controller.action)  # rcl does not remap actions
        self._client = ActionClient(
            node, FollowJointTrajectory, self._action, feedback_sub_qos_profile=qos_profile_sensor_data
        )

    def servers(self) -> int:
        """How many servers answer to this action's name."""
        if not self._client.server_is_ready():
            return 0
        return max(1, int(self._node.count_publishers(f"{self._action}/_action/status")))

    def send(self, times: Array, positions: Array, velocities: Array) -> TrajectoryGoal:
        """Send times (N,) in s with positions and velocities (N, J). The zero stamp starts it at once.

        It sets no tolerances, which would override the controller's own even where those are tighter.
        """
        return TrajectoryGoal(self._client, self._goal(times, positions, velocities))

    def offer(self, positions: Sequence[float]) -> HoldingGoal:
        """Ask the controller to stay at the positions (J,) for a moment."""
        here = np.array([positions], float)
        return HoldingGoal(self._client, self._goal(np.array([_HOLD_TIME]), here, np.zeros_like(here)))

    def _goal(self, times: Array, positions: Array, velocities: Array) -> Any:
        goal = FollowJointTrajectory.Goal()
        goal.trajectory.joint_names = self._joints
        goal.trajectory.points = [
            JointTrajectoryPoint(
                positions=position.tolist(),
                velocities=velocity.tolist(),
                time_from_start=Duration(nanoseconds=round(time * 1e9)).to_msg(),
            )
            for time, position, velocity in zip(times, positions, velocities, strict=True)
        ]
        return goal

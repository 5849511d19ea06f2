"""A simulated controller's FollowJointTrajectory server."""

from __future__ import annotations

from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from autocalib.live.joint_states import seconds
from autocalib.nodes.runtime import BaseNode
from autocalib.nodes.simulator.timeline import Timeline
from autocalib.simulation.controllers import Goal, GoalOutcome, Point, SimulatedController
from autocalib.simulation.plant import Plant

_Result = FollowJointTrajectory.Result
_ERROR_CODES = {
    GoalOutcome.PREEMPTED: _Result.INVALID_GOAL,
    GoalOutcome.OFF_PATH: _Result.PATH_TOLERANCE_VIOLATED,
    GoalOutcome.OFF_GOAL: _Result.GOAL_TOLERANCE_VIOLATED,
}
_FEEDBACK_PERIOD = 0.2  # s


class TrajectoryServer:
    """Serves `action` for some of a plant's joints, which are its `columns`."""

    def __init__(
        self, node: BaseNode, action: str, joints: list[str], plant: Plant, timeline: Timeline
    ) -> None:
        self.columns = [plant.joints.index(name) for name in joints]
        self.controller = SimulatedController(joints, plant.positions[self.columns])
        self._node, self._action, self._plant, self._timeline = node, action, plant, timeline
        self._handle: Any = None
        self._reported = 0.0
        self._outcomes: dict[bytes, Future] = {}
        self._server = ActionServer(
            node,
            FollowJointTrajectory,
            action,
            self._answer,
            goal_callback=self._judge,
            handle_accepted_callback=self._start,
            cancel_callback=lambda _handle: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def supervise(self) -> None:
        """End the goal if it is cancelled, reached or missed, and otherwise send feedback."""
        if self.controller.goal is None:
            return
        now, positions = self._timeline.now, self._plant.positions[self.columns]
        if self._handle.is_cancel_requested:
            self.end(GoalOutcome.CANCELLED)
        self.controller.supervise(now, positions, self._plant.velocities[self.columns])
        if self.controller.goal is not None and now - self._reported >= _FEEDBACK_PERIOD:
            self._reported = now
            desired = self.controller.command(np.array([now]))[0]
            feedback = FollowJointTrajectory.Feedback(joint_names=list(self.controller.joints))
            self._timeline.stamp(feedback.header.stamp, now)
            feedback.desired.positions, feedback.actual.positions = desired.tolist(), positions.tolist()
            feedback.error.positions = (desired - positions).tolist()
            self._handle.publish_feedback(feedback)

    def end(self, outcome: GoalOutcome) -> None:
        """End the goal and hold the measured position."""
        self.controller.end(outcome, self._plant.positions[self.columns])

    def close(self) -> None:
        self._server.destroy()

    def _goal(self, request: Any) -> Goal:
        trajectory, stamp = request.trajectory, request.trajectory.header.stamp
        points = [
            Point(seconds(p.time_from_start), p.positions, p.velocities, p.accelerations, p.effort)
            for p in trajectory.points
        ]
        return Goal(
            trajectory.joint_names,
            points,
            self._timeline.read(stamp) if stamp.sec or stamp.nanosec else None,
            {tolerance.name: tolerance.position for tolerance in request.path_tolerance},
            {tolerance.name: tolerance.position for tolerance in request.goal_tolerance},
            seconds(request.goal_time_tolerance),
        )

    def _judge(self, request: Any) -> GoalResponse:
        objection = self.controller.objection(self._goal(request), self._timeline.now)
        if objection is None:
            return GoalResponse.ACCEPT
        self._node.get_logger().error(f"{self._action} rejected a goal: {objection}")
        return GoalResponse.REJECT

    def _start(self, handle: Any) -> None:
        outcome = self._outcomes[bytes(handle.goal_id.uuid)] = Future(executor=self._node.spinner)
        measured = self._plant.positions[self.columns], self._plant.velocities[self.columns]
        self.controller.follow(self._goal(handle.request), self._timeline.now, *measured, outcome.set_result)
        self._handle = handle
        handle.execute()

    async def _answer(self, handle: Any) -> Any:
        key = bytes(handle.goal_id.uuid)
        outcome = await self._outcomes[key]
        del self._outcomes[key]
        if outcome is GoalOutcome.CANCELLED:
            handle.canceled()
            return _Result()
        (handle.succeed if outcome is GoalOutcome.SUCCEEDED else handle.abort)()
        return _Result(error_code=_ERROR_CODES.get(outcome, _Result.SUCCESSFUL), error_string=outcome.value)

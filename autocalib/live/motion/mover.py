"""Moving the robot along one checked segment, under supervision."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.live.motion.bystanders import parked_joints
from autocalib.live.motion.following import Follower
from autocalib.live.motion.watchdog import Watchdog
from autocalib.live.world import SentGoal, World
from autocalib.planning import Segment
from autocalib.robot.model import Robot

_METRES_PER_RADIAN = 0.1


def controlled_joints(config: Config) -> list[str]:
    """Return the joints of all controllers."""
    return [joint for controller in config.controllers.values() for joint in controller.joints]


class Mover:
    """Sends segments to the controllers, and believes only the joint states about what came of it."""

    def __init__(self, world: World, config: Config, robot: Robot, start: Mapping[str, float]) -> None:
        self._world, self._config, self._robot = world, config, robot
        self._safety, self._joints = config.safety, world.senses.joints
        self._controlled = controlled_joints(config)
        self._parked = {
            name: start[name]
            for name in parked_joints(config, robot, self._joints, self._controlled)
            if name in start
        }
        self.watchdog = Watchdog(world, config, robot, self._controlled, self._parked)
        self._ask_for_signs_of_life()

    def move(self, segment: Segment, *, settle: bool) -> None:
        """Return once the robot has arrived, and with `settle` come to rest. On any fault, stop it first."""
        self.watchdog.wait(self._has_signs_of_life)
        segment = segment.nearest_turn(self._joints.latest())
        self._check_near(
            segment.at(0.0), "is not where the motion was planned from", "Leave the robot still."
        )
        self._check_parked()
        goals: dict[str, SentGoal] = {}
        try:
            self._follow(segment, goals)
        except BaseException as error:
            unconfirmed = self._stop(goals)
            if unconfirmed:
                raise RunAbortedError(
                    f"The controller {unconfirmed[0]} did not confirm the stop: "
                    f"keep clear until its segment has ended. {error}"
                ) from error
            raise
        self._ask_for_signs_of_life()
        self._await_arrival(segment, settle)

    def _ask_for_signs_of_life(self) -> None:
        self._serial = self._world.report()
        self._frames = self._frame_count()

    def _has_signs_of_life(self) -> bool:
        """Whether solver and detector have spoken since the last segment, so none starts without them."""
        has_detector = bool(self._world.senses.of_kind("detections"))
        return self._world.is_answered(self._serial) and (
            self._frame_count() > self._frames or not has_detector
        )

    def _frame_count(self) -> int:
        return sum(item.count for item in self._world.senses.of_kind("detections"))

    def _follow(self, segment: Segment, goals: dict[str, SentGoal]) -> None:
        # All times are joint stamps. The controllers started between `sent` and `accepted`.
        sent, sent_wall, accepted = self._stamp(), self._world.wall(), math.inf
        scales = np.array([self._limit(joint, 1.0) for joint in segment.joints])
        follower = Follower(segment, self._safety, scales)
        path = segment.starting_at(self._joints.latest())
        for name, controller in self._config.controllers.items():
            if set(controller.joints) & set(segment.moving):
                columns = [segment.joints.index(joint) for joint in controller.joints]
                positions, velocities = path.positions[1:, columns], path.velocities[1:, columns]
                goals[name] = self._world.send(name, path.times[1:], positions, velocities)

        def has_ended() -> bool:
            nonlocal accepted
            for name, goal in goals.items():
                if goal.failure:
                    raise RunAbortedError(f"The controller {name} {goal.failure}")
                if not goal.accepted and self._world.wall() - sent_wall > self._safety.sensor_timeout:
                    raise RunAbortedError(f"The controller {name} does not answer. Check that it is running.")
            stamp, newest = self._stamp(), self._joints.newest_stamp(self._controlled)
            if accepted == math.inf and all(goal.accepted for goal in goals.values()):
                accepted = newest
            if fault := follower.fault(self._joints.latest(), stamp - accepted, newest - sent):
                raise RunAbortedError(
                    f"Tracking error: {fault[0]} is {self._amount(*fault)} off its trajectory. Check whether "
                    "the joint is stuck or blocked, and that no speed slider is under "
                    f"{self._safety.min_speed_scale:.0%}, or lower 'motion.speed'."
                )
            self._check_parked()
            late = [name for name, goal in goals.items() if not goal.finished]
            due = max(segment.duration, follower.advanced_at) + self._safety.arrival_timeout
            if late and stamp - accepted > due:
                raise RunAbortedError(
                    f"The controller {late[0]} did not finish its trajectory in time. "
                    "Check its goal tolerances, or raise 'safety.arrival_timeout'."
                )
            return not late

        self.watchdog.wait(has_ended)

    def _check_parked(self) -> None:
        positions = self._joints.latest()
        for joint, parked in self._parked.items():
            error = self._distance(joint, positions[joint], parked)
            if error > self._limit(joint, self._safety.tracking_error):
                raise RunAbortedError(
                    f"{joint} has moved by {self._amount(joint, error)}, and the paths were checked with it "
                    "standing still. Stop whatever commands it."
                )

    def _await_arrival(self, segment: Segment, settle: bool) -> None:
        deadline = self._stamp() + self._safety.arrival_timeout

        def has_arrived() -> bool:
            overdue = self._stamp() > deadline
            if overdue:
                cure = "Check whether the joint is stuck, or raise 'safety.arrival_error'."
                self._check_near(segment.goal, "did not arrive", cure)
            restless = [joint for joint in self._controlled if settle and not self._is_at_rest(joint)]
            if restless and overdue:
                raise RunAbortedError(
                    f"{restless[0]} did not come to rest within {self._safety.arrival_timeout:g} s. "
                    "Raise 'safety.arrival_timeout', or for a noisy encoder 'safety.rest_motion'."
                )
            return not restless and self._astray(segment.goal) is None

        self.watchdog.wait(has_arrived)

    def _is_at_rest(self, joint: str) -> bool:
        return self._joints.excursion(joint, self._safety.rest_time) <= self._limit(
            joint, self._safety.rest_motion
        )

    def _astray(self, goal: Mapping[str, float]) -> tuple[str, float] | None:
        positions = self._joints.latest()
        for joint in self._controlled:
            error = self._distance(joint, positions[joint], goal[joint])
            if error > self._limit(joint, self._safety.arrival_error):
                return joint, error
        return None

    def _check_near(self, goal: Mapping[str, float], problem: str, cure: str) -> None:
        if astray := self._astray(goal):
            raise RunAbortedError(f"{astray[0]} {problem}: it is {self._amount(*astray)} away. {cure}")

    def _stop(self, goals: Mapping[str, SentGoal]) -> list[str]:
        """Cancel the goals, and return the controllers that did not confirm it."""
        for goal in goals.values():
            goal.cancel()
        deadline = self._world.wall() + self._safety.sensor_timeout
        while not all(goal.finished for goal in goals.values()) and self._world.wall() < deadline:
            self._world.tick()
        return [name for name, goal in goals.items() if not goal.finished]

    def _stamp(self) -> float:
        return self._joints.stamp(self._controlled)

    def _distance(self, joint: str, a: float, b: float) -> float:
        return abs(
            math.remainder(a - b, math.tau) if self._robot.joints[joint].type == "continuous" else a - b
        )

    def _limit(self, joint: str, angle: float) -> float:
        return angle * _METRES_PER_RADIAN if self._robot.joints[joint].is_prismatic else angle

    def _amount(self, joint: str, distance: float) -> str:
        return f"{distance:.3f} {'m' if self._robot.joints[joint].is_prismatic else 'rad'}"

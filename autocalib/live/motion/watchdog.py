"""The conditions that stop a run at any moment."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.live.joint_states import CONTESTED, CONTESTED_CURE
from autocalib.live.world import World, listed
from autocalib.robot.model import Robot

_JOINT_TIMEOUT = 0.15
_PARKED_TIMEOUT = 0.5  # s: a gripper's driver is rarely as steady as an arm's
_GRIP_ALLOWANCE = 1.5  # of the effort of a gripper that already squeezes past its limit
_CLOCK_STEP = 0.05
_STAMP_STEP = 0.5
_LONGEST_PAUSE = 60.0  # s: only a simulator's clock can stop, and its robot stops with it


def effort_limit(config: Config, robot: Robot, joint: str) -> float:
    """Return the highest effort that a joint may report, in its driver's unit."""
    limits = config.safety.max_efforts
    given = [limit for pattern, limit in limits.items() if fnmatchcase(joint, pattern)]
    # Exporters write effort="0" for a limit that they do not know.
    limit = min(given) if given else robot.joints[joint].max_effort or math.inf
    return limit / abs(config.joint_settings(joint).effort_scale)


class Watchdog:
    """Waits on the world, and raises RunAbortedError as soon as it is unsafe or useless to go on."""

    def __init__(
        self, world: World, config: Config, robot: Robot, joints: Iterable[str], parked: Iterable[str] = ()
    ) -> None:
        """Watch the commanded `joints`, and the `parked` ones that must stand still."""
        self._world, self._config = world, config
        history = world.senses.joints
        self._effort_limits = {joint: effort_limit(config, robot, joint) for joint in joints}
        self._least_timeouts = dict.fromkeys(self._effort_limits, _JOINT_TIMEOUT)
        for joint in parked:
            limit, holding = effort_limit(config, robot, joint), abs(history.efforts.get(joint, 0.0))
            self._effort_limits[joint] = limit if holding <= limit else _GRIP_ALLOWANCE * holding
            self._least_timeouts[joint] = _PARKED_TIMEOUT
        self._joint_timeouts: dict[str, float] = {}
        self._streams = [
            item for item in world.senses.inputs.values() if item.is_stream and item.kind != "tracker"
        ]
        self._streams = [item for item in self._streams if item.count]
        for item in self._streams:
            item.step_back = 0.0
        self._clock, self._clock_wall = world.now(), world.wall()

    def wait(self, condition: Callable[[], bool]) -> None:
        """Keep watch until the condition holds."""
        self.check()
        while not condition():
            self._world.tick()
            self.check()

    def pause(self, duration: float) -> None:
        """Keep watch for some seconds of ROS time."""
        end = self._world.now() + duration
        self.wait(lambda: self._world.now() >= end)

    def check(self) -> None:
        self._world.raise_if_stopped()
        self._check_clock()
        self._check_joints()
        self._check_streams()

    def _check_clock(self) -> None:
        now, wall = self._world.now(), self._world.wall()
        if now < self._clock - _CLOCK_STEP:
            raise RunAbortedError(
                f"The clock jumped back by {self._clock - now:.2f} s. "
                "Let the clock settle (a simulator's reset, a time server's step), then calibrate again."
            )
        if now > self._clock:
            self._clock, self._clock_wall = now, wall
        elif wall - self._clock_wall > _LONGEST_PAUSE:
            raise RunAbortedError("The clock has stopped. Unpause the simulator, then resume.")

    def _is_silent(self, heard: float, heard_wall: float, timeout: float) -> bool:
        # A simulator may run slower or faster than real time: only both clocks together prove a gap.
        return self._clock - heard > timeout and self._world.wall() - heard_wall > timeout

    def _check_joints(self) -> None:
        senses = self._world.senses
        if contested := [joint for joint in self._effort_limits if senses.joints.is_contested(joint)]:
            raise RunAbortedError(f"The readings of {listed(contested)} {CONTESTED}. {CONTESTED_CURE}")
        for joint in self._least_timeouts.keys() - self._joint_timeouts.keys():
            if period := senses.joints.period(joint):  # a slow publisher shows its rate only later
                usual = max(self._least_timeouts[joint], 3 * period)
                self._joint_timeouts[joint] = self._config.safety.joint_timeout or usual
        stale = [
            joint
            for joint in self._effort_limits
            if self._is_silent(*senses.joints_heard[joint], self._joint_timeouts.get(joint, math.inf))
        ]
        if stale:
            raise RunAbortedError(
                f"The joint states of {listed(stale)} are stale: "
                f"none for {self._joint_timeouts[stale[0]]:.2f} s. "
                "Check their driver and the network, or raise 'safety.joint_timeout'."
            )
        for joint, limit in self._effort_limits.items():
            effort = senses.joints.efforts.get(joint, 0.0)
            if abs(effort) > limit:
                raise RunAbortedError(
                    f"The effort of {joint} is {effort:.3g}, past its limit of {limit:.3g}. "
                    "Look for a collision, or raise 'safety.max_efforts'."
                )

    def _check_streams(self) -> None:
        timeout = self._config.safety.sensor_timeout
        for item in self._streams:
            if item.step_back > _STAMP_STEP and self._config.motion.mode == "continuous":
                raise RunAbortedError(
                    f"The clock of {item.topic} jumped back by {item.step_back:.2f} s. "
                    "Let the clock settle, then calibrate again."
                )
            if self._is_silent(item.heard, item.heard_wall, timeout):
                source = (
                    f"The camera {item.sensor}, or the detector," if item.kind == "detections" else item.topic
                )
                raise RunAbortedError(f"{source} has been silent for {timeout:g} s. Restart it, then resume.")

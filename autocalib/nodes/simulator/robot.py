"""The node that makes any plant look like a real robot: actions, topics, services and /clock."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.executors import TimeoutException
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from autocalib.errors import InputError, suggest
from autocalib.files.yaml_io import write_yaml
from autocalib.geometry import Array
from autocalib.nodes.runtime import BaseNode
from autocalib.nodes.simulator.actions import TrajectoryServer
from autocalib.nodes.simulator.description import DescriptionPublisher
from autocalib.nodes.simulator.drivers import JOINT_LAYOUTS, CameraDriver, ImuDriver, JointDriver, Outlets
from autocalib.nodes.simulator.timeline import Timeline, leading_stamp
from autocalib.recording.detections import detections_topic
from autocalib.robot.description import load_robot, robot_for
from autocalib.robot.urdf import parse_urdf
from autocalib.simulation.controllers import Goal, GoalOutcome
from autocalib.simulation.mounting import truth_as_stated, with_targets_mounted
from autocalib.simulation.pacing import Consumer, Throttle
from autocalib.simulation.plant import TICK, Plant, SensorReadings
from autocalib.simulation.truth import write_truth

PROGRESS_TOPIC = "calibrate/progress"
_TICKS_A_STEP = 40
_START = 1000 * 10**9  # ns on /clock, which leaves room to jump back
_PATIENCE = 5.0  # s of wall time
_SPIKE = 1000.0  # N·m


class RobotNode(BaseNode):
    """Subclasses build a plant from `config` and `robot`, and `attach` it."""

    faults: Sequence[str] = ("camera-silent", "joints-silent", "controller-abort", "effort-spike")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.config = self._stated = self.load_config()
        urdf = self.option("urdf", "", "The robot, for a config that names none.")
        self.robot = load_robot(Path(urdf), self.config.xacro_args) if urdf else robot_for(self.config)
        self.config = with_targets_mounted(self.config, self.robot)
        self.fault = ""
        self._setters: dict[str, tuple[type, Callable[[Any], None]]] = {}
        self._servers: list[TrajectoryServer] = []
        self._moves: list[Goal] = []
        self._throttle = Throttle()
        self._owns_clock = self.option(
            "clock", True, "Whether to publish /clock, or else use the wall clock."
        )
        self._counts_path = self.option("counts", "", "Where to write the numbers of messages sent, at exit.")
        self.add_on_set_parameters_callback(self._set_parameters)

    def attach(self, plant: Plant) -> None:
        """Create the robot's ROS interface."""
        config, self._plant = self.config, plant
        self._timeline = Timeline(_START if self._owns_clock else time.time_ns())
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10) if self._owns_clock else None
        self._outlets = Outlets(self, self._timeline, self._late_topics())
        layout = self.choice("joint_layout", JOINT_LAYOUTS, "How joint states are laid out in messages.")
        reliable = self.choice("camera_qos", ("reliable", "best_effort"), "The cameras' QoS.") == "reliable"
        self._joints = JointDriver(self._outlets, config, plant.joints, layout)
        self._imus = {
            n: ImuDriver(self._outlets, i.topic, i.frame) for n, i in config.imus.items() if i.topic
        }
        self._cameras = {
            name: CameraDriver(self, self._outlets, config, name, reliable=reliable)
            for name, camera in config.cameras.items()
            if camera.topic
        }
        self._outlets.check_late()
        for name, controller in config.controllers.items():
            for joint in (joint for joint in controller.joints if joint not in plant.joints):
                problem = f"controllers.{name}: '{joint}' is not an actuated joint"
                raise InputError(config.path, problem, suggest(joint, plant.joints))
            self._servers.append(
                TrajectoryServer(self, controller.action, list(controller.joints), plant, self._timeline)
            )
        self._consumers = {"": self._watch(Time, PROGRESS_TOPIC, Consumer(3, _PATIENCE))}
        for name in self._cameras:
            # A best-effort image that is lost will never be answered.
            detector = Consumer(2, _PATIENCE if reliable else 0.5)
            self._consumers[name] = self._watch(PointCloud2, detections_topic(name), detector)
        self._description = DescriptionPublisher(self, config.description_topic, self.robot)
        self.create_service(Trigger, "~/counts", self._tell_counts)
        self.control("robot_description", self.robot.urdf, self._describe, "The URDF to publish.")
        self.control("fault", "", self.set_fault, f"One of: {', '.join(self.faults)}.")
        self.control("max_speed", 0.0, self._set_max_speed, "Simulated seconds a second; 0 for no limit.")
        self.control("idle_speed", 1.0, self._set_idle_speed, "The same, while nothing moves.")
        self.control("clock_jump", 0.0, self._jump, "Setting it moves the clock by so many seconds.")

    def write_truth(
        self, path: Path, truth: Mapping[str, float], left_out: Mapping[str, float] | None = None
    ) -> None:
        """Write the hidden errors, counted from the poses in the config's file."""
        write_truth(path, truth_as_stated(truth, self.config, self._stated), left_out)

    def choice(self, name: str, choices: Sequence[str], description: str, default: str | None = None) -> str:
        """Declare a read-only parameter that is one of `choices`, by default the first."""
        value: str = self.option(name, default or choices[0], description)
        if value not in choices:
            raise InputError(self.get_name(), f"the parameter {name} is '{value}'", suggest(value, choices))
        return value

    def control(self, name: str, default: Any, setter: Callable[[Any], None], description: str) -> None:
        """Declare a parameter that may be set while running; `setter` may refuse it with an InputError."""
        descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
        value = self.declare_parameter(name, default, descriptor).value
        self._setters[name] = (type(default), setter)
        if value != default:
            self._set(name, value)

    def set_fault(self, fault: str) -> None:
        """Start a fault, or with "" end it."""
        if fault and fault not in self.faults:
            raise InputError(self.get_name(), f"there is no fault '{fault}'", suggest(fault, self.faults))
        self.fault, self._moves = fault, []

    def steer(self, _ticks: Array, _commands: Array, /) -> bool:
        """Fill in the commands (N, J) of joints that follow no trajectory, and return whether they move."""
        return False

    def sense(self, _report: SensorReadings, /) -> None:
        """Send what sensors beyond the plant's have measured during a step."""

    def run(self) -> None:
        if not self._owns_clock:
            self._timeline.epoch = time.time_ns()
        started = time.monotonic()
        while not self.stopping:
            wall = time.monotonic()
            if not self._owns_clock:
                wait = max(started + self._timeline.now + _TICKS_A_STEP * TICK - wall, 0.0)
            elif self._is_held_up(wall):
                wait = 0.1
            else:
                wait = min(self._throttle.wait(wall), 0.1)
            if not self._spin(wait) and not wait:
                self._step()

    def close(self) -> None:
        for server in self._servers:
            server.close()
        if self._counts_path:
            write_yaml(Path(self._counts_path), dict(self._outlets.counts))

    def _spin(self, timeout: float) -> bool:
        """As `spin_once`, but tells whether there was anything to do."""
        while not self.stopping:
            try:
                task, _, _ = self.spinner.wait_for_ready_callbacks(timeout_sec=timeout)
            except TimeoutException:
                break
            task()
            # The executor offers each goal under way before it waits. That is no work, so go on to the wait.
            if task.done():
                task.result()  # raises what the callback raised
                return True
        return False

    def _step(self) -> None:
        timeline, plant = self._timeline, self._plant
        ticks = (round(timeline.now / TICK) + 1 + np.arange(_TICKS_A_STEP)) * TICK
        commands = np.tile(plant.positions, (len(ticks), 1))
        for server in self._servers:
            server.supervise()
            if self.fault == "controller-abort":
                self._abort_half_way(server)
            commands[:, server.columns] = server.controller.command(ticks)
        is_steered = self.steer(ticks, commands)
        report = plant.advance(commands)
        timeline.now = float(ticks[-1])
        self.sense(report)
        self._send(report)
        moving = is_steered or any(server.controller.goal for server in self._servers)
        watched = any(consumer.is_present for consumer in self._consumers.values())
        self._throttle.stepped(time.monotonic(), _TICKS_A_STEP * TICK, moving=moving, watched=watched)

    def _send(self, report: SensorReadings) -> None:
        timeline, joints = self._timeline, report.joints
        if self.fault == "effort-spike" and self._plant.velocities.any():
            joints = replace(joints, efforts=joints.efforts + _SPIKE * (self._plant.velocities != 0))
        if self.fault != "joints-silent" and len(joints.t):
            self._joints.send(joints)
            self._consumers[""].sent(timeline.stamp(Time(), joints.t[-1]) - 1000)  # a µs for their rounding
        for name, driver in self._imus.items():
            driver.send(report.imus[name])
        heard = list(self._cameras)[self.fault == "camera-silent" :]
        for frame in (frame for frame in report.frames if frame.camera in heard):
            if (stamp := self._cameras[frame.camera].send(frame)) is not None:
                self._consumers[frame.camera].sent(stamp)
        tick = Clock()
        timeline.stamp(tick.clock, timeline.now)
        if round(timeline.now / TICK) % (2 * _TICKS_A_STEP) == 0:
            self._description.send(
                dict(zip(self._plant.joints, self._plant.positions, strict=True)), tick.clock
            )
        if self._clock_publisher is not None:
            self._clock_publisher.publish(tick)

    def _abort_half_way(self, server: TrajectoryServer) -> None:
        goal = server.controller.goal
        if goal is None or not self._plant.velocities[server.columns].any():
            return
        if goal not in self._moves:
            self._moves.append(goal)
        if goal is not self._moves[0] and server.controller.progress(self._timeline.now) > 0.5:
            server.end(GoalOutcome.OFF_PATH)

    def _watch(self, message_type: Any, topic: str, consumer: Consumer) -> Consumer:
        self.create_subscription(
            message_type, topic, lambda data: consumer.answered(leading_stamp(data)), 10, raw=True
        )
        return consumer

    def _is_held_up(self, wall: float) -> bool:
        for name, consumer in self._consumers.items():
            if consumer.holds_up(wall):
                if self.count_publishers(
                    self.resolve_topic_name(detections_topic(name) if name else PROGRESS_TOPIC)
                ):
                    return True
                consumer.forget()
        return False

    def _late_topics(self) -> dict[str, float]:
        descriptor = ParameterDescriptor(
            description="'topic:seconds' for each publisher that starts late.",
            read_only=True,
            dynamic_typing=True,
        )
        entries = self.declare_parameter("late", "", descriptor).value
        try:
            parts = [
                entry.rpartition(":") for entry in (entries.split() if isinstance(entries, str) else entries)
            ]
            return {topic: float(delay) for topic, _, delay in parts}
        except (AttributeError, TypeError, ValueError) as error:
            cure = "Give a list like ['joint_states:2.5']."
            raise InputError(self.get_name(), f"the parameter late is {entries!r}", cure) from error

    def _set_parameters(self, parameters: list[Any]) -> Any:
        try:
            for parameter in (parameter for parameter in parameters if parameter.name in self._setters):
                self._set(parameter.name, parameter.value)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _set(self, name: str, value: Any) -> None:
        kind, setter = self._setters[name]
        if not (
            isinstance(value, str) if kind is str else isinstance(value, int | float) and np.isfinite(value)
        ):
            cure = "Give text." if kind is str else "Give a number."
            raise InputError(self.get_name(), f"the parameter {name} is {value!r}", cure)
        setter(kind(value))

    def _describe(self, urdf: str) -> None:
        self._description.describe(parse_urdf(urdf))

    def _set_max_speed(self, speed: float) -> None:
        if speed < 0:
            raise InputError(self.get_name(), "max_speed is negative", "Give 0 for no limit.")
        self._throttle.max_speed = speed

    def _set_idle_speed(self, speed: float) -> None:
        if speed <= 0:
            raise InputError(self.get_name(), "idle_speed is not positive", "Give 1 for real time.")
        self._throttle.idle_speed = speed

    def _jump(self, seconds: float) -> None:
        if self._timeline.epoch + seconds * 1e9 < 0:
            raise InputError(self.get_name(), "clock_jump goes back before time 0", "Give a shorter jump.")
        self._timeline.epoch += round(seconds * 1e9)
        for consumer in self._consumers.values():
            consumer.forget()

    def _tell_counts(self, _request: Any, response: Any) -> Any:
        response.success, response.message = True, json.dumps(self._outlets.counts)
        return response

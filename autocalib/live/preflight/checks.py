"""All that can be checked before the robot moves. All findings come in one list, each with its cure."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.errors import InputError, RunAbortedError, suggest
from autocalib.live.motion.mover import controlled_joints
from autocalib.live.motion.watchdog import effort_limit
from autocalib.live.preflight.base_checks import check_base
from autocalib.live.preflight.sensor_checks import check_clock, check_imus, check_topics, has_enough
from autocalib.live.status import ERROR, OK, WARN, Check
from autocalib.live.store import Store
from autocalib.live.world import Frames, World, listed
from autocalib.model.rig import build_rig
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import gravity_efforts
from autocalib.robot.model import Robot

_RECHECK_PERIOD = 0.25
# Long enough for discovery to have found the publishers that are optional.
_LEAST_DURATION = 0.5


@dataclass(frozen=True)
class Findings:
    """The checks, and what they found out about the robot."""

    checks: tuple[Check, ...]
    robot: Robot | None = None
    frames: Frames = field(default_factory=dict)

    @property
    def problems(self) -> list[Check]:
        return [check for check in self.checks if check.level == ERROR]

    def require_robot(self) -> Robot:
        """Return the robot, or raise RunAbortedError with every problem."""
        if self.problems or self.robot is None:
            raise RunAbortedError("Preflight failed. " + " | ".join(map(str, self.problems)))
        return self.robot


def run_preflight(world: World, config: Config, store: Store, only: tuple[str, ...] = ("",)) -> Findings:
    """Listen until all is well, or until `run.startup_timeout` has given late publishers their chance.

    `only` keeps the checks whose items start so.
    """
    began = world.wall()
    inspection = _Inspection(world, config, store)
    while True:
        recheck = world.wall() + _RECHECK_PERIOD
        while world.wall() < recheck:
            world.tick()
            world.raise_if_stopped()
        findings, waited = inspection.run(), world.wall() - began
        findings = replace(findings, checks=tuple(c for c in findings.checks if c.item.startswith(only)))
        world.report(checks=findings.checks)
        is_settled = waited > _LEAST_DURATION and all(map(has_enough, world.senses.inputs.values()))
        if (is_settled and not findings.problems) or waited > config.run.startup_timeout:
            return findings


class _Inspection:
    def __init__(self, world: World, config: Config, store: Store) -> None:
        self._world, self._config, self._store = world, config, store
        self._senses = world.senses
        self._robots: dict[str | None, Robot] = {}

    def run(self) -> Findings:
        world, config = self._world, self._config
        checks = [*check_topics(world, config), *check_clock(world, config), *check_imus(world, config)]
        checks += [*self._controllers(), self._disk()]
        try:
            robot = self._robot()
        except InputError as error:
            return Findings((*checks, Check("robot", ERROR, error.problem, error.cure)))
        unknown = {item.frame for item in config.mounted.values()} - {*robot.links, *config.mounted, FREE}
        frames = world.attach(sorted(unknown), robot.links)
        checks += [self._frames(robot, frames), *self._camera_frames(), *self._joints(robot, frames)]
        checks += check_base(world, config, robot, frames)
        return Findings((*checks, *self._efforts(robot)), robot, frames)

    def _robot(self) -> Robot:
        published = None if self._config.robot else self._senses.description
        if published not in self._robots:
            nominal = published and self._store.nominal_description(published)
            self._robots[published] = robot_for(self._config, nominal)
        return self._robots[published]

    def _frames(self, robot: Robot, frames: Frames) -> Check:
        try:
            build_rig(self._config, robot, self._senses.camera_info, frames)
        except InputError as error:
            return Check("frames", ERROR, error.problem, error.cure)
        through_tf = f", {listed(list(frames))} through TF" if frames else ""
        return Check("frames", OK, f"all sensors and targets hang on {robot.name}{through_tf}")

    def _camera_frames(self) -> Iterator[Check]:
        for name, info in self._senses.camera_info.items():
            camera = self._config.cameras[name]
            if info.frame and info.frame != camera.frame and camera.xyz is None and camera.rpy is None:
                finding = f"its images are in the frame {info.frame}, but the config says {camera.frame}"
                cure = "Name the optical frame, and check that left and right are not swapped."
                yield Check(f"frame of {name}", WARN, finding, cure)

    def _controllers(self) -> Iterator[Check]:
        for name, controller in self._config.controllers.items():
            item, servers = f"controller {name}", self._world.servers(name)
            if servers == 0:
                cure = f"Start and activate it, or correct 'controllers.{name}.action' (ros2 action list)."
                yield Check(item, ERROR, f"nothing serves {controller.action}", cure)
            elif servers > 1:
                cure = "Stop the others, or give each robot its own namespace or ROS_DOMAIN_ID."
                yield Check(item, ERROR, f"{servers} nodes serve {controller.action}", cure)
            else:
                yield Check(item, OK, f"{controller.action} is there")

    def _joints(self, robot: Robot, frames: Frames) -> Iterator[Check]:
        controlled = controlled_joints(self._config)
        movable = [name for name, joint in robot.joints.items() if joint.is_movable]
        problems = []
        for name in dict.fromkeys(controlled):
            if name not in movable:
                finding = f"a controller lists '{name}', which is no movable joint of the robot"
                problems.append(Check(f"joint {name}", ERROR, finding, suggest(name, movable)))
            elif controlled.count(name) > 1:
                cure = "Keep only the controllers that are active during the run."
                problems.append(Check(f"joint {name}", ERROR, "is listed twice under 'controllers'", cure))
        needed = [name for name in movable if name in {*controlled, *self._measured_joints(robot, frames)}]
        if missing := [name for name in needed if name not in self._senses.joints]:
            cure = "Start their driver, or add its topic to 'joint_topics'."
            problems.append(Check("joints", ERROR, f"no position has come for {listed(missing)}", cure))
        yield from problems or [Check("joints", OK, f"all {len(needed)} that matter are reported")]
        # Collisions are checked with an unreported joint at zero, which may not be where it is.
        unreported = [
            name for name in robot.actuated if name not in self._senses.joints and name not in needed
        ]
        if controlled and (unreported := [n for n in unreported if robot.joints[n].type != "continuous"]):
            finding = f"{listed(unreported)} will be taken to stand at 0 when paths are checked"
            yield Check("other joints", WARN, finding, "Add their topic to 'joint_topics'.")

    def _measured_joints(self, robot: Robot, frames: Frames) -> set[str]:
        """The joints between the sensors and targets whose readings the fit needs."""
        links = [frames.get(item.frame, (item.frame,))[0] for item in self._config.mounted.values()]
        links = [link for link in links if link in robot.links]
        if not links:
            return set()
        ancestor = robot.common_ancestor(links)
        between = [joint for link in links for joint in robot.joints_between(ancestor, link)[1]]
        names = {joint.mimic.driver if joint.mimic else joint.name for joint in between}
        return {name for name in names if "angle" not in self._config.joint_settings(name).estimate}

    def _efforts(self, robot: Robot) -> Iterator[Check]:
        config, joints = self._config, self._senses.joints
        for name in controlled_joints(config):
            if name in robot.joints and abs(joints.efforts.get(name, 0.0)) > effort_limit(
                config, robot, name
            ):
                cure = "Free the joint, or set 'safety.max_efforts' or the joint's 'effort_scale'."
                yield Check(f"effort of {name}", ERROR, f"{joints.efforts[name]:.3g} is past its limit", cure)
        settings = {name: config.joint_settings(name) for name in robot.actuated if name in joints}
        loaded = [name for name, own in settings.items() if {"compliance", "play"} & set(own.estimate)]
        loaded = [name for name in loaded if settings[name].torque != "model"]
        if not loaded:
            return
        absent = [name for name in loaded if name not in joints.efforts]
        # A hanging arm bears no load, so zeros prove nothing unless the masses say otherwise.
        loads = gravity_efforts(robot, joints.latest(), config.gravity)
        if not any(joints.efforts.get(name) for name in loaded) and any(abs(loads[n]) > 0.5 for n in loaded):
            absent = loaded
        if not absent:
            yield Check("efforts", OK, f"reported for {len(loaded)} joints")
        elif any(settings[name].torque == "effort" for name in absent):
            cure = "Add their topic to 'effort_topics', or set 'torque: model'."
            yield Check("efforts", ERROR, f"absent, NaN or zero for {listed(absent)}", cure)
        else:
            finding = f"absent, NaN or zero for {listed(absent)}: the URDF's masses will stand in"
            yield Check("efforts", WARN, finding, "Set 'torque: model' to say that this is meant.")

    def _disk(self) -> Check:
        root, cure = self._store.root, "Make room, or choose another folder with 'run.output'."
        existing = next(path for path in (root, *root.parents) if path.exists())
        try:
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            return Check("disk", ERROR, f"{existing} cannot be written ({error.strerror})", cure)
        free, needed = shutil.disk_usage(existing).free, self._config.run.min_free_space
        if free < needed:
            return Check(
                "disk", ERROR, f"{free / 1e9:.2f} GB are free in {root}, of {needed / 1e9:.2f} needed", cure
            )
        return Check("disk", OK, f"{free / 1e9:.1f} GB are free in {root}")

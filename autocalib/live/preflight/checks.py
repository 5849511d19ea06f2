"""All that can be checked before the robot moves. All findings come in one list, each with its cure."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from autocalib.config import Config
from autocalib.diagnosis.frames import frame_findings
from autocalib.errors import InputError, RunAbortedError, suggest
from autocalib.live.apply.applying import lenses_to_apply
from autocalib.live.clouds import PlaneLookout
from autocalib.live.joint_states import CONTESTED, CONTESTED_CURE
from autocalib.live.motion.mover import controlled_joints
from autocalib.live.preflight.base_checks import check_base
from autocalib.live.preflight.cloud_checks import check_clouds
from autocalib.live.preflight.controller_checks import ControllerChecks
from autocalib.live.preflight.effort_checks import check_efforts
from autocalib.live.preflight.sensor_checks import check_clock, check_imus, check_topics, has_enough
from autocalib.live.status import ERROR, OK, WARN, Check
from autocalib.live.store import Store
from autocalib.live.world import Frames, World, listed
from autocalib.model.attachment import lineage
from autocalib.model.layout import frames_outside
from autocalib.model.rig import build_rig
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot
from autocalib.robot.urdf import parse_urdf

MODEL_CHECKS = ("robot", "frames", "joint ", "joints")
"""The checks that planning alone needs."""

_RECHECK_PERIOD = 0.25
# Long enough for discovery to have found the publishers that are optional.
_LEAST_DURATION = 0.5
# To take a frame for unjoined too soon would give it a second parent.
_TF_PATIENCE = 3.0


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
    # Without the controllers' checks, none is sent a goal.
    asked = config if "controller".startswith(only) else config.model_copy(update={"controllers": {}})
    inspection = _Inspection(world, config, store, ControllerChecks(world, asked))
    while True:
        recheck = world.wall() + _RECHECK_PERIOD
        while world.wall() < recheck:
            world.tick()
            world.raise_if_stopped()
        findings, waited = inspection.run(), world.wall() - began
        findings = replace(findings, checks=tuple(c for c in findings.checks if c.item.startswith(only)))
        world.report(checks=findings.checks)
        least = _TF_PATIENCE if inspection.awaits_tf else _LEAST_DURATION
        is_settled = waited > least and all(map(has_enough, world.senses.inputs.values()))
        if (is_settled and not findings.problems) or waited > config.run.startup_timeout:
            return findings


class _Inspection:
    def __init__(self, world: World, config: Config, store: Store, controllers: ControllerChecks) -> None:
        self._world, self._config, self._store = world, config, store
        self._senses = world.senses
        self._controllers = controllers
        self.awaits_tf = False
        self._lookout: PlaneLookout | None = None
        self._robots: dict[str | None, Robot] = {}

    def run(self) -> Findings:
        world, config, infos = self._world, self._config, self._senses.camera_info
        checks = [*check_topics(world, config), *check_clock(world, config), *check_imus(world, config)]
        checks += [*self._controllers.run(), self._disk()]
        try:
            robot = self._robot()
        except InputError as error:
            return Findings((*checks, Check("robot", ERROR, error.problem, error.cure)))
        outside = frames_outside(config, robot, infos)
        applied = self._links_applied(robot)
        frames = {
            child: edge
            for child, edge in world.attach(outside, robot.links).items()
            if not any(
                link in (child.removeprefix(config.frame_prefix), child.rpartition("/")[2])
                for link in applied
            )
        }
        self.awaits_tf = any(lineage(frame, robot, frames).link is None for frame in outside)
        checks += [*self._frames(robot, frames), *self._joints(robot, frames), *self._lenses()]
        checks += check_base(world, config, robot, frames)
        return Findings((*checks, *check_efforts(config, robot, self._senses.joints)), robot, frames)

    def _links_applied(self, robot: Robot) -> set[str]:
        """Return the links that an earlier result added to the published robot: they prove nothing."""
        published = self._senses.description
        if not published or self._store.nominal_description(published) == published:
            return set()
        return parse_urdf(published).links.keys() - robot.links.keys()

    def _robot(self) -> Robot:
        published = None if self._config.robot else self._senses.description
        if published not in self._robots:
            nominal = published and self._store.nominal_description(published)
            self._robots[published] = robot_for(self._config, nominal)
        return self._robots[published]

    def _frames(self, robot: Robot, frames: Frames) -> Iterator[Check]:
        infos = self._senses.camera_info
        try:
            rig = build_rig(self._config, robot, infos, frames)
        except InputError as error:
            yield Check("frames", ERROR, error.problem, error.cure)
            return
        through_tf = f", {listed(list(frames))} through TF" if frames else ""
        yield Check("frames", OK, f"all sensors and targets hang on {robot.name}{through_tf}")
        if self._senses.clouds:
            if self._lookout is None or self._lookout.rig.config != rig.config:
                self._lookout = PlaneLookout(rig)
            yield from check_clouds(self._senses, self._lookout)
        for finding in frame_findings(rig, infos, frames):
            yield Check(f"frame of {finding.subjects[0]}", WARN, finding.problem.rstrip("."), finding.cure)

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
        if contested := [name for name in movable if self._senses.joints.is_contested(name)]:
            problems.append(
                Check("joints", ERROR, f"the readings of {listed(contested)} {CONTESTED}", CONTESTED_CURE)
            )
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
        prefix, items = self._config.frame_prefix, self._config.mounted.values()
        links = [
            link
            for item in items
            if (link := lineage(item.carried_by or item.frame, robot, frames, prefix).link)
        ]
        if not links:
            return set()
        ancestor = robot.common_ancestor(links)
        between = [joint for link in links for joint in robot.joints_between(ancestor, link)[1]]
        names = {joint.mimic.driver if joint.mimic else joint.name for joint in between}
        return {name for name in names if "angle" not in self._config.joint_settings(name).estimate}

    def _lenses(self) -> Iterator[Check]:
        for name in lenses_to_apply(self._config):
            if not self._world.can_set_lens(name):
                cure = f"Apply will set the rest. Give the driver the result's camera_info/{name}.yaml."
                yield Check(f"lens of {name}", WARN, "its driver offers no set_camera_info", cure)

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

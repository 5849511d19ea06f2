"""Taking postures from a robot that somebody else moves."""

from __future__ import annotations

from itertools import count
from pathlib import Path

from autocalib.config import Config
from autocalib.config.motion import Posture
from autocalib.errors import InputError, RunAbortedError
from autocalib.live.motion.mover import controlled_joints
from autocalib.live.preflight.checks import MODEL_CHECKS, run_preflight
from autocalib.live.store import Store
from autocalib.live.world import World
from autocalib.planning import Planner, read_postures, write_postures


class Teacher:
    """Adds checked postures to a file, which is rewritten at each change."""

    def __init__(self, world: World, config: Config, store: Store, path: Path) -> None:
        self._world, self._config, self._path = world, config, path
        self._joints = controlled_joints(config)
        if not self._joints:
            raise InputError(config.path, "has no controllers", "List them, with their joints.")
        self.postures = list(read_postures(path)) if path.exists() else []
        # The controllers are often off, so that the robot can be led by hand.
        findings = run_preflight(world, config, store, only=MODEL_CHECKS)
        robot = findings.require_robot()
        start = world.senses.joints.latest()
        self._planner = Planner(config, robot, start, world.senses.camera_info, findings.frames)

    def store(self, name: str | None) -> str:
        """Store where the robot stands, if it passes the planner's checks, and return a line for the user."""
        taken = {posture.name for posture in self.postures}
        if name is not None and name in taken:
            raise InputError(self._path, f"already has a posture '{name}'", "Choose another name.")
        name = name or next(str(n) for n in count(len(self.postures) + 1) if str(n) not in taken)
        checked = self._planner.check(Posture(name=name, positions=self._positions_at_rest()))
        # Views are left to each run, so that they follow later changes of the config.
        self.postures.append(checked.model_copy(update={"views": ()}))
        write_postures(self._path, self.postures)
        return f"Stored posture {name}, which shows {checked.target or 'no target'}."

    def undo(self) -> str:
        """Remove the last posture."""
        if not self.postures:
            return "There is nothing to undo."
        removed = self.postures.pop()
        if self.postures:
            write_postures(self._path, self.postures)
        else:
            self._path.unlink()
        return f"Removed posture {removed.name or len(self.postures) + 1}."

    def _positions_at_rest(self) -> dict[str, float]:
        """Wait for joint states that are newer than the request, and show no motion."""
        world, safety, joints = self._world, self._config.safety, self._world.senses.joints
        world.tick()
        asked, deadline = joints.newest_stamp(self._joints), world.wall() + self._config.run.startup_timeout
        while (stamp := joints.stamp(self._joints)) <= asked + safety.arrival_timeout:
            moving = [j for j in self._joints if joints.excursion(j, safety.rest_time) > safety.rest_motion]
            if stamp > asked + safety.rest_time and not moving:
                positions = joints.latest()
                return {joint: round(positions[joint], 5) for joint in self._joints}
            if world.wall() > deadline:
                raise RunAbortedError("No fresh joint states have come. Check their driver.")
            world.tick()
        raise RunAbortedError("The robot is still moving. Let it come to rest.")

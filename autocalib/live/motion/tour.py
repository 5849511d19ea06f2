"""Driving a plan from posture to posture, skipping those in which nothing is seen."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.live.background import compute
from autocalib.live.motion.mover import Mover
from autocalib.live.motion.resting import catch_up, rest
from autocalib.live.world import World
from autocalib.planning import Plan, Planner, Segment


class Tour:
    """One pass through a plan. `on_posture` is told how many postures are behind the robot."""

    def __init__(
        self,
        world: World,
        config: Config,
        mover: Mover,
        planner: Planner,
        plan: Plan,
        on_posture: Callable[[int], None],
    ) -> None:
        self._world, self._config, self._mover, self._planner = world, config, mover, planner
        self._plan, self._on_posture = plan, on_posture
        self._ahead = deque(plan.segments)
        self._notes = list(plan.notes)
        self._blind: Counter[str | None] = Counter()
        self._spent, self._began = 0.0, world.wall()

    def run(self) -> None:
        """Visit the postures, make the IMU run and go back to the start."""
        self._world.report(phase="recording", message="", progress=0.0, moving=True, notes=tuple(self._notes))
        visited = seen = 0
        while self._ahead and (index := self._ahead[0].posture) is not None:
            visited += 1
            seen += self._visit(index)
            self._on_posture(index + 1)
        if visited == len(self._plan.postures) > 0 and not seen:
            self._give_up(self._plan.postures[-1].target, f"any of the {visited} postures")
        while self._ahead:
            has_imu_run = any(segment.phase == "imu" for segment in self._ahead)
            self._step("IMU run" if has_imu_run else "Going back to the start")

    def _visit(self, index: int) -> bool:
        """Go through one posture, and return whether its target was seen."""
        posture = self._plan.postures[index]
        name, target = posture.name or str(index + 1), posture.target
        message = f"Posture {index + 1} of {len(self._plan.postures)}"
        looks = [segment for segment in self._ahead if segment.posture == index and _is_look(segment)]
        while self._is_at(index) and not _is_look(self._ahead[0]):
            self._step(message)
        before, done = self._sightings(target), 0
        while self._is_at(index):
            segment = self._step(message)
            if segment.dwell:
                rest(self._world, self._config, self._mover.watchdog, name, segment.dwell)
            done += _is_look(segment)
            # One corner of the image proves nothing: an uncalibrated robot may aim just past it.
            if done >= len(looks) / 2 and not self._has_seen(target, before):
                break
        if self._has_seen(target, before):
            self._blind[target] = 0
            return True
        self._skip(index, name, target)
        return False

    def _is_at(self, index: int) -> bool:
        return bool(self._ahead) and self._ahead[0].posture == index

    def _step(self, message: str) -> Segment:
        left = sum(segment.duration + segment.dwell for segment in self._ahead)
        # Pauses between segments and a simulator's pace show in the time taken so far.
        pace = (self._world.wall() - self._began + 5.0) / (self._spent + 5.0)
        progress = self._spent / (self._spent + left) if left else 1.0
        self._world.report(message=message, progress=progress, time_left=left * pace)
        segment = self._ahead.popleft()
        ends_travel = segment.phase in ("travel", "return") and (
            not self._ahead or self._ahead[0].phase != segment.phase
        )
        self._mover.move(segment, settle=ends_travel or segment.dwell > 0)
        self._spent += segment.duration + segment.dwell
        return segment

    def _sightings(self, target: str | None) -> int:
        observations = self._world.senses.observations
        return observations[target] if target else observations.total()

    def _has_seen(self, target: str | None, before: int) -> bool:
        if not self._config.targets:
            return True
        if self._sightings(target) == before:
            catch_up(self._world, self._mover.watchdog)
        return self._sightings(target) > before

    def _skip(self, index: int, name: str, target: str | None) -> None:
        self._notes.append(f"Posture {name} was skipped: {target or 'a target'} was not seen.")
        self._world.report(notes=tuple(self._notes))
        self._blind[target] += 1
        if self._blind[target] >= self._config.run.max_blind_postures:
            self._give_up(
                target,
                f"posture {name}" if self._blind[target] == 1 else f"{self._blind[target]} postures in a row",
            )
        if self._is_at(index):
            positions = self._world.senses.joints.latest()
            remainder = compute(self._world, lambda _: self._planner.resume(self._plan, index + 1, positions))
            self._ahead = deque(remainder.segments)

    def _give_up(self, target: str | None, where: str) -> None:
        """Nothing is wrong with the motion, so the robot still goes back to the start."""
        positions = self._world.senses.joints.latest()
        self._ahead = deque(compute(self._world, lambda _: self._planner.route(positions)))
        while self._ahead:
            self._step("Going back to the start")
        raise RunAbortedError(
            f"{target or 'The target'} was not seen in {where}. Check that it is mounted, lit and where the "
            "config puts it; calibrate/debug/<camera> shows what the detector sees."
        )


def _is_look(segment: Segment) -> bool:
    return segment.phase == "sweep" or segment.dwell > 0

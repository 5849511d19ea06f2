"""The running robot, as the first look uses it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from autocalib.config import Config
from autocalib.live.background import Value, compute
from autocalib.live.first_look.rough_fit import Look
from autocalib.live.motion.mover import Mover
from autocalib.live.motion.resting import catch_up, rest
from autocalib.live.world import World
from autocalib.planning import Segment

_MORE_FRAMES = 2  # waits for a target that is not found at once: a detector searches only now and then


class LiveExplorer:
    """Moves under the same supervision as the rest of the run, and into the same recording."""

    def __init__(self, world: World, config: Config, mover: Mover) -> None:
        self._world, self._config, self._mover = world, config, mover

    def drive(self, segments: Sequence[Segment], message: str) -> None:
        self._world.report(phase="recording", message=message, moving=True, progress=0.0)
        for segment in segments:
            self._mover.move(segment, settle=segment is segments[-1])

    def look(self) -> Look:
        world, watchdog = self._world, self._mover.watchdog
        for _ in range(1 + _MORE_FRAMES):
            catch_up(world, watchdog)
            if any(world.senses.detections.values()):
                break
        if self._config.motion.mode == "stop_and_go":
            rest(world, self._config, watchdog, "look", self._config.motion.dwell)
        return Look(world.senses.joints.latest(), dict(world.senses.detections))

    def think(self, work: Callable[[], Value]) -> Value:
        return compute(self._world, lambda _: work())

"""Standing still until the cameras have seen it."""

from __future__ import annotations

from autocalib.config import Config
from autocalib.live.motion.watchdog import Watchdog
from autocalib.live.world import World

# Images taken in motion may still be on their way: this many frames, and at most this long.
_FRAMES_IN_FLIGHT = 2
_LONGEST_DELAY = 1.0


def rest(world: World, config: Config, watchdog: Watchdog, name: str, dwell: float) -> None:
    """Stand still for `dwell` s. With `stop_and_go`, mark that time in the recording."""
    if config.motion.mode != "stop_and_go":
        _pause(world, watchdog, dwell)
        return
    catch_up(world, watchdog)
    start = world.now()
    cameras = [(item, item.count) for item in world.senses.of_kind("detections")]
    _pause(world, watchdog, dwell)
    watchdog.wait(lambda: all(item.count > count for item, count in cameras))
    world.mark_rest(f"{name}@{start:.2f}", start, world.now())


def _pause(world: World, watchdog: Watchdog, dwell: float) -> None:
    """Wait, and keep one cloud of each range sensor from the middle of that time."""
    if not world.senses.clouds:
        watchdog.pause(dwell)
        return
    watchdog.pause(dwell / 2)
    catch_up(world, watchdog, "cloud")
    for feed in world.senses.clouds.values():
        feed.keep()
    world.tick()
    watchdog.pause(dwell / 2)


def catch_up(world: World, watchdog: Watchdog, kind: str = "detections") -> None:
    """Wait until the detections of all images taken so far have come in, or the inputs of another `kind`."""
    asked = world.now()
    cameras = [(item, item.count) for item in world.senses.of_kind(kind)]

    def has_caught_up() -> bool:
        overdue = world.now() > asked + _LONGEST_DELAY
        return all(
            item.count >= count + _FRAMES_IN_FLIGHT and (overdue or item.stamp - min(item.lag, 0.0) > asked)
            for item, count in cameras
        )

    watchdog.wait(has_caught_up)

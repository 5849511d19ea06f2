"""The robot as the run logic sees it, on ROS."""

from __future__ import annotations

import time
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import Any

from autocalib.config import Config
from autocalib.geometry import Array
from autocalib.live.protocol import (
    CancelledError,
)
from autocalib.live.world import Frames, Senses, Wheels
from autocalib.nodes.base_drive import BaseDrive
from autocalib.nodes.capture import Capture
from autocalib.nodes.consumers import camera_setters
from autocalib.nodes.drives import Drive, HoldingGoal, TrajectoryGoal
from autocalib.nodes.frames import FrameListener
from autocalib.nodes.runtime import BaseNode
from autocalib.planning.swept import SweptVolume

_TICK = 0.01


class RosWorld:
    """One job's view of the robot on ROS. On its own, as for `autocalib check`, it answers to no solver."""

    def __init__(
        self, node: BaseNode, config: Config, drives: dict[str, Drive], *, with_detector: bool = True
    ) -> None:
        self._node, self._config, self._drives = node, config, drives
        self._capture = Capture(node, config, with_detector=with_detector)
        self._listener: FrameListener | None = None
        self.senses: Senses = self._capture.senses
        base = config.base
        self._base_drive = BaseDrive(node, base.topic, base.frame) if base and base.topic else None
        self.wheels: Wheels | None = self._base_drive
        self.sim_time = bool(node.get_parameter("use_sim_time").value)
        self._now, self._wall = node.now(), time.monotonic()

    def now(self) -> float:
        return self._now

    def wall(self) -> float:
        return self._wall

    def tick(self) -> None:
        time.sleep(max(0.0, self._wall + _TICK - time.monotonic()))
        # The clocks are read before the queues, so that a pause of this process never looks like a silence.
        self._wall = time.monotonic()
        self._node.spin_ready()
        self._now = self._node.now()
        self._capture.poll()

    def raise_if_stopped(self) -> None:
        if self._node.stopping:
            raise CancelledError("Cancelled: the recorder was shut down.")
        if self._capture.failure:
            raise self._capture.failure

    def report(self, **_changes: Any) -> int:
        return 0

    def is_answered(self, _serial: int, /) -> bool:
        return False

    def attach(self, frames: Iterable[str], links: Container[str]) -> Frames:
        if not (frames := list(frames)):
            return {}
        self._listener = self._listener or FrameListener(self._node)
        return self._listener.attach(frames, links)

    def servers(self, controller: str) -> int:
        return self._drives[controller].servers()

    def offer(self, controller: str, positions: Sequence[float]) -> HoldingGoal:
        return self._drives[controller].offer(positions)

    def can_set_lens(self, camera: str) -> bool:
        return bool(camera_setters(self._node, self._config, camera))

    def show_plan(self, _volume: SweptVolume, /) -> None:
        pass

    def send(self, controller: str, times: Array, positions: Array, velocities: Array) -> TrajectoryGoal:
        return self._drives[controller].send(times, positions, velocities)

    def start_recording(self, folder: Path, description: str, frames: Frames, *, resume: bool) -> None:
        self._stop_listening_to_tf()
        self._capture.start_recording(folder, description, frames, resume=resume)

    def mark_rest(self, label: str, start: float, end: float) -> None:
        self._capture.mark_rest(label, start, end)

    def stop_recording(self) -> None:
        self._capture.stop_recording()

    def close(self) -> None:
        self._stop_listening_to_tf()
        self._capture.close()
        if self._base_drive:
            self._base_drive.close()

    def _stop_listening_to_tf(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None

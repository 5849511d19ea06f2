"""What the run logic may see of the robot and do to it. The recorder node implements this on ROS."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from autocalib.geometry import Array
from autocalib.live.background import Ticking
from autocalib.live.clouds import CloudFeed
from autocalib.live.inputs import Input
from autocalib.live.joint_states import JointHistory
from autocalib.planning.swept import SweptVolume
from autocalib.recording.detections import Detection
from autocalib.recording.model import CameraInfo
from autocalib.recording.scans import Scan

Frames = Mapping[str, tuple[str, Array]]
"""For each child frame, its parent and T_parent_child (4, 4)."""
VELOCITY_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")


@dataclass
class Senses:
    """All that has come in since the job began."""

    inputs: dict[str, Input]
    joints: JointHistory = field(default_factory=JointHistory)
    joints_heard: dict[str, tuple[float, float]] = field(default_factory=dict)
    """When each joint last had a new stamp, in ROS time and in wall time."""
    description: str | None = None
    camera_info: dict[str, CameraInfo] = field(default_factory=dict)
    imu_samples: dict[str, deque[tuple[float, ...]]] = field(default_factory=dict)
    """Each IMU's latest wx, wy, wz, ax, ay, az; with controllers, only until the recording starts."""
    observations: Counter[str] = field(default_factory=Counter)
    """In how many images, or messages of a tracker, each target was found."""
    detections: dict[str, list[Detection]] = field(default_factory=dict)
    """What each camera's latest image showed."""
    scans: dict[str, Scan] = field(default_factory=dict)
    """Each laser's latest."""
    clouds: dict[str, CloudFeed] = field(default_factory=dict)
    """Each range sensor's messages."""

    def of_kind(self, *kinds: str) -> list[Input]:
        return [item for item in self.inputs.values() if item.kind in kinds]


class SentGoal(Protocol):
    """A trajectory that was sent to a controller."""

    accepted: bool
    finished: bool
    failure: str
    """Why it did not succeed, as a phrase that follows the controller's name."""

    def cancel(self) -> None: ...


class Offer(Protocol):
    """A goal that moves nothing, sent to learn whether a controller takes goals."""

    is_answered: bool
    accepted: bool


class Wheels(Protocol):
    """The velocity topic of a wheeled base."""

    def listened_types(self) -> set[str]: ...

    def other_publishers(self) -> list[str]: ...

    def is_connected(self) -> bool: ...

    def send(self, speed: float, turn_rate: float) -> None:
        """Ask for a speed in m/s and a rate of turn in rad/s."""


class World(Ticking, Protocol):
    """The robot's topics and controllers, the recording, and the solver that gave the job."""

    senses: Senses
    sim_time: bool
    wheels: Wheels | None

    def now(self) -> float:
        """The ROS time in s, as of the last tick: all that came before it has been taken in."""

    def wall(self) -> float:
        """A steady time in s, as of the last tick."""

    def report(self, **changes: Any) -> int:
        """Change fields of the Report, send it, and return its serial number."""

    def is_answered(self, serial: int, /) -> bool:
        """Whether the solver has answered that report, still wanting the job done."""

    def attach(self, frames: Iterable[str], links: Container[str]) -> Frames:
        """Return the edges of TF from each frame up to the first of the `links`, or to its root."""

    def servers(self, controller: str) -> int:
        """How many action servers answer for a controller."""

    def offer(self, controller: str, positions: Sequence[float]) -> Offer:
        """Ask a controller to stay at the positions of all its joints, in order."""

    def can_set_lens(self, camera: str) -> bool:
        """Whether a service is on offer that sets a camera's info."""

    def show_plan(self, volume: SweptVolume, /) -> None:
        """Publish where the robot is going to be."""

    def send(self, controller: str, times: Array, positions: Array, velocities: Array) -> SentGoal:
        """Send a trajectory: times (N,) in s, and (N, J) for all of the controller's joints, in order."""

    def start_recording(self, folder: Path, description: str, frames: Frames, *, resume: bool) -> None: ...

    def mark_rest(self, label: str, start: float, end: float) -> None:
        """Note in the recording that the robot stood still between these ROS times."""

    def stop_recording(self) -> None: ...


def listed(names: Sequence[str], limit: int = 4) -> str:
    """Return names for a message, the first few of many."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more

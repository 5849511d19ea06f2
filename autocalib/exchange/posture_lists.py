"""Importing lists of postures: robot_calibration's, as YAML or as a bag, MoveIt's and FIGAROH's."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pydantic import Field

from autocalib.config.loading import validate
from autocalib.config.motion import Posture
from autocalib.exchange.calibration_data import CAPTURE_CONFIG, messages_of
from autocalib.exchange.draft import Draft, Foreign
from autocalib.exchange.robot_calibration import Setup
from autocalib.recording.bags.bag import Bag
from autocalib.recording.bags.batches import JOINT_STATE

TABLE_KEYS = {"joint_names": "joint_values", "calibration_joint_names": "calibration_joint_configurations"}


class _Pose(Foreign):
    joints: list[str]
    positions: list[float]
    features: list[str] = Field(default_factory=list)


class _Poses(Foreign):
    poses: list[_Pose]


def poses_in_bag(bag: Bag) -> list[dict[str, Any]]:
    """Return a bag's CaptureConfig messages, or else its JointState ones, as robot_calibration's list."""
    entries = [(own.joint_states, own.features) for own in messages_of(bag, CAPTURE_CONFIG)]
    entries = entries or [(state, []) for state in messages_of(bag, JOINT_STATE)]
    return [{"joints": s.name, "positions": s.position.tolist(), "features": seen} for s, seen in entries]


def poses_in_table(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a file with one list of names and rows of values as robot_calibration's list."""
    names = next(key for key in TABLE_KEYS if key in content)
    rows = content.get(TABLE_KEYS[names])
    return [
        {"joints": content[names], "positions": row} for row in (rows if isinstance(rows, list) else [rows])
    ]


def add_postures(draft: Draft, setup: Setup, entries: list[Any], path: Path) -> None:
    """Add the postures that look at the arm or at a plane, with the joints that the chains move."""
    moved = {joint for chain in setup.chains.values() for joint in chain.joints}
    moved = moved or set(draft.robot.actuated if draft.robot else ())
    elsewhere, broken, unmoved = [], [], set()
    for number, pose in enumerate(validate(_Poses, {"poses": entries}, path).poses, 1):
        finders = [setup.finders.get(name) for name in pose.features]
        given = dict(zip(pose.joints, pose.positions, strict=False))
        positions = {name: value for name, value in given.items() if not moved or name in moved}
        if len(pose.joints) != len(pose.positions) or not positions:
            broken.append(str(number))
        elif finders and all(finder and not setup.carries_over(finder) for finder in finders):
            elsewhere.append(str(number))
        else:
            unmoved |= given.keys() - positions.keys()
            draft.postures.append(Posture(name=str(len(draft.postures) + 1), positions=positions))
    for items, what in (
        (broken, "poses left out, as their joints and positions do not match"),
        (elsewhere, "poses left out, as they are for finders that do not carry over"),
        (sorted(unmoved), "joints that nothing commands stay where they stand"),
    ):
        if items:
            draft.notes.append(f"{path.name}: {what}: {', '.join(items)}.")

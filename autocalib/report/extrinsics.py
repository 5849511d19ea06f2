"""The transforms between sensors that are rigidly joined."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from autocalib.report.markup import Markup, section, size, table
from autocalib.report.robot_picture import FARTHEST, pose_cells
from autocalib.results.calibration import Calibration

_MOST_PAIRS = 15


def extrinsics_section(result: Calibration) -> Markup | None:
    """Return each sensor's pose in each other's frame; with many sensors, only in the first one's."""
    rig = result.rig
    links = {name: link for name in rig.config.sensors if (link := rig.mounts[name].link) is not None}
    pairs = []
    for a, b in combinations(links, 2):
        between = (joint for side in rig.robot.joints_between(links[a], links[b]) for joint in side)
        if not any(joint.is_movable for joint in between):
            pairs.append((a, b))
    if len(pairs) > _MOST_PAIRS:
        pairs = [(a, b) for a, b in pairs if a not in {later for _, later in pairs}]
    rows = []
    for a, b in pairs:
        T_a_b = rig.relative_pose(result.values, {}, a, b)
        if (np.abs(T_a_b) < FARTHEST).all():
            rows.append([f"{b} in {a}", *pose_cells(T_a_b), size(float(np.linalg.norm(T_a_b[:3, 3])), "m")])
    return section(
        "Transforms between sensors",
        "The extrinsics of sensors that no joint separates. Cameras' frames are optical.",
        table(["", "x mm", "y mm", "z mm", "roll °", "pitch °", "yaw °", "baseline"], rows, 7),
    )

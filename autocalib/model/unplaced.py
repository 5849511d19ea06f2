"""Which cameras and targets are somewhere on their link, with nothing to say where."""

from __future__ import annotations

import re
from collections.abc import Mapping

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.geometry import Array, rpy_from_rotation
from autocalib.model.parameters import wanted_pose_axes

_TARGET_LINK = re.compile(r"marker|board|target|fiducial|aruco|(^|_|april)tag|sphere|ball", re.IGNORECASE)


def unplaced(config: Config) -> list[str]:
    """Return the names in a completed config. A link that is named like a target is that target's place."""
    cameras = [name for name, camera in config.cameras.items() if camera.carried_by and not camera.has_guess]
    targets = [
        name
        for name, target in config.targets.items()
        if config.cameras
        and target.is_detectable
        and target.xyz is None
        and all(wanted_pose_axes(target.estimate)[:3])
        and target.frame not in (FREE, *config.mounted)
        and not _TARGET_LINK.search(target.frame)
    ]
    return [*cameras, *targets]


def with_poses(config: Config, poses: Mapping[str, Array]) -> Config:
    """Return a completed config with first guesses: T_frame_item (4, 4) by name."""
    sections = {}
    for section in ("cameras", "targets"):
        items = dict(getattr(config, section))
        for name in items.keys() & poses.keys():
            xyz, rpy = poses[name][:3, 3].tolist(), rpy_from_rotation(poses[name][:3, :3]).tolist()
            items[name] = items[name].model_copy(update={"xyz": tuple(xyz), "rpy": tuple(rpy)})
        sections[section] = items
    return config.model_copy(update=sections)

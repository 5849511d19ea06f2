"""Reading a recording, whatever its format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.bags.bag import is_bag
from autocalib.recording.bags.reader import Frame, read_bag
from autocalib.recording.conforming import conform
from autocalib.recording.model import KINDS, Recording
from autocalib.recording.table_writing import write_tables
from autocalib.recording.tables import JOINTS, read_tables, table_paths
from autocalib.robot.description import robot_for

__all__ = ["read_recording", "write_tables"]


def read_recording(
    path: Path | str, config: Config, detected: Mapping[str, Sequence[Frame]] | None = None
) -> Recording:
    """Read a bag or a folder of tables. `detected` adds, by camera, what was found in a bag's images."""
    path = Path(path)
    if not path.exists():
        raise InputError(path, "does not exist", "Check the path.")
    if is_bag(path):
        recording = read_bag(path, config, detected)
    elif path.is_dir() and table_paths(path):
        recording = read_tables(path)
    else:
        tables = ", ".join(f"{kind}.csv" for kind in (JOINTS, *KINDS))
        problem = "the recording is empty" if path.is_dir() and not any(path.iterdir()) else "is no recording"
        raise InputError(path, problem, f"Give a bag, or a folder with some of {tables}.")
    try:
        robot = robot_for(config, recording.robot_description)
    except InputError:
        return recording  # whoever needs the robot reports this, and may have one from elsewhere
    return conform(recording, robot, config.base.wheels if config.base else ())

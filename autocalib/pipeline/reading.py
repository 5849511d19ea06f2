"""The first stage: reading a recording, whatever its format."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.measurements.registry import KINDS, table_kinds
from autocalib.model.intrinsics import lens_notes
from autocalib.recording.bags.bag import is_bag
from autocalib.recording.bags.reader import BagReader
from autocalib.recording.conforming import conform, without_contested
from autocalib.recording.model import Recording
from autocalib.recording.shots import Images
from autocalib.recording.tables.reader import JOINTS, read_tables, table_paths
from autocalib.recording.tables.writer import write_recording
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot


@dataclass(frozen=True, eq=False)
class Reading:
    """A recording, and the images of those cameras that have no detections in it."""

    recording: Recording
    images: Images | None = None


def read(path: Path | str, config: Config, robot: Robot | None = None) -> Reading:
    """Read a bag, or a folder of tables and photographs. `robot` saves loading it again."""
    path = Path(path)
    if is_bag(path):
        reader = BagReader(path, config)
        recording = _conformed(reader.recording(), config, robot)
        if not (cameras := _without_detections(config, recording)):
            return Reading(recording)
        from autocalib.recording.bags.images import BagImages  # OpenCV is slow to import

        return Reading(recording, BagImages(reader, cameras))
    has_tables = path.is_dir() and bool(table_paths(path, table_kinds()))
    recording = read_recording(path, config, robot) if has_tables else Recording(path, samples=())
    if path.is_dir() and (cameras := _without_detections(config, recording)):
        from autocalib.recording.photograph_folder import with_photographs

        recording, photographs = with_photographs(recording, config, cameras)
        if photographs.total:
            return Reading(recording, photographs)
    if not has_tables:
        raise _no_recording(path)
    return Reading(recording)


def read_recording(path: Path | str, config: Config, robot: Robot | None = None) -> Recording:
    """Read a bag or a folder of tables, and pass over any images."""
    path = Path(path)
    if is_bag(path):
        return _conformed(BagReader(path, config).recording(), config, robot)
    if path.is_dir() and table_paths(path, table_kinds()):
        robot = robot or _known_robot(config, None)
        return _conformed(read_tables(path, table_kinds(), robot.joints if robot else ()), config, robot)
    raise _no_recording(path)


def write_tables(recording: Recording, folder: Path) -> None:
    """Write the joints and the streams so that reading them back gives the same numbers."""
    write_recording(recording, folder, table_kinds())


def _no_recording(path: Path) -> InputError:
    if not path.exists():
        return InputError(path, "does not exist", "Check the path.")
    tables = ", ".join(f"{kind}.csv" for kind in (JOINTS, *KINDS))
    problem = "the recording is empty" if path.is_dir() and not any(path.iterdir()) else "is no recording"
    return InputError(path, problem, f"Give a bag, or a folder with some of {tables}.")


def _known_robot(config: Config, description: str | None) -> Robot | None:
    try:
        return robot_for(config, description)
    except InputError:
        return None  # whoever needs the robot reports this, and may have one from elsewhere


def _conformed(recording: Recording, config: Config, robot: Robot | None) -> Recording:
    notes = [note for name, info in recording.camera_info.items() for note in lens_notes(config, name, info)]
    recording = replace(recording, notes=(*recording.notes, *notes))
    robot = robot or _known_robot(config, recording.robot_description)
    if robot is None:
        return recording
    recording = without_contested(recording, config, robot)
    return conform(recording, robot, config.base.wheels if config.base else ())


def _without_detections(config: Config, recording: Recording) -> list[str]:
    detected = {stream.sensor for stream in recording.streams if stream.kind == "pixels"}
    return [camera for camera in config.cameras if camera not in detected]

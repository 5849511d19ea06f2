"""The first stage: reading a recording, whatever its format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.measurements.registry import KINDS, table_kinds
from autocalib.model.intrinsics import lens_notes
from autocalib.recording.bags.files import is_bag
from autocalib.recording.conforming import conform, without_contested
from autocalib.recording.model import Recording
from autocalib.recording.shots import Images
from autocalib.recording.tables.pose_list import configured_pose_list
from autocalib.recording.tables.reader import JOINTS, read_tables, table_paths
from autocalib.recording.tables.writer import write_recording
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot

if TYPE_CHECKING:
    from autocalib.recording.bags.reader import BagReader
    from autocalib.recording.clouds import Cloud


@dataclass(frozen=True, eq=False)
class Reading:
    """A recording, and the images of those cameras that have no detections in it.

    `clouds` reads a range sensor's, by its name.
    """

    recording: Recording
    images: Images | None = None
    clouds: Callable[[str], list[Cloud]] | None = None


def read(path: Path | str, config: Config, robot: Robot | None = None) -> Reading:
    """Read a bag, or a video, or a folder of tables and images. `robot` saves loading it again."""
    path = Path(path)
    if is_bag(path):
        reader = _bag_reader(path, config)
        recording = _conformed(reader.recording(), config, robot)
        clouds = _clouds_in(reader)
        if not (cameras := _without_detections(config, recording)):
            return Reading(recording, clouds=clouds)
        from autocalib.recording.bags.images import BagImages  # OpenCV is slow to import

        return Reading(recording, BagImages(reader, cameras), clouds)
    has_tables = _has_tables(path, config)
    recording = read_recording(path, config, robot) if has_tables else Recording(path, samples=())
    reading = with_images(recording, config)
    if not has_tables and reading.images is None:
        raise _no_recording(path)
    return reading


def with_images(recording: Recording, config: Config) -> Reading:
    """Return a recording with the photographs or videos at its source, for cameras without detections."""
    path = recording.source
    if path.exists() and (cameras := _without_detections(config, recording)):
        from autocalib.recording.photograph_folder import with_photographs
        from autocalib.recording.videos import with_videos

        for find in (with_photographs, with_videos) if path.is_dir() else (with_videos,):
            placed, images = find(recording, config, cameras)
            if images.total:
                return Reading(placed, images)
    return Reading(recording)


def read_recording(path: Path | str, config: Config, robot: Robot | None = None) -> Recording:
    """Read a bag or a folder of tables, and pass over any images."""
    path = Path(path)
    if is_bag(path):
        return _conformed(_bag_reader(path, config).recording(), config, robot)
    if _has_tables(path, config):
        robot, poses = robot or _known_robot(config, None), configured_pose_list(path, config)
        return _conformed(
            read_tables(path, table_kinds(), robot.joints if robot else (), poses), config, robot
        )
    raise _no_recording(path)


def write_tables(recording: Recording, folder: Path) -> None:
    """Write the joints and the streams so that reading them back gives the same numbers."""
    write_recording(recording, folder, table_kinds())


def _bag_reader(path: Path, config: Config) -> BagReader:
    from autocalib.recording.bags.reader import BagReader  # tables need none of its libraries

    return BagReader(path, config)


def _clouds_in(reader: BagReader) -> Callable[[str], list[Cloud]] | None:
    if not reader.config.range_sensors:
        return None
    from autocalib.recording.bags.clouds import read_clouds

    return partial(read_clouds, reader.bag, reader.config, reader.rests)


def _has_tables(path: Path, config: Config) -> bool:
    is_named = any(tracker.table for tracker in config.trackers.values())
    return path.is_dir() and (is_named or bool(table_paths(path, table_kinds())))


def _no_recording(path: Path) -> InputError:
    if not path.exists():
        return InputError(path, "does not exist", "Check the path.")
    tables = ", ".join(f"{kind}.csv" for kind in (JOINTS, *KINDS))
    problem = "the recording is empty" if path.is_dir() and not any(path.iterdir()) else "is no recording"
    return InputError(path, problem, f"Give a bag, a video, or a folder with images or some of {tables}.")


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
    detected = {stream.sensor for stream in recording.streams if stream.kind in ("pixels", "tracks")}
    return [camera for camera in config.cameras if camera not in detected]

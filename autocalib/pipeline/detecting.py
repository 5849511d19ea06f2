"""The second stage: searching a recording's clouds, and the images of cameras that have no detections yet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.geometry import Array
from autocalib.lenses import Lens
from autocalib.model.rig import build_rig
from autocalib.pipeline.lens_choice import rough_lens
from autocalib.pipeline.reading import Reading, read
from autocalib.recording.model import CameraInfo, Recording, Series, Stream
from autocalib.recording.shots import Images, Seen, pixel_streams
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot

Progress = Callable[[str, float], None]


def detect(
    reading: Reading, config: Config, robot: Robot | None, progress: Progress | None = None
) -> Recording:
    """Return the recording with what its images and clouds show.

    Without `robot`, it takes the config's or the recorded one.
    """
    recording = _with_images(reading, config, robot, progress)
    if reading.clouds is None:
        return recording
    from autocalib.pipeline.plane_finding import with_planes  # scipy.spatial is slow to import

    clouds = {name: reading.clouds(name) for name in config.range_sensors}
    return with_planes(
        recording, config, robot or robot_for(config, recording.robot_description), clouds, progress
    )


def _with_images(
    reading: Reading, config: Config, robot: Robot | None, progress: Progress | None
) -> Recording:
    recording, images = reading.recording, reading.images
    if images is None or not images.total:
        return recording
    from autocalib.detection.batch import detect_all  # OpenCV is slow to import

    recording = _with_sizes(config, recording, images)
    streams = {**_line_streams(config, images), **recording.streams}
    if config.targets and all(target.markings for target in config.targets.values()):
        return replace(recording, streams=streams)
    robot = robot or robot_for(config, recording.robot_description)
    if config.landmarks:
        recording = _with_tracks(config, robot, recording, images, progress)
        if len(config.targets) == 1:
            return recording
        streams |= recording.streams
    seen, tally = detect_all(
        config, robot, recording, images, partial(_rough_lens, config, recording), progress
    )
    pixels, skipped = images.streams(seen)
    notes = tuple(dict.fromkeys([*recording.notes, *skipped, *tally]))
    return replace(recording, streams=streams | pixels, notes=notes)


def load_recording(
    config: Config, robot: Robot | None, path: Path | str, progress: Progress | None = None
) -> Recording:
    """Read a recording and search its images."""
    return detect(read(path, config, robot), config, robot, progress)


def _rough_lens(config: Config, recording: Recording, camera: str, seen: Sequence[Seen]) -> Lens | None:
    if "intrinsics" not in config.cameras[camera].estimate:
        return None
    streams = pixel_streams((image.camera, at, image.detections) for at, image in enumerate(seen))
    return rough_lens(config, replace(recording, streams=streams), camera)


def _with_sizes(config: Config, recording: Recording, images: Images) -> Recording:
    """Give each camera whose size nothing states that of its first readable image."""
    infos = dict(recording.camera_info)
    for camera in images.cameras:
        is_stated = config.cameras[camera].size or (camera in infos and all(infos[camera].size))
        if not is_stated and (size := images.size_of(camera)):
            blank = CameraInfo(size=size, K=np.zeros((3, 3)), D=np.zeros(5))
            infos[camera] = replace(infos.get(camera, blank), size=size)
    return replace(recording, camera_info=infos)


def _with_tracks(
    config: Config, robot: Robot, recording: Recording, images: Images, progress: Progress | None
) -> Recording:
    from autocalib.detection.features import track_shots

    lenses = build_rig(config, robot, recording.camera_info, recording.static_transforms).lenses
    rows: dict[str, list[Array]] = {camera: [] for camera in images.cameras}
    notes = list(recording.notes)
    used, is_video = {name: lenses[name] for name in rows}, recording.samples is None
    for stamps, tracks in track_shots(used, images.shots(), notes, is_video=is_video):
        for camera, (numbers, pixels) in tracks.items():
            rows[camera].append(np.column_stack([np.full(len(numbers), stamps[camera]), pixels, numbers]))
        if progress:
            progress("Following features", sum(map(len, rows.values())) / images.total)
    tables = {camera: np.concatenate(own) for camera, own in rows.items() if own}
    tables = {camera: own[np.argsort(own[:, 0], kind="stable")] for camera, own in tables.items()}
    streams = {Stream("tracks", camera): Series(own[:, 0], own[:, 1:]) for camera, own in tables.items()}
    return replace(recording, streams={**recording.streams, **streams}, notes=tuple(notes))


def _line_streams(config: Config, images: Images) -> dict[Stream, Series]:
    from autocalib.detection.lines import find_lines

    streams = {}
    for name, markings in ((name, t.markings) for name, t in config.targets.items() if t.markings):
        for camera in markings.corners:
            own = [shot for shot in images.shots() if shot.camera == camera]
            found = [find_lines(shot.load(), markings, camera) for shot in own]
            t = np.repeat([shot.t for shot in own], [len(pixels) for pixels in found])
            if len(t):
                streams[Stream("lines", camera, name)] = Series(t, np.concatenate(found))
    return streams

"""Reading a recording whose images have not been searched yet: a bag, or a folder of photographs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.detection.batch import Progress, Seen, Shot, detect_all
from autocalib.detection.images import IMAGE_TYPES, decode_image, read_image
from autocalib.detection.lines import find_lines
from autocalib.detection.photographs import find_photographs, place_in_time, place_samples
from autocalib.detection.sampling import Grey
from autocalib.errors import InputError
from autocalib.recording.bags.bag import Bag, is_bag, open_bag
from autocalib.recording.bags.rests import read_rests
from autocalib.recording.bags.topics import choose_topics
from autocalib.recording.model import CameraInfo, Recording, Series, Stream
from autocalib.recording.reading import read_recording
from autocalib.recording.tables import table_paths
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot


def load_with_detections(
    config: Config, robot: Robot | None, path: Path | str, progress: Progress | None = None
) -> Recording:
    """Read a recording, and search the images of each camera that has no detections in it.

    Without `robot`, the config's or the recorded one is used.
    """
    path = Path(path)
    if is_bag(path):
        return _load_bag(config, robot, path, progress)
    if path.is_dir():
        return _load_folder(config, robot, path, progress)
    return read_recording(path, config)


def _unsearched(config: Config, recording: Recording) -> list[str]:
    detected = {stream.sensor for stream in recording.streams if stream.kind == "pixels"}
    return [camera for camera in config.cameras if camera not in detected]


def _load_bag(config: Config, robot: Robot | None, path: Path, progress: Progress | None) -> Recording:
    recording = read_recording(path, config)
    if not _unsearched(config, recording):
        return recording
    bag = open_bag(path)
    topics = {camera: _image_topic(bag, config, camera) for camera in _unsearched(config, recording)}
    cameras = {topic: camera for camera, topic in topics.items() if topic and bag.first(topic)}
    if not cameras:
        return recording
    info_topics = choose_topics(bag, config).camera_info
    infos = {camera: bag.first(info_topics[camera]) for camera in cameras.values() if camera in info_topics}
    rests = read_rests(bag)

    def shots() -> Iterator[Shot]:
        for topic, received, message in bag.messages(cameras):
            camera, stamp = cameras[topic], message.header.stamp.sec + message.header.stamp.nanosec / 1e9
            during = [index for index, rest in enumerate(rests) if rest.start <= received / 1e9 <= rest.end]
            if during or not rests:
                t = during[0] if rests else stamp + config.cameras[camera].time_offset
                load = partial(decode_image, message, topic)
                yield Shot(camera, t, load, topic, infos.get(camera), (stamp, received))

    loaders = {camera: _bag_loaders(bag, topic) for topic, camera in cameras.items()}
    recording = _with_sizes(config, recording, loaders)
    total = sum(bag.counts[topic] for topic in cameras)
    robot = robot or robot_for(config, recording.robot_description)
    seen, notes = detect_all(config, robot, recording, shots(), total, progress)
    frames = defaultdict(list)
    for image in seen:
        frames[image.camera].append((*image.stamps, image.detections))
    complete = read_recording(path, config, frames)
    return replace(complete, camera_info=recording.camera_info, notes=(*complete.notes, *notes))


def _bag_loaders(bag: Bag, topic: str) -> Iterator[Callable[[], Grey]]:
    return (partial(decode_image, message, topic) for _, _, message in bag.messages([topic]))


def _image_topic(bag: Bag, config: Config, camera: str) -> str | None:
    """Return a camera's topic, raw or compressed; if the config names none, the one that can be meant."""
    if name := config.cameras[camera].topic:
        spellings = (name, f"{name}/compressed", name.removesuffix("/compressed"))
        return next(filter(None, (bag.find(spelling, IMAGE_TYPES) for spelling in spellings)), None)
    topics = [topic for topic in bag.matches(None, IMAGE_TYPES) if "/calibrate/" not in topic]
    topics = [topic for topic in topics if topic.removesuffix("/compressed") not in set(topics) - {topic}]
    own = [topic for topic in topics if camera in topic.split("/")] or topics
    if len(own) > 1 or (own and len(config.cameras) > 1 and camera not in own[0].split("/")):
        problem = f"the images of '{camera}' could be on {' or '.join(own[:8])}"
        raise InputError(bag.path, problem, f"Name the topic as cameras.{camera}.topic.")
    return own[0] if own else None


def _load_folder(config: Config, robot: Robot | None, folder: Path, progress: Progress | None) -> Recording:
    has_tables = bool(table_paths(folder))
    recording = read_recording(folder, config) if has_tables else Recording(folder, ())
    found = {camera: find_photographs(folder, config, camera) for camera in _unsearched(config, recording)}
    photographs = {camera: files for camera, files in found.items() if files}
    if not photographs:
        return recording if has_tables else read_recording(folder, config)
    notes = [
        f"No photograph is named after the camera '{name}'." for name in found if name not in photographs
    ]
    if recording.samples is None:
        placed = [place_in_time(files, recording) for files in photographs.values()]
    else:
        placed, samples = place_samples(list(photographs.values()), recording.samples)
        if recording.samples and any(t.is_detectable and t.frame != "free" for t in config.targets.values()):
            placed = _with_rows(placed, recording.samples, folder, notes)
        else:
            recording = replace(recording, samples=tuple(samples))
    shots = [
        Shot(camera, t, partial(read_image, file), str(file))
        for camera, files in zip(photographs, placed, strict=True)
        for t, file in files.items()
    ]
    shots.sort(key=lambda shot: shot.t)
    loaders = {camera: iter([shot.load for shot in shots if shot.camera == camera]) for camera in photographs}
    recording = _with_sizes(config, recording, loaders)
    if all(target.markings for target in config.targets.values()) and config.targets:
        streams = {**_line_streams(config, shots), **recording.streams}
        return replace(recording, streams=streams, notes=(*recording.notes, *notes))
    seen, more_notes = detect_all(config, robot or robot_for(config), recording, shots, len(shots), progress)
    streams = {**_line_streams(config, shots), **recording.streams, **_streams(seen)}
    return replace(recording, streams=streams, notes=(*recording.notes, *notes, *more_notes))


def _line_streams(config: Config, shots: Sequence[Shot]) -> dict[Stream, Series]:
    streams = {}
    for name, markings in ((name, t.markings) for name, t in config.targets.items() if t.markings):
        for camera in markings.corners:
            own = [shot for shot in shots if shot.camera == camera]
            found = [find_lines(shot.load(), markings, camera) for shot in own]
            t = np.repeat([shot.t for shot in own], [len(pixels) for pixels in found])
            if len(t):
                streams[Stream("lines", camera, name)] = Series(t, np.concatenate(found))
    return streams


def _with_rows(
    placed: Sequence[dict[float, Path]], samples: Sequence[str], folder: Path, notes: list[str]
) -> list[dict[float, Path]]:
    """Keep the photographs that the tables have a sample for."""
    kept = [{t: file for t, file in files.items() if t < len(samples)} for files in placed]
    others = [file.name for files in placed for t, file in files.items() if t >= len(samples)]
    if not any(kept):
        problem = (
            f"no photograph ({others[0]}, ...) is named after a sample of the tables ('{samples[0]}', ...)"
        )
        raise InputError(folder, problem, "Label each row as its photograph is named.")
    if others:
        notes.append(
            f"{len(others)} photographs have no row in the tables, and were skipped: {', '.join(others[:5])}."
        )
    return kept


def _with_sizes(
    config: Config, recording: Recording, loaders: Mapping[str, Iterator[Callable[[], Grey]]]
) -> Recording:
    """Give each camera whose size nothing states that of its first readable image."""
    infos = dict(recording.camera_info)
    for camera, loads in loaders.items():
        if config.cameras[camera].size or (camera in infos and all(infos[camera].size)):
            continue
        failure = None
        for load in loads:
            try:
                height, width = load().shape
            except InputError as error:
                failure = failure or error
                continue
            blank = CameraInfo((width, height), np.zeros((3, 3)), np.zeros(5))
            infos[camera] = replace(infos.get(camera, blank), size=blank.size)
            break
        else:
            if failure:
                raise failure
    return replace(recording, camera_info=infos)


def _streams(seen: Sequence[Seen]) -> dict[Stream, Series]:
    rows = defaultdict(list)
    for image in seen:
        for found in image.detections:
            points = found.points if found.points.any() else np.full_like(found.points, np.nan)
            block = np.column_stack([np.full(len(points), image.t), found.pixels, points])
            rows[Stream("pixels", image.camera, found.target)].append(block)
    tables = {stream: np.concatenate(blocks) for stream, blocks in rows.items()}
    return {stream: Series(table[:, 0], table[:, 1:]) for stream, table in tables.items()}

"""A config from a folder of photographs or videos: its cameras, its board, and a table of an arm's poses."""

from __future__ import annotations

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.config import Config, parse_config
from autocalib.config.section import FREE
from autocalib.detection.boards.recognition import Keys, in_words, recognise
from autocalib.errors import InputError
from autocalib.files.commented import format_commented
from autocalib.files.table import parse_number
from autocalib.files.text import write_text
from autocalib.geometry import transform_from_xyz_xyzw
from autocalib.measurements.pixels import resect
from autocalib.model.intrinsics import initial_lens
from autocalib.pipeline.detecting import load_recording
from autocalib.pipeline.reading import with_images
from autocalib.recording.bags.files import is_bag
from autocalib.recording.model import Recording, Stream
from autocalib.recording.photographs import images_among
from autocalib.recording.shots import Shot
from autocalib.recording.tables.pose_list import read_pose_list
from autocalib.recording.tables.rotations import with_quaternions
from autocalib.recording.videos import videos_in
from autocalib.scaffold.outline import Ask

_LOOKED_AT = 9  # images
_MOST_CAMERAS = 8
_USUAL_SIZE = 0.025  # m
_LENGTHS = {
    "square_size": "one square's side",
    "tag_size": "one tag's black side",
    "spacing": "the rows' distance",
}
_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}


def has_images(path: Path) -> bool:
    """Whether a path is a video, or a folder of photographs or videos and no bag."""
    if not path.exists() or is_bag(path):
        return False
    return bool(videos_in(path) or (path.is_dir() and images_among(path.rglob("*"), path)))


def size_among(targets: Sequence[str]) -> float | None:
    """Return the length that `--target` gives its board, if any. The rest of it is recognised."""
    found = (re.search(rf"\b{key}=(\d*\.?\d+)", " ".join(targets)) for key in _LENGTHS)
    return next((float(match[1]) for match in found if match), None)


def write_config(source: Path, output: Path, ask: Ask, size: float | None = None) -> list[str]:
    """Write the config for some images, and return what to tell the user. `size` is the square's, in m."""
    cameras = {name: {"frame": "rig", **keys} for name, keys in cameras_in(source).items()}
    for number, keys in enumerate(cameras.values()):
        keys |= {"model": "auto", "estimate": ["intrinsics", "pose"] if number else ["intrinsics"]}
    content: dict[str, Any] = {"version": 1, "cameras": cameras}
    pattern = _board(source, parse_config(content, output))
    doubts: dict[tuple[str, ...], str] = {}
    key = next(key for key in _LENGTHS if key in pattern)
    size = size or _asked_size(ask, f"The board is {in_words(pattern)}. How long is {_LENGTHS[key]}?")
    if size is None:
        doubts["targets", "board"] = (
            f"Measure {key}, in m. The lenses do not depend on it, but all distances do."
        )
    lengths = {key: round(pattern[key] * (size or _USUAL_SIZE), 6) for key in _LENGTHS if key in pattern}
    content["targets"] = {"board": {**pattern, **lengths, "frame": FREE}}
    said = [f"Wrote {output}", f"  cameras: {', '.join(cameras)}", f"  board: {in_words(pattern)}"]
    if table := _pose_table(source):
        is_on_arm = _add_arm(content, table, source, output)
        said.append(f"  poses: {table.name}, with the {'camera' if is_on_arm else 'board'} on the arm")
    parse_config(content, output)
    comments = {key: f"CHECK: {text}" for key, text in doubts.items()}
    write_text(output, format_commented(content, comments, [f"Written by 'autocalib init' from {source}."]))
    said += [f"CHECK {'.'.join(key)}: {text}" for key, text in doubts.items()]
    return [*said, "Next: " + shlex.join(["autocalib", "solve", str(output), str(source), "-o", "result"])]


def cameras_in(source: Path) -> dict[str, Keys]:
    """Return a camera for each video, or for each series of names that has the same numbers as the others."""
    files = images_among(source.rglob("*"), source) if source.is_dir() else []
    if not files:
        return _named([path.name for path in videos_in(source)])
    names = [file.relative_to(source).as_posix() for file in files]
    splits = (r"(.*\D|)(\d+)(\D*\.\w+)", r"((?:.*/)?[^/\d]*)(\d+)([^/]*)", r"(.*/)([^/]*)(\.\w+)")
    for split in splits:  # at the last number, the first one, or the folder
        labels = defaultdict(set)
        for match in filter(None, (re.fullmatch(split, name) for name in names)):
            labels[f"{match[1]}*{match[3]}"].add(match[2])
        series = {pattern: own for pattern, own in sorted(labels.items()) if len(own) > 2}
        is_most = sum(map(len, series.values())) > 0.8 * len(names)
        if not is_most or not 1 < len(series) <= _MOST_CAMERAS:
            continue
        if len(set.intersection(*series.values())) > max(len(series), min(map(len, series.values())) / 2):
            return _named(list(series))
    return {"camera": {}}


def _named(patterns: Sequence[str]) -> dict[str, Keys]:
    """Name each camera by the words that set its files apart."""
    words = [re.findall("[A-Za-z0-9]+", pattern.rpartition(".")[0]) for pattern in patterns]
    shared = set.intersection(*map(set, words))
    names = ["_".join(word for word in own if word not in shared) or "camera" for own in words]
    if len(set(names) - {"rig", "board", "arm", "flange", FREE}) < len(names):
        names = [f"camera{number}" for number in range(len(names))]
    return {name: {"images": pattern} for name, pattern in zip(names, patterns, strict=True)}


def _some_shots(source: Path, config: Config) -> Iterator[Shot]:
    images = with_images(Recording(source, samples=()), config).images  # a pose table has no config yet
    if images is not None:
        every = max(images.total // _LOOKED_AT, 1)
        yield from (shot for number, shot in enumerate(images.shots()) if number % every == 0)


def _board(source: Path, config: Config) -> Keys:
    """Return the board that most of a few images show."""
    seen: list[Keys] = []
    count = 0
    for shot in _some_shots(source, config):
        count += 1
        try:
            seen += filter(None, [recognise(shot.load())])
        except InputError:
            continue  # `solve` names the images that cannot be read
    if not seen:
        cure = "Show a whole checkerboard, ChArUco board, AprilGrid or circle grid, or write the config."
        raise InputError(source, f"no board was recognised in {count} of its images", cure)
    votes = Counter(_layout(keys) for keys in seen)
    alike = [keys for keys in seen if _layout(keys) == votes.most_common(1)[0][0]]
    ratios = {
        key: round(float(np.median([keys[key] for keys in alike])), 2)
        for key in ("tag_size", "tag_spacing")
        if key in alike[0]
    }
    return alike[0] | ratios


def _layout(keys: Keys) -> str:
    return in_words({key: value for key, value in keys.items() if key != "tag_spacing"})


def _asked_size(ask: Ask, question: str) -> float | None:
    """Return a length in m. A bare number over 1 is meant in mm."""
    answer = ask(question, f"{1000 * _USUAL_SIZE:g} mm")
    if answer is None:
        return None
    match = re.fullmatch(r"(\d*[.,]?\d+) *(mm|cm|m|in|)", answer.strip().lower())
    if match is None or not (number := parse_number(match[1])):
        raise InputError("the size", f"'{answer}' is not a length", "Write it like '24.5 mm'.")
    return number * _UNITS[match[2] or ("mm" if number > 1 else "m")]


def _pose_table(source: Path) -> Path | None:
    """Return the CSV file beside the photographs that holds one body's poses."""
    for path in sorted(source.glob("*.[cC][sS][vV]")):
        try:
            table = with_quaternions(read_pose_list(path, "arm", "flange"), [])
        except InputError:
            if "pose" in path.name.lower():
                raise
            continue
        if len(set(table.labels(table.require("target")))) == 1:
            return path
    return None


def _add_arm(content: dict[str, Any], path: Path, source: Path, output: Path) -> bool:
    """Hang the cameras or the board on the arm, whichever its poses bear out. Return whether the cameras."""
    table = read_pose_list(path, "arm", "flange")
    tracker, body = (table.labels(table.require(column))[0] for column in ("tracker", "target"))
    content["trackers"] = {tracker: {"frame": "rig", "table": path.name}}
    content["targets"] = {body: {"type": "body", "frame": FREE, "given_by": tracker}, **content["targets"]}
    is_on_arm = _is_camera_on_arm(source, parse_config(content, output), tracker, body)
    for keys in content["cameras"].values():
        keys |= {"frame": body if is_on_arm else "rig", "estimate": ["intrinsics", "pose"]}
    content["targets"]["board"] |= {"frame": "rig" if is_on_arm else body, "estimate": ["pose"]}
    return is_on_arm


def _is_camera_on_arm(source: Path, config: Config, tracker: str, body: str) -> bool:
    """Whether R_base_flange X R_camera_board is the more nearly constant, or the same with R_flange_base.

    Some X makes A X B constant if the mean of A ⊗ Bᵀ over the samples has the singular value 1.
    """
    recording = load_recording(config, None, source)
    poses = recording.streams[Stream("poses", tracker, body)]
    stream = next(stream for stream in recording.streams if stream.kind == "pixels")
    lens = initial_lens(config, stream.sensor, recording.camera_info[stream.sensor])
    pairs = []
    for t, pose in zip(poses.t, poses.values, strict=True):
        rows = recording.streams[stream].values[recording.streams[stream].t == t]
        if len(rows) and (T_camera_board := resect(rows[:, 2:], lens.unproject(rows[:, :2]))) is not None:
            pairs.append((transform_from_xyz_xyzw(pose)[:3, :3], T_camera_board[:3, :3]))
    if len(pairs) < 3:
        problem = f"only {len(pairs)} rows of the pose table belong to an image that shows the board"
        raise InputError(source, problem, "Label each row as its photograph is named.")
    on_arm = np.mean([np.kron(A, B.T) for A, B in pairs], axis=0)
    in_room = np.mean([np.kron(A.T, B.T) for A, B in pairs], axis=0)
    return bool(np.linalg.norm(on_arm, 2) > np.linalg.norm(in_room, 2))

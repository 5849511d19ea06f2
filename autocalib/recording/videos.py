"""Video files as a recording's images."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import cv2

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.images import check_size
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.shots import Seen, Shot, pixel_streams

VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")
MOST_FRAMES = 120  # of a video without tables: neighbouring frames show the same


class VideoImages:
    """Each camera's video. `samples` maps the frame numbers that count to samples; None times all."""

    def __init__(self, files: Mapping[str, Path], samples: Mapping[int, int] | None) -> None:
        self._files, self._samples = files, samples
        self.cameras: Sequence[str] = list(files)
        self.total = sum(frame_count(path) if samples is None else len(samples) for path in files.values())

    def shots(self) -> Iterator[Shot]:
        return heapq.merge(*map(self._shots, self.cameras), key=lambda shot: shot.t)

    def size_of(self, camera: str) -> tuple[int, int] | None:
        with _opened(self._files[camera]) as video:
            return _size(video)

    def streams(self, seen: Sequence[Seen]) -> tuple[dict[Stream, Series], list[str]]:
        in_order = sorted(seen, key=lambda image: image.t)
        return pixel_streams((image.camera, image.t, image.detections) for image in in_order), []

    def _shots(self, camera: str) -> Iterator[Shot]:
        path, number = self._files[camera], -1
        with _opened(path) as video:
            while video.grab():
                number += 1
                t = (
                    video.get(cv2.CAP_PROP_POS_MSEC) / 1000
                    if self._samples is None
                    else self._samples.get(number)
                )
                if t is not None and (frame := video.retrieve()[1]) is not None:
                    grey = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
                    yield Shot(camera=camera, t=float(t), load=grey.view, source=str(path))


def videos_in(path: Path) -> list[Path]:
    """Return a folder's video files, or the one that `path` is."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [
        own for own in files if own.suffix.lower() in VIDEO_SUFFIXES and own.is_file() and own.name[0] != "."
    ]


def frame_count(path: Path) -> int:
    """Return how many frames a video has."""
    with _opened(path) as video:
        count = int(video.get(cv2.CAP_PROP_FRAME_COUNT))
        return count if count > 0 else sum(1 for _ in iter(video.grab, False))  # a recorder was killed


def spread_frames(count: int, most: int) -> dict[int, int]:
    """Return the place of at most `most` evenly spread frame numbers among them."""
    return {number: place for place, number in enumerate(range(0, count, max(math.ceil(count / most), 1)))}


def with_videos(
    recording: Recording, config: Config, cameras: Sequence[str]
) -> tuple[Recording, VideoImages]:
    """Find some cameras' videos: the recording itself, or files beside its tables."""
    videos = videos_in(recording.source)
    files = {camera: path for camera in cameras if (path := _video_of(videos, config, camera))}
    if not files:
        return recording, VideoImages({}, {})
    samples: dict[int, int] | None
    if recording.samples is None:
        samples, note = None, "Each video's first frame counts as taken at t = 0."
    elif recording.samples:
        samples = {int(label): place for place, label in enumerate(recording.samples) if label.isdecimal()}
        note = "The tables' samples were taken as the numbers of video frames, from 0."
    else:
        count = max(map(frame_count, files.values()))
        samples = spread_frames(count, MOST_FRAMES)
        recording = replace(recording, samples=tuple(map(str, samples)))
        note = f"{len(samples)} of {count} video frames were searched."
        if len(files) > 1:
            note += " Frames of one number count as taken together."
    return replace(recording, notes=(*recording.notes, note)), VideoImages(files, samples)


def _video_of(videos: Sequence[Path], config: Config, camera: str) -> Path | None:
    if pattern := config.cameras[camera].images:
        own = [path for path in videos if path.match(pattern)]
    else:
        own = [path for path in videos if path.stem.lower() == camera.lower()]
        own = own or [
            path for path in videos if len(config.cameras) == 1 or camera.lower() in path.stem.lower()
        ]
    if len(own) > 1:
        problem = f"the video of '{camera}' could be {own[0].name} or {own[1].name}"
        raise InputError(own[0].parent, problem, f"Name it as cameras.{camera}.images.")
    return own[0] if own else None


@contextmanager
def _opened(path: Path) -> Iterator[cv2.VideoCapture]:
    video = cv2.VideoCapture(str(path.resolve()))
    try:
        if not video.isOpened():
            cure = "Copy it again, or save its frames as images with ffmpeg."
            raise InputError(path, "is not a video that OpenCV can read", cure)
        video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # as the sensor saw it
        check_size(*_size(video), str(path))
        yield video
    finally:
        video.release()


def _size(video: cv2.VideoCapture) -> tuple[int, int]:
    return int(video.get(cv2.CAP_PROP_FRAME_WIDTH)), int(video.get(cv2.CAP_PROP_FRAME_HEIGHT))

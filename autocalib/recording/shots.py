"""A recording's images, which are decoded only when someone looks at them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.recording.detections import Detection
from autocalib.recording.model import Series, Stream


@dataclass(frozen=True)
class Shot:
    """An image that is not decoded yet, taken at `t` of its recording: a time, or a sample's index.

    `source` is its file or topic, `info` its CameraInfo message, and `stamps` its stamp and receive time.
    """

    camera: str
    t: float
    load: Callable[[], Array]
    source: str
    info: Any = None
    stamps: tuple[float, int] = (0.0, 0)


class Seen(NamedTuple):
    """What one shot showed."""

    camera: str
    t: float
    stamps: tuple[float, int]
    detections: list[Detection]


class Images(Protocol):
    """The images of the `cameras` that have no detections in their recording; about `total` in all."""

    cameras: Sequence[str]
    total: int

    def shots(self) -> Iterator[Shot]:
        """Yield all images in the order taken."""

    def size_of(self, camera: str) -> tuple[int, int] | None:
        """Return the width and height of a camera's first readable image."""

    def streams(self, seen: Sequence[Seen]) -> tuple[dict[Stream, Series], list[str]]:
        """Return what the images showed as the recording's streams, and notes for the user."""


def first_readable(shots: Iterable[Shot], kept: list[Shot]) -> tuple[int, int] | None:
    """Return the size of the first image that can be decoded.

    The shots that were tried go into `kept`, that one with its pixels, so that none is decoded again.
    """
    failure = None
    for shot in shots:
        try:
            image = shot.load()
        except InputError as error:
            failure = failure or error
            kept.append(shot)
            continue
        kept.append(replace(shot, load=image.view))
        return image.shape[1], image.shape[0]
    if failure:
        raise failure
    return None


def pixel_streams(images: Iterable[tuple[str, float, Sequence[Detection]]]) -> dict[Stream, Series]:
    """Return a stream for each camera and target, from each image's camera, time and detections."""
    rows = defaultdict(list)
    for camera, t, detections in images:
        for found in detections:
            points = found.points if found.points.any() else np.full_like(found.points, np.nan)
            block = np.column_stack([np.full(len(points), t), found.pixels, points])
            rows[Stream("pixels", camera, found.target)].append(block[np.isfinite(found.pixels).all(axis=1)])
    tables = {stream: np.concatenate(blocks) for stream, blocks in rows.items()}
    return {stream: Series(table[:, 0], table[:, 1:]) for stream, table in tables.items()}

"""Views: what a sensor saw of a target at one instant, with the state of the joints then."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autocalib.geometry import Array
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.joint_errors import REVERSAL


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    """The `rows` (N, C) of a stream's table at `time`, in s on the joints' clock.

    For each joint (J,): its reading, its effort or NaN, the direction from which it came (±1, or 0 if it has
    not moved yet), and how far it has travelled in all.
    """

    stream: Stream
    time: float
    rows: Array
    readings: Array
    efforts: Array
    directions: Array
    travel: Array


def as_recording(views: Sequence[View], joints: Sequence[str]) -> Recording:
    """Return views as a robot at rest. View i is sample 2i + 1; the one before it is where it came from."""
    t = np.arange(2.0 * len(views))
    readings = np.repeat([view.readings for view in views], 2, axis=0)
    readings[::2] -= 2 * REVERSAL * np.array([view.directions for view in views])
    efforts = np.repeat([view.efforts for view in views], 2, axis=0)
    streams = {}
    for stream in dict.fromkeys(view.stream for view in views):
        own = [place for place, view in enumerate(views) if view.stream == stream]
        samples = np.repeat(t[1::2][own], [len(views[place].rows) for place in own])
        streams[stream] = Series(samples, np.concatenate([views[place].rows for place in own]))
    return Recording(
        source=Path("the watched views"),
        samples=tuple(map(str, range(len(t)))),
        positions={name: Series(t, column) for name, column in zip(joints, readings.T, strict=True)},
        efforts={name: Series(t, column) for name, column in zip(joints, efforts.T, strict=True)},
        streams=streams,
    )

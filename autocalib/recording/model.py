"""A recording in memory, whatever it was read from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from autocalib.geometry import Array


@dataclass(frozen=True)
class TableKind:
    """One kind of measurement, which is also the table `<kind>.csv`.

    `optional` gives the value that stands in for a column that is absent or empty.
    """

    sensor_column: str
    has_target: bool
    columns: tuple[str, ...]
    optional: Mapping[str, float] = field(default_factory=dict)


_NAN = float("nan")
KINDS = {
    "pixels": TableKind("camera", True, ("u", "v", "x", "y", "z"), dict.fromkeys("xyz", _NAN)),
    "imu": TableKind(
        "imu", False, ("wx", "wy", "wz", "ax", "ay", "az"), dict.fromkeys(("wx", "wy", "wz"), _NAN)
    ),
    "points": TableKind("tracker", True, ("x", "y", "z")),
    "poses": TableKind("tracker", True, ("x", "y", "z", "qx", "qy", "qz", "qw")),
    "motions": TableKind("laser", False, ("x", "y", "yaw", "duration"), {"duration": _NAN}),
    "disparity": TableKind("camera", True, ("u", "v", "disparity")),
    "lines": TableKind("camera", True, ("u", "v")),
}


class Stream(NamedTuple):
    """Which measurements: their kind, who took them, and of what ("" if the kind has no target)."""

    kind: str
    sensor: str
    target: str = ""


@dataclass(frozen=True, eq=False)
class Series:
    """Rows sorted by `t` (N,): stamps in s, or indices into `Recording.samples`. `values` is (N, ...)."""

    t: Array
    values: Array

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Array | slice) -> Series:
        return Series(self.t[rows], self.values[rows])


@dataclass(frozen=True, eq=False)
class CameraInfo:
    """What a camera's driver says, for the full-resolution image, which pixels refer to as well.

    `K` is (3, 3), all zero for an uncalibrated camera; `D` holds the coefficients in OpenCV's order.
    """

    size: tuple[int, int]
    K: Array
    D: Array
    distortion_model: str = "plumb_bob"
    frame: str = ""


@dataclass(frozen=True, eq=False)
class Recording:
    """All that a fit uses, in SI units.

    `samples` lists the labels in the order taken for a robot at rest, and is None for timed streams.
    `streams` holds values in the columns of `KINDS`. `efforts` has no series for a joint without any.
    `static_transforms` maps a child frame to its parent and T_parent_child, as `/tf_static` gave them.
    `notes` tells the user what the reader skipped or repaired.
    """

    source: Path
    samples: tuple[str, ...] | None = None
    positions: Mapping[str, Series] = field(default_factory=dict)
    efforts: Mapping[str, Series] = field(default_factory=dict)
    streams: Mapping[Stream, Series] = field(default_factory=dict)
    camera_info: Mapping[str, CameraInfo] = field(default_factory=dict)
    robot_description: str | None = None
    static_transforms: Mapping[str, tuple[str, Array]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

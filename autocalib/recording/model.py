"""A recording in memory, whatever it was read from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from autocalib.geometry import Array

SIGMA = "sigma"


@dataclass(frozen=True, kw_only=True)
class TableKind:
    """The columns of one kind of measurement, in memory and in `<kind>.csv`.

    An `optional` column is NaN where it is absent or empty. Those `on_target` give a point of the target,
    and are required unless the target is one point. Where the kind `has_sigma`, a stream may have one more
    column, last: each row's own `sigma`, in m.
    """

    sensor_column: str
    columns: tuple[str, ...]
    has_target: bool = True
    optional: tuple[str, ...] = ()
    on_target: tuple[str, ...] = ()
    has_sigma: bool = False

    def with_sigma(self) -> TableKind:
        """Return the kind with `sigma` spelt out as an optional column, if it may have one."""
        if not self.has_sigma:
            return self
        return replace(self, columns=(*self.columns, SIGMA), optional=(*self.optional, SIGMA))


class Stream(NamedTuple):
    """Which measurements: their kind, who took them, and of what ("" if the kind has no target)."""

    kind: str
    sensor: str
    target: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        """The sensor, and the target if there is one."""
        return (self.sensor, self.target) if self.target else (self.sensor,)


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
    The rectified image is turned by `R` (3, 3) and projected by `P` (3, 4); they are None if not given.
    """

    size: tuple[int, int]
    K: Array
    D: Array
    distortion_model: str = "plumb_bob"
    frame: str = ""
    R: Array | None = None
    P: Array | None = None
    image_topic: str = ""


@dataclass(frozen=True, eq=False)
class Recording:
    """All that a fit uses, in SI units.

    `samples` lists the labels in the order taken for a robot at rest, and is None for timed streams.
    `streams` holds values in their tables' columns. `efforts` has no series for a joint without any.
    `static_transforms` maps a child frame to its parent and T_parent_child, as `/tf_static` gave them.
    `contested` names the joints that were left out because two publishers disagree about them.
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
    contested: tuple[str, ...] = ()

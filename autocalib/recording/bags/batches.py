"""Decoding thousands of messages of one type at once, for the topics that run at a kilohertz."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from autocalib.geometry import Array

JOINT_STATE, IMU = "sensor_msgs/msg/JointState", "sensor_msgs/msg/Imu"
# For each type: the strings, then the float64s, that stand between its header and the end of its pose.
TRACKER_TYPES = {
    "geometry_msgs/msg/PointStamped": (0, 3),
    "geometry_msgs/msg/PoseStamped": (0, 7),
    "geometry_msgs/msg/PoseWithCovarianceStamped": (0, 7),
    "geometry_msgs/msg/TransformStamped": (1, 7),
    "nav_msgs/msg/Odometry": (1, 7),
}

UNMATCHED = "unmatched position"
"""The positions of a message that has more or fewer of them than names, paired from the start."""

_MAX_JOINTS = 10_000
_MAX_VALUES = 50_000_000  # in one batch, with a column for each joint that any of its messages names


class Cursor:
    """A position in each of many serialised messages. Reading past a message's end raises ValueError."""

    def __init__(self, messages: Sequence[bytes], encoding: str) -> None:
        sizes = np.fromiter(map(len, messages), np.int64, len(messages))
        self._bytes = np.frombuffer(b"".join(messages), np.uint8)
        self._end = np.cumsum(sizes)
        self._is_cdr = encoding == "cdr"
        self.rows = np.arange(len(messages))
        self.at = self._end - sizes
        self._is_big_endian = np.zeros(len(messages), bool)
        # CDR starts with its byte order, and a ROS 1 header with a sequence number.
        start = self._take(self.rows, 4)
        if self._is_cdr:
            if np.any(start[:, 0]) or np.any(start[:, 1] > 1):
                raise ValueError("not plain CDR")
            self._is_big_endian = start[:, 1] == 0
        self._origin = self.at.copy()

    def numbers(self, dtype: str, count: int = 1, rows: Array | None = None) -> Array:
        """Read (rows, count) numbers."""
        rows = self.rows if rows is None else rows
        size = np.dtype(dtype).itemsize
        if self._is_cdr:
            self.at[rows] += (self._origin[rows] - self.at[rows]) % size
        values = self._take(rows, size * count).view(f"<{dtype}")
        if self._is_big_endian.any():
            values = np.where(self._is_big_endian[rows, None], values.byteswap(), values)
        return values

    def lengths(self, rows: Array | None = None) -> Array:
        """Read the length of a string or a sequence."""
        return self.numbers("u4", rows=rows)[:, 0].astype(np.int64)

    def skip_string(self) -> None:
        lengths = self.lengths()
        self.at += lengths

    def header(self) -> Array:
        """Read a std_msgs/Header, and return its stamp in s."""
        seconds, nanoseconds = self.numbers("i4")[:, 0], self.numbers("u4")[:, 0]
        self.skip_string()
        stamps: Array = seconds + nanoseconds / 1e9
        return stamps

    def strings(self, rows: Array) -> Iterator[tuple[str, Array]]:
        """Read one string, and yield each distinct value with the rows that have it."""
        lengths = self.lengths(rows)
        for length in np.unique(lengths[lengths > 0]):
            own = rows[lengths == length]
            texts = self._take(own, length).view(f"S{length}")[:, 0]
            while len(own):
                same = texts == texts[0]
                yield texts[0].decode(), own[same]
                own, texts = own[~same], texts[~same]

    def sequence(self, width: int) -> tuple[Array, Array]:
        """Read a float64[], and return its first `width` values, padded with NaN, and its lengths."""
        lengths = self.lengths()
        values = np.full((len(self.rows), width), np.nan)
        for length in np.unique(lengths[lengths > 0]):
            own = np.flatnonzero(lengths == length)
            values[own, :length] = self.numbers("f8", length, own)[:, :width]
        return values, lengths

    def _take(self, rows: Array, size: int) -> Array:
        at = self.at[rows]
        if np.any(at + size > self._end[rows]):
            raise ValueError("a message ends early")
        self.at[rows] = at + size
        taken: Array = sliding_window_view(self._bytes, size)[at]
        return taken


@dataclass
class Columns:
    """Numbers from N messages: `stamps` (N,) in s, and (N,) or (N, D) arrays by name.

    NaN stands for what a message does not have; `nans` counts the NaN that were really sent, and `unmatched`
    the joint states whose names and positions differ in number.
    """

    stamps: Array
    values: dict[tuple[str, str], Array] = field(default_factory=dict)
    nans: int = 0
    unmatched: int = 0


def decode_batch(messages: Sequence[bytes], message_type: str, encoding: str) -> Columns:
    """Decode JointState to ("position" or "effort", joint), and the other types to (table kind, "")."""
    cursor = Cursor(messages, encoding)
    stamps = cursor.header()
    if message_type == JOINT_STATE:
        return _joint_states(cursor, stamps)
    if message_type == IMU:
        numbers = cursor.numbers("f8", 37)  # orientation, rate and acceleration, each with 9 covariances
        kind, values = "imu", numbers[:, [13, 14, 15, 25, 26, 27]]
        values[numbers[:, 16] == -1, :3] = np.nan  # the sign for "not measured"
        values[numbers[:, 28] == -1, 3:] = np.nan
        return Columns(stamps, {(kind, ""): values}, int(np.isnan(values[:, 3:]).any(axis=1).sum()))
    strings, count = TRACKER_TYPES[message_type]
    for _ in range(strings):
        cursor.skip_string()
    values = cursor.numbers("f8", count)
    if count == 7:
        values[~values[:, 3:].any(axis=1)] = np.nan  # how trackers report a body that they have lost
    kind = "poses" if count == 7 else "points"
    return Columns(stamps, {(kind, ""): values}, int(np.isnan(values).any(axis=1).sum()))


def _joint_states(cursor: Cursor, stamps: Array) -> Columns:
    counts = cursor.lengths()
    width = int(counts.max())
    if width > _MAX_JOINTS:
        raise ValueError("too many joints")
    places = [
        (name, rows, place)
        for place in range(width)
        for name, rows in cursor.strings(np.flatnonzero(counts > place))
    ]
    if len({name for name, _, _ in places}) * len(stamps) > _MAX_VALUES:
        raise ValueError("too many joints")
    (positions, lengths), _, (efforts, effort_lengths) = (cursor.sequence(width) for _ in range(3))
    is_unmatched = (lengths > 0) & (lengths != counts)
    parts = {
        "position": np.where(is_unmatched[:, None], np.nan, positions),
        "effort": np.where((effort_lengths != counts)[:, None], np.nan, efforts),
    }
    if is_unmatched.any():
        parts[UNMATCHED] = np.where(is_unmatched[:, None], positions, np.nan)
    columns = Columns(stamps)
    for part, values in parts.items():
        for name, rows, place in places:
            if (part, name) not in columns.values:
                columns.values[part, name] = np.full(len(stamps), np.nan)
            columns.values[part, name][rows] = values[rows, place]
    columns.nans = int(np.sum((lengths == counts) & (np.isfinite(positions).sum(axis=1) < counts)))
    columns.unmatched = int(is_unmatched.sum())
    return columns

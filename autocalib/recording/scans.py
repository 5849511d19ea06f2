"""A planar laser's own motion, from matching its scans. The wheels play no part in it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from autocalib.geometry import Array, invert
from autocalib.recording.model import Series
from autocalib.robot.odometry import planar_transform

_INTERVAL = 1.0  # s of motion in one row
_SHORTEST_STEP = 0.08  # s; faster scanners are thinned
_LONGEST_GAP = 0.6  # s
_CELL = 0.06  # m
_LAYERS = _CELL * (np.arange(-2, 3) + 0.5)
_NEIGHBOURS = 18
_SEARCH = (0.5, 0.1)  # m to the nearest point: first to find the match, then to leave out what is new
_FEWEST_POINTS = 30
_LEAST_OVERLAP = 0.5
_LEAST_GRIP = 0.02  # the weakest direction's share of the constraint; a bare corridor has none


@dataclass(frozen=True, eq=False)
class Scan:
    """Returns (N,) as x + iy in m, each measured `delays` (N,) s after the stamp `t`."""

    t: float
    points: Array
    delays: Array

    @classmethod
    def from_message(cls, message: Any) -> Scan:
        """Convert a sensor_msgs/LaserScan from rclpy or rosbags."""
        ranges = np.array(message.ranges, float)
        beams = np.flatnonzero((ranges > max(message.range_min, 0.0)) & (ranges < message.range_max))
        points = ranges[beams] * np.exp(1j * (message.angle_min + beams * message.angle_increment))
        stamp = message.header.stamp
        return cls(
            stamp.sec + stamp.nanosec / 1e9, points, beams * float(np.nan_to_num(message.time_increment))
        )


def motions_of(scans: Iterable[Scan], min_range: float = 0.0) -> Series:
    """Return rows of x, y, yaw and duration for about each second in which the scans could be matched.

    Returns within `min_range` m are the robot's own body, which would hold the match back.
    """
    rows = [row for run in _runs(scans, min_range) for row in _motions(run)]
    table = np.array(rows).reshape(-1, 5)
    return Series(table[:, 0], table[:, 1:])


def _runs(scans: Iterable[Scan], min_range: float) -> Iterator[list[Scan]]:
    run: list[Scan] = []
    for scan in scans:
        kept = np.abs(scan.points) > min_range
        if kept.sum() < _FEWEST_POINTS or (run and scan.t < run[-1].t + _SHORTEST_STEP):
            continue
        if run and scan.t > run[-1].t + _LONGEST_GAP:
            yield run
            run = []
        run.append(Scan(scan.t, scan.points[kept], scan.delays[kept]))
    yield run


def _motions(run: list[Scan]) -> Iterator[tuple[float, ...]]:
    if len(run) < 3:
        return
    t = np.array([scan.t for scan in run])
    path = _rough_path(run)
    T_room_laser = planar_transform(path[:, 0] + 1j * path[:, 1], path[:, 2])
    # The rough path holds for the middle of each sweep, which is when its points were seen on average.
    middles = t + np.median([scan.delays.mean() for scan in run])
    keys = np.unique((t - t[0]) // _INTERVAL, return_index=True)[1]
    before = None
    for start, end in zip([0, *keys], keys, strict=False):
        if middles[-1] < t[end] + run[end].delays.max() or t[end] < middles[0]:
            continue
        after = _Walls(_straightened(run[end], middles, path))
        if before is not None:
            T, is_sound = before.locate(after, invert(T_room_laser[start]) @ T_room_laser[end])
            if is_sound:
                yield t[end], T[0, 3], T[1, 3], np.arctan2(T[1, 0], T[0, 0]), t[end] - t[start]
        before = after


def _rough_path(run: list[Scan]) -> Array:
    """Return x, y and yaw (N, 3) from matching each scan to the one before, as if taken in an instant."""
    poses, T_before_after, before = [np.eye(4)], np.eye(4), _Walls(run[0].points)
    for scan in run[1:]:
        after = _Walls(scan.points)
        T_before_after, is_sound = before.locate(after, T_before_after, _SEARCH[:1])
        T_before_after, before = T_before_after if is_sound else np.eye(4), after
        poses.append(poses[-1] @ T_before_after)
    T = np.array(poses)
    return np.column_stack([T[:, :2, 3], np.unwrap(np.arctan2(T[:, 1, 0], T[:, 0, 0]))])


def _straightened(scan: Scan, times: Array, path: Array) -> Array:
    """Return a scan's points (N,) as the laser would have seen them all at its stamp."""
    x, y, yaw = (np.interp(scan.t + np.append(scan.delays, 0.0), times, axis) for axis in path.T)
    in_room = (x + 1j * y)[:-1] + scan.points * np.exp(1j * yaw[:-1])
    straightened: Array = (in_room - (x[-1] + 1j * y[-1])) * np.exp(-1j * yaw[-1])
    return straightened


class _Walls:
    """A scan drawn up into walls, so that a matcher for 3D clouds finds surfaces with level normals."""

    def __init__(self, points: Array) -> None:
        import small_gicp

        flat, heights = np.tile(points, len(_LAYERS)), np.repeat(_LAYERS, len(points))
        cloud = np.column_stack([flat.real, flat.imag, heights])
        self._cloud, self._tree = small_gicp.preprocess_points(cloud, _CELL, _NEIGHBOURS)

    def locate(
        self, other: _Walls, T_self_other: Array, search: tuple[float, ...] = _SEARCH
    ) -> tuple[Array, bool]:
        """Improve a guess of the other's pose, and say whether the match can be trusted."""
        import small_gicp

        for distance in search:
            match = small_gicp.align(
                self._cloud, other._cloud, self._tree, T_self_other, "GICP", distance,
                rotation_epsilon=1e-4, translation_epsilon=1e-4,
            )  # fmt: skip
            T = match.T_target_source
            T_self_other = planar_transform(T[0, 3] + 1j * T[1, 3], np.arctan2(T[1, 0], T[0, 0]))
        weakest, strongest = np.linalg.eigvalsh(match.H[3:5, 3:5])
        overlaps = match.num_inliers > _LEAST_OVERLAP * other._cloud.size()
        return T_self_other, bool(overlaps and weakest > _LEAST_GRIP * strongest)

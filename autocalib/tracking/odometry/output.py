"""The files that odometry writes, and a path's error against the true one."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from autocalib.files.table import write_table
from autocalib.geometry import Array, align_points, apply, xyz_xyzw_from_transform
from autocalib.tracking.odometry.odometer import Pose


def positions_of(poses: Sequence[Pose]) -> Array:
    return np.array([pose.T_world_imu[:3, 3] for pose in poses])


def write_tables(folder: Path, poses: Sequence[Pose]) -> None:
    """Write trajectory.csv, joints.csv and status.csv."""
    rows = ([pose.t, *xyz_xyzw_from_transform(pose.T_world_imu).tolist()] for pose in poses)
    write_table(folder / "trajectory.csv", ["t", "x", "y", "z", "qx", "qy", "qz", "qw"], rows)
    write_table(
        folder / "joints.csv", ["t", *poses[0].angles], ([own.t, *own.angles.values()] for own in poses)
    )
    write_table(folder / "status.csv", ["t", "status"], ([pose.t, pose.status] for pose in poses))


def spans_of(poses: Sequence[Pose], status: str) -> list[tuple[float, float]]:
    """Return the first and last time of each run of poses with a status."""
    runs = (list(run) for own, run in groupby(poses, lambda pose: pose.status) if own == status)
    return [(run[0].t, run[-1].t) for run in runs]


def aligned(true_positions: Array, positions: Array) -> Array:
    """Return the true positions (N, 3), moved rigidly to where they best fit the others."""
    return apply(align_points(positions, true_positions), true_positions)


def plot_path(path: Path, poses: Sequence[Pose], true_positions: Array | None = None) -> None:
    """Draw the path from above, its height, and any joint angles."""
    from matplotlib.figure import Figure

    positions, t = positions_of(poses), np.array([pose.t - poses[0].t for pose in poses])
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    axes = figure.subplot_mosaic([["above", "height"], ["above", "angles" if poses[0].angles else "height"]])
    if true_positions is not None:
        truth = aligned(true_positions, positions)
        axes["above"].plot(*truth.T[:2], color="0.8", linewidth=4, label="true")
        axes["height"].plot(t, truth[:, 2], color="0.8", linewidth=4)
    axes["above"].plot(*positions.T[:2], linewidth=1, label="odometry")
    axes["above"].plot(*positions[0, :2], "o", color="black", label="start")
    if blind := [number for number, pose in enumerate(poses) if pose.status in ("coasting", "lost")]:
        axes["above"].plot(*positions[blind].T[:2], ".", color="tab:red", label="no features")
    axes["above"].set(xlabel="x in m", ylabel="y in m", title="From above")
    axes["above"].set_aspect("equal", "datalim")
    axes["above"].legend()
    axes["height"].plot(t, positions[:, 2], linewidth=1)
    axes["height"].set(xlabel="time in s", ylabel="z in m")
    if poses[0].angles:
        for joint in poses[0].angles:
            axes["angles"].plot(t, [pose.angles[joint] for pose in poses], linewidth=1, label=joint)
        axes["angles"].set(xlabel="time in s", ylabel="angle in rad")
        axes["angles"].legend()
    figure.savefig(path, dpi=110)

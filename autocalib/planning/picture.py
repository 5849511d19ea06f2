"""A plan's swept volume, drawn from three sides."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.spatial import ConvexHull

from autocalib.errors import InputError
from autocalib.geometry import Array, apply
from autocalib.planning.swept import SweptVolume, outline_points
from autocalib.robot.collision.shapes import CollisionShape

_VIEWS = {"From above": [0, 1], "From the side": [0, 2], "From the front": [1, 2]}
_SWEPT = "#a9cfe8"
_KINDS = {
    "assumed": ("#e08a3c", 0.3, "assumed"),
    "keep_out": ("#c0392b", 0.3, "keep-out box"),
    "link": ("#4a4f57", 0.85, "robot at the start"),
    "target": ("#1e8e4e", 0.9, "target"),
}
_BORDER = 0.15  # of the drawn extent
_EDGE_ON = 0.2  # a plane whose normal leaves the picture by less than this is drawn


def draw_swept_volume(volume: SweptVolume, path: Path) -> None:
    """Write the picture, in the format that the path's suffix names."""
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    # Stands and planes have no end, so only their origins would tell where to look.
    solid = [_corners(shape, T) for shape, T in volume.start if shape.solid.reach < 0.9]
    everything = np.vstack([volume.centres, *solid])
    middle, half = (
        (everything.max(axis=0) + everything.min(axis=0)) / 2,
        (0.5 + _BORDER) * np.ptp(everything, axis=0).max(),
    )
    for axes, (title, plane) in zip(figure.subplots(1, len(_VIEWS)), _VIEWS.items(), strict=True):
        _draw_view(axes, volume, plane)
        x, y = middle[plane]
        labels = [f"{'xyz'[axis]}, m" for axis in plane]
        axes.set(
            title=title,
            xlabel=labels[0],
            ylabel=labels[1],
            xlim=(x - half, x + half),
            ylim=(y - half, y + half),
            aspect=1,
        )
    shown = {shape.kind for shape, _ in volume.start}
    keys = [
        Patch(color=colour, alpha=alpha, label=label)
        for kind, (colour, alpha, label) in _KINDS.items()
        if kind in shown
    ]
    figure.legend(
        handles=[Patch(color=_SWEPT, label="swept volume"), *keys],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncol=5,
        frameon=False,
    )
    try:
        figure.savefig(path, dpi=100, bbox_inches="tight")
    except ValueError as error:
        raise InputError(path, "names no known format", "End it in .png, .svg or .pdf.") from error


def _draw_view(axes: Any, volume: SweptVolume, plane: list[int]) -> None:
    square = volume.cell / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    cells = np.unique(volume.centres[:, plane], axis=0)
    axes.add_collection(PolyCollection(list(cells[:, None] + square), color=_SWEPT, linewidth=0.3))
    for kind, (colour, alpha, _) in _KINDS.items():
        outlines = [_outline(shape, T, plane) for shape, T in volume.start if shape.kind == kind]
        drawn = [outline for outline in outlines if outline is not None]
        axes.add_collection(PolyCollection(drawn, facecolor=colour, edgecolor=colour, alpha=alpha))


def _outline(shape: CollisionShape, T_root_shape: Array, plane: list[int]) -> Array | None:
    if not shape.is_half_space:
        points = _corners(shape, T_root_shape)[:, plane]
        return np.asarray(points[ConvexHull(points, qhull_options="QJ").vertices])
    normal = T_root_shape[plane, 2]
    if normal @ normal < 1 - _EDGE_ON**2:
        return None
    along = 50 * np.array([normal[1], -normal[0]])
    return np.asarray(
        T_root_shape[plane, 3] + np.array([along, -along, -along - 50 * normal, along - 50 * normal])
    )


def _corners(shape: CollisionShape, T_root_shape: Array) -> Array:
    return apply(T_root_shape, outline_points(shape.solid))

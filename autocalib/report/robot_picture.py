"""The robot at its zero posture, with the calibrated frames on it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, apply, rpy_from_rotation
from autocalib.report.charts import legend, path, svg
from autocalib.report.markup import Markup, card, cards, section, table, tag
from autocalib.results.calibration import Calibration
from autocalib.robot.kinematics import link_poses
from autocalib.robot.model import Robot
from autocalib.robot.shapes import Shape, read_shapes

_VIEWS = {"From the front left": (0.5, 0.2), "From above": (0.0, np.pi / 2)}  # azimuth and elevation, in rad
_WIDTH, _HEIGHT, _MARGIN, _LABELS = 520, 400, 20, 110
_ARROW, _LINE, _LONGEST_NAME = 24, 17, 17
FARTHEST = 1e4  # m; a frame beyond it comes from a failed fit


def robot_section(result: Calibration) -> Markup | None:
    """Return two views of the robot, and the frames' poses."""
    frames = {
        name: frame
        for name, frame in result.frames.items()
        if frame.parent in result.robot.links and (np.abs(frame.T_parent_frame) < FARTHEST).all()
    }
    if not frames:
        return None
    robot = result.robot
    links = link_poses(robot, {})
    poses = {name: links[frame.parent] @ frame.T_parent_frame for name, frame in frames.items()}
    solids = [apply(links[shape.link] @ shape.T_link_shape, _outline(shape)) for shape in _shapes(robot)]
    ends = [(links[joint.parent][:3, 3], links[joint.child][:3, 3]) for joint in robot.joints.values()]
    bones: Array = np.array(ends).reshape(-1, 2, 3)
    keys = legend((axis, axis) for axis in "xyz")
    rows = (
        [name, *pose_cells(frame.T_parent_frame), frame.parent, frame.link] for name, frame in frames.items()
    )
    return section(
        "Frames",
        "The calibrated sensors and targets, with all joints at zero. Links drawn by meshes appear as rods.",
        cards((card(title, _view(solids, bones, poses, *at), keys) for title, at in _VIEWS.items()), "pairs"),
        table(["", "x mm", "y mm", "z mm", "roll °", "pitch °", "yaw °", "in", "as the link"], rows, 6),
    )


def pose_cells(T: Array) -> list[str]:
    """Return a pose as x, y, z in mm, and roll, pitch, yaw in degrees."""
    shift, turn = 1e3 * T[:3, 3], np.degrees(rpy_from_rotation(T[:3, :3]))
    return [*(f"{mm:.2f}" for mm in shift.round(2) + 0), *(f"{angle:.3f}" for angle in turn.round(3) + 0)]


def _shapes(robot: Robot) -> list[Shape]:
    try:
        return [shape for shape in read_shapes(robot) if shape.half.max() < FARTHEST]
    except InputError:
        return []  # the calibration did not need them, so a mistake there must not cost the report


def _outline(shape: Shape) -> Array:
    """Return points (N, 3) whose convex hull is the shape."""
    if shape.kind == "box":
        return np.asarray(np.array(list(product((-1, 1), repeat=3))) * shape.half)
    heights = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 11)) if shape.kind == "sphere" else np.array([-1, 1])
    z, turn = (grid.ravel() for grid in np.meshgrid(heights, np.linspace(0, 2 * np.pi, 20, endpoint=False)))
    radius = np.sqrt(1 - z**2) if shape.kind == "sphere" else 1.0
    return np.asarray(np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z]) * shape.half)


def _silhouette(points: Array) -> Array:
    """Return those of some points (n, 2) that lie furthest out in some direction, in turn: their hull."""
    angles = np.radians(np.arange(0.5, 360, 2))
    furthest = (points @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)
    return points[list(dict.fromkeys(furthest.tolist()))]


def _view(
    solids: list[Array], bones: Array, poses: Mapping[str, Array], azimuth: float, elevation: float
) -> Markup:
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    toward = np.array(
        [*(np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])), np.sin(elevation)]
    )
    flatten = np.column_stack([right, np.cross(right, toward)])
    everything = np.vstack([*solids, bones.reshape(-1, 3), *(T[:3, 3] for T in poses.values())]) @ flatten
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    room = np.array([_WIDTH - 2 * _LABELS, _HEIGHT]) - 2 * _MARGIN
    scale = float(np.min(room / np.maximum(np.ptp(everything, axis=0), 0.05)))

    def place(points: Array) -> Array:
        return np.asarray((points @ flatten - middle) * scale + (_WIDTH / 2, _HEIGHT / 2))

    parts = [path(place(bone), "bone") for bone in bones]
    furthest_first = sorted(solids, key=lambda solid: float(solid.mean(axis=0) @ toward))
    parts += [path(_silhouette(place(solid)), "solid", closed=True) for solid in furthest_first]
    origins = {name: place(T[:3, 3]) for name, T in poses.items()}
    parts += _labels(origins)
    for name, T in poses.items():
        for axis, tip in zip("xyz", origins[name] + _ARROW * T[:3, :3].T @ flatten, strict=True):
            parts.append(path(np.array([origins[name], tip]), f"axis {axis}"))
    return svg(_WIDTH, _HEIGHT, "The robot with its calibrated frames", parts)


def _labels(origins: Mapping[str, Array]) -> Iterator[Markup]:
    """Yield the names in two columns beside the robot, each with a line to its frame."""
    across = sorted(origins, key=lambda name: origins[name][0])
    half = len(across) // 2
    for names, x, side in ((across[:half], _LABELS, -1), (across[half:], _WIDTH - _LABELS, 1)):
        y, line = 0.0, min(_LINE, _HEIGHT / (len(names) + 1))
        for i, name in enumerate(sorted(names, key=lambda name: origins[name][1])):
            y = min(max(y + line, origins[name][1] - _LINE), _HEIGHT - line * (len(names) - i))
            shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
            anchor = "start" if side > 0 else "end"
            yield path(np.array([origins[name], (x, y)]), "leader")
            yield tag("text", shown, x=x + 4 * side, y=y + 4, text_anchor=anchor, class_="name")

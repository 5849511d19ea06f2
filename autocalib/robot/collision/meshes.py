"""Mesh files, and exact distances between their surfaces."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.spatial import ConvexHull

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.robot.collision.convex import Solid
from autocalib.robot.description import find_package

INSTALL_EXTRA = "pip install python-fcl trimesh pycollada"
_STL_HEADER = 84
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_DISC_SIDES = 48


def find_file(address: str, near: Sequence[Path]) -> Path | None:
    """Return the file that a `package://`, `file://` or plain address names, seen from the files `near`."""
    scheme, _, rest = address.strip().rpartition("://")
    if scheme in ("package", "model"):
        package, _, rest = rest.partition("/")
        folders = [find_package(package, path) for path in near]
        rest = rest.lstrip("/")
    else:
        folders = [path.parent for path in near]
    paths = (folder / name for folder in folders if folder for name in (rest, unquote(rest)))
    return next((path for path in paths if path.is_file()), None)


def read_triangles(path: Path) -> Array:
    """Return a mesh's triangles (N, 3, 3) in m. STL needs no extra; other formats need trimesh."""
    triangles = _read_stl(path.read_bytes()) if path.suffix.lower() == ".stl" else _read_other(path)
    if not len(triangles) or not np.isfinite(triangles).all():
        raise InputError(path, "is empty, cut short or not a mesh", "Export it again, best as STL.")
    return triangles


def has_exact_distances() -> bool:
    """Whether python-fcl is there. Without it a mesh counts as its convex hull."""
    return importlib.util.find_spec("fcl") is not None


class Surface:
    """Triangles (N, 3, 3) made ready for distance queries."""

    def __init__(self, triangles: Array) -> None:
        import fcl

        model = fcl.BVHModel()
        model.beginModel(3 * len(triangles), len(triangles))
        model.addSubModel(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))
        model.endModel()
        self._fcl = fcl
        self._body: Any = fcl.CollisionObject(model)

    @classmethod
    def around(cls, solid: Solid) -> Surface:
        """Return a surface that holds a box or cylinder, leaving out its ball."""
        angles = np.linspace(0, 2 * np.pi, _DISC_SIDES, endpoint=False)
        rim = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) / np.cos(np.pi / _DISC_SIDES)
        signs = np.array(np.meshgrid([-1, 1], [-1, 1], [-1, 1])).reshape(3, -1).T
        box = signs * np.maximum(solid.half_box, 1e-5)
        points = np.unique((box[:, None] + solid.disc * rim).reshape(-1, 3), axis=0)
        return cls(points[ConvexHull(points).simplices])

    def distance(self, other: Surface, T_self_other: Array) -> float:
        """Return the distance between two surfaces, in m; 0 if they cross."""
        self._body.setTransform(self._fcl.Transform())
        other._body.setTransform(self._fcl.Transform(T_self_other[:3, :3], T_self_other[:3, 3]))
        if self._fcl.collide(self._body, other._body):  # much quicker than finding a distance of zero
            return 0.0
        return max(0.0, float(self._fcl.distance(self._body, other._body)))


def _read_stl(data: bytes) -> Array:
    # Binary files may begin with "solid" too, so go by the length that the header announces.
    count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    if count and len(data) >= _STL_HEADER + count * _STL_FACET.itemsize:
        return np.frombuffer(data, _STL_FACET, count, _STL_HEADER)["corners"].astype(float)
    words = re.findall(rb"vertex\s+(\S+)\s+(\S+)\s+(\S+)", data, re.IGNORECASE)
    try:
        triangles = np.array(words, float).reshape(-1, 3, 3)
    except ValueError:
        return np.zeros((0, 3, 3))
    return triangles if b"endsolid" in data[-1000:].lower() else triangles[:0]


def _read_other(path: Path) -> Array:
    needed = ["trimesh", "collada"] if path.suffix.lower() == ".dae" else ["trimesh"]
    if any(importlib.util.find_spec(name) is None for name in needed):
        problem = f"reading {path.suffix} meshes needs the 'plan' extra"
        raise InputError(path, problem, f"Run {INSTALL_EXTRA}, or convert the mesh to STL.")
    import trimesh

    try:
        scene = trimesh.load(path, force="scene", process=False, skip_materials=True)
        parts = [np.zeros((0, 3, 3))]
        for node in scene.graph.nodes_geometry:
            T_scene_part, name = scene.graph[node]
            part = scene.geometry[name]
            if isinstance(part, trimesh.Trimesh):
                unit = trimesh.units.unit_conversion(part.units or "meters", "meters")
                parts.append(unit * (part.triangles @ T_scene_part[:3, :3].T + T_scene_part[:3, 3]))
    except Exception as error:  # each format's reader raises its own kinds
        raise InputError(path, f"is not a mesh ({error})", "Export it again, best as STL.") from error
    return np.concatenate(parts)

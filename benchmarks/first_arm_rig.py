"""An arm on a table with a camera and a board, as Pinocchio, coal and OpenCV see it. It shares no model with
ours.

The first look drives it like a real robot. Every move is checked against the true table, board, tripod and
camera.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import coal
import cv2
import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from autocalib.config import Config, parse_config
from autocalib.live.first_look.rough_fit import Look
from autocalib.planning import Segment
from autocalib.recording.detections import Detection

Value = TypeVar("Value")

SIZE, FOCAL = (640, 480), 615.0
BOARD = {"type": "charuco", "squares": [7, 5], "square_size": 0.04, "tag_size": 0.03, "dictionary": "4x4_50"}
_CORNERS = 0.04 * np.array([(x - 2.5, y - 1.5, 0) for y in range(4) for x in range(6)])
_STEP = 0.02  # rad between the postures that are checked
_CLEAR_AT_START = 0.02  # m


@dataclass(frozen=True)
class Arm:
    """A URDF, and where its joints stand to look down (`in_hand`) or to hold a board out (`to_hand`)."""

    urdf: Path
    packages: Path | None
    base: str
    flange: str
    in_hand: dict[str, float]
    to_hand: dict[str, float]
    tool_length: float = 0.0


def pose(xyz: Any = (0, 0, 0), rpy: Any = (0, 0, 0)) -> pin.SE3:
    """Return a transform from URDF's two triples."""
    return pin.SE3(Rotation.from_euler("xyz", rpy).as_matrix(), np.array(xyz, float))


class TrueRig:
    """One random set-up, with the camera on the flange (`in_hand`) or on a tripod."""

    def __init__(
        self, arm: Arm, rng: np.random.Generator, *, in_hand: bool, target: dict[str, Any] = BOARD
    ) -> None:
        self.arm, self.in_hand, self._rng, self._target = arm, in_hand, rng, target
        self._sheet = (0.04, 0.04) if target["type"] == "marker" else (0.297, 0.21)
        self._model = pin.buildModelFromUrdf(str(arm.urdf))
        self._data = self._model.createData()
        folders = [str(arm.packages)] if arm.packages else []
        self._links = pin.buildGeomFromUrdf(self._model, str(arm.urdf), pin.COLLISION, package_dirs=folders)
        usual = arm.in_hand if in_hand else arm.to_hand
        self._offsets = {name: rng.normal(0, 0.003) for name in usual}
        self._K = np.array([[FOCAL, 0, 319.5], [0, FOCAL, 239.5], [0, 0, 1]])
        self._K[:2] *= rng.uniform(0.98, 1.02)
        while True:
            self.positions = dict.fromkeys(self._model.names[1:], 0.0)
            self.positions |= {name: q + rng.uniform(-0.3, 0.3) for name, q in usual.items()}
            self._furnish()
            if self.look().pairs and self._least_gap() > _CLEAR_AT_START:
                break
        self.start = dict(self.positions)
        self.hits: set[str] = set()
        self.duration = self.peak_speed = self.widest_turn = 0.0

    @property
    def config(self) -> Config:
        """What `autocalib init` would write: the links, and no pose."""
        arm = self.arm
        camera = {
            "frame": "optical",
            "carried_by": arm.flange if self.in_hand else arm.base,
            "model": "pinhole",
            "size": SIZE,
            "intrinsics": {"fx": FOCAL, "fy": FOCAL},
            "estimate": ["intrinsics", "pose"],
        }
        board = {**self._target, "frame": arm.base if self.in_hand else arm.flange, "estimate": "pose"}
        return parse_config(
            {
                "version": 1,
                "robot": str(arm.urdf),
                "cameras": {"camera": camera},
                "targets": {"board": board},
                "joints": {name: {"estimate": "offset"} for name in arm.in_hand},
                "controllers": {"arm": {"action": "arm", "joints": list(arm.in_hand)}},
                "motion": {"views": 2},
            }
        )

    def drive(self, segments: Sequence[Segment], _message: str = "") -> None:
        """Follow segments as a controller would, noting hits, speeds and turns."""
        for segment in segments:
            path = CubicHermiteSpline(segment.times, segment.positions, segment.velocities)
            times = np.linspace(
                0, segment.duration, 3 + int(segment.duration * np.abs(segment.velocities).max() / _STEP)
            )
            corners = []
            for q in path(times):
                self.positions |= dict(zip(segment.joints, map(float, q), strict=True))
                self.hits |= self._touching()
                corners.append(self._load_corners())
            steps = [np.linalg.norm(b - a, axis=1).max() for a, b in pairwise(corners)]
            self.peak_speed = max(self.peak_speed, max(steps) / times[1])
            self.widest_turn = max(
                self.widest_turn, *(abs(q - self.start[name]) for name, q in self.positions.items())
            )
            self.duration += segment.duration + segment.dwell

    def look(self) -> Look:
        """Return the joints' readings, and the corners that are on the image with 0.2 px of noise."""
        is_marker = self._target["type"] == "marker"
        points = np.zeros((1, 3)) if is_marker else _CORNERS
        T = self._placed(*self.camera).inverse() * self._placed(*self.board)
        distance = np.linalg.norm(T.translation)
        found = []
        if T.translation[2] > 0.15 and distance < 1.0 and -T.rotation[:, 2] @ T.translation > 0.42 * distance:
            pixels = cv2.projectPoints(points, cv2.Rodrigues(T.rotation)[0], T.translation, self._K, None)[0][
                :, 0
            ]
            on = ((pixels > 10) & (pixels < np.array(SIZE) - 10)).all(axis=1)
            if on.mean() >= 0.5:
                found = [
                    Detection(
                        "board", self._rng.normal(pixels[on], 0.2), points[on], np.full(on.sum(), 0.2), 1.0
                    )
                ]
        return Look(dict(self.positions), {"camera": found})

    def think(self, work: Callable[[], Value]) -> Value:
        return work()

    def _furnish(self) -> None:
        """Mount the camera and the board so that one roughly faces the other, and add the room."""
        arm, rng = self.arm, self._rng
        askew = pose(rng.uniform(-0.015, 0.015, 3), rng.uniform(-0.1, 0.1, 3))
        turned = pose((0, 0, arm.tool_length), (0, 0, rng.uniform(-np.pi, np.pi)))
        room = {"table": (arm.base, pose((0, 0, -0.4)), coal.Box(3, 3, 0.8))}
        if self.in_hand:
            self.camera = arm.flange, turned * pose((0, -0.08, 0.04)) * askew
            eye = self._placed(*self.camera)
            x, y, _ = eye.translation - eye.rotation[:, 2] * eye.translation[2] / eye.rotation[2, 2]
            self.board = (
                arm.base,
                pose((x, y, 0.004) + rng.uniform(-0.04, 0.04, 3) * (1, 1, 0), (0, 0, rng.uniform(-3, 3))),
            )
        else:
            self.board = arm.flange, turned * pose((0, 0.03, 0.035)) * askew
            board = self._placed(*self.board)
            way = board.rotation[:, 2] + rng.uniform(-0.3, 0.3, 3)
            x, y, z = way = way / np.linalg.norm(way)
            eye = board.translation + rng.uniform(0.45, 0.7) * way
            self.camera = (
                arm.base,
                pose(eye, (np.arctan2(-z, np.hypot(x, y)) - np.pi / 2, 0, np.arctan2(-y, -x) - np.pi / 2))
                * askew,
            )
            room["tripod"] = arm.base, pose(eye - (0, 0, 0.72)), coal.Cylinder(0.05, 1.4)
        room["camera"] = self.camera[0], self.camera[1] * pose((0, 0, -0.012)), coal.Box(0.09, 0.025, 0.025)
        room["board"] = self.board[0], self.board[1] * pose((0, 0, -0.002)), coal.Box(*self._sheet, 0.004)
        self._shapes = self._links.copy()
        count = self._shapes.ngeoms
        for name, (link, T, solid) in room.items():
            frame = self._model.frames[self._model.getFrameId(link)]
            self._shapes.addGeometryObject(
                pin.GeometryObject(name, frame.parentJoint, 0, frame.placement * T, solid)
            )
        objects = self._shapes.geometryObjects
        for b in range(count, self._shapes.ngeoms):
            for a in range(b):
                first, second = objects[a].parentJoint, objects[b].parentJoint
                is_fingertip = second != 0 and self._model.parents[first] == second and first != second
                stands_on_table = first == 1 and objects[b].name == "table"
                if first != second and not (is_fingertip or stands_on_table):
                    self._shapes.addCollisionPair(pin.CollisionPair(a, b))
        self._shape_data = self._shapes.createData()

    def _q(self) -> np.ndarray:
        return np.array([q + self._offsets.get(name, 0.0) for name, q in self.positions.items()])

    def _placed(self, link: str, T_link_item: pin.SE3) -> pin.SE3:
        pin.framesForwardKinematics(self._model, self._data, self._q())
        return self._data.oMf[self._model.getFrameId(link)] * T_link_item

    def _load_corners(self) -> np.ndarray:
        (link, T), (x, y) = (
            (self.camera, (0.045, 0.012)) if self.in_hand else (self.board, np.array(self._sheet) / 2)
        )
        T_root_load = self._placed(link, T)
        return np.array([T_root_load.act(np.array([i * x, j * y, 0.0])) for i in (-1, 1) for j in (-1, 1)])

    def _touching(self) -> set[str]:
        if not pin.computeCollisions(
            self._model, self._data, self._shapes, self._shape_data, self._q(), False
        ):
            return set()
        objects, results = self._shapes.geometryObjects, self._shape_data.collisionResults
        pairs = zip(self._shapes.collisionPairs, results, strict=True)
        return {
            f"{objects[pair.first].name} in {objects[pair.second].name}"
            for pair, hit in pairs
            if hit.isCollision()
        }

    def _least_gap(self) -> float:
        if self._touching():
            return 0.0
        nearest = pin.computeDistances(self._model, self._data, self._shapes, self._shape_data, self._q())
        return float(self._shape_data.distanceResults[nearest].min_distance)

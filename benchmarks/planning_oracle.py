"""A dense collision check by Pinocchio and coal, which shares no code with the planner."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import coal
import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from autocalib.config.motion import KeepOut
from autocalib.planning import Segment

_NEAR = 0.03  # m; larger gaps are not measured


class Oracle:
    """Checks all pairs of shapes but those of one link, of parent and child, and those in the SRDF.

    `parked` gives the joints that segments do not name. Keep-out boxes stand in the root link.
    """

    def __init__(
        self,
        urdf: str,
        packages: Path | None = None,
        srdf: Path | None = None,
        keep_out: Mapping[str, KeepOut] | None = None,
        parked: Mapping[str, float] | None = None,
    ) -> None:
        self.parked = dict(parked or {})
        self.model = model = pin.buildModelFromXML(urdf)
        folders = [str(packages)] if packages else []
        self.shapes = pin.buildGeomFromUrdfString(model, urdf, pin.COLLISION, package_dirs=folders)
        for name, box in (keep_out or {}).items():
            place = pin.SE3(Rotation.from_euler("xyz", box.rpy).as_matrix(), np.array(box.xyz))
            self.shapes.addGeometryObject(pin.GeometryObject(name, 0, 0, place, coal.Box(*box.size)))
        for (i, a), (j, b) in combinations(enumerate(self.shapes.geometryObjects), 2):
            low, high = sorted([a.parentJoint, b.parentJoint])
            if low != high and (model.parents[high] != low or b.name in (keep_out or {})):
                self.shapes.addCollisionPair(pin.CollisionPair(i, j))
        if srdf:
            pin.removeCollisionPairs(model, self.shapes, str(srdf))
        self._make_data()

    def excuse_touching(self, positions: Mapping[str, float]) -> list[tuple[str, str]]:
        """Stop checking the pairs that touch at a posture, and return their names."""
        touching = [pair for pair, gap in self._gaps(positions) if gap < 5e-4]
        pairs = [
            (self.shapes.collisionPairs[i].first, self.shapes.collisionPairs[i].second) for i in touching
        ]
        names = [self._names(i) for i in touching]
        for first, second in pairs:
            self.shapes.removeCollisionPair(pin.CollisionPair(first, second))
        self._make_data()
        return names

    def gap(self, positions: Mapping[str, float]) -> tuple[float, tuple[str, ...]]:
        """Return the least gap at a posture, in m and at most 3 cm, and between which shapes."""
        pair, gap = min(self._gaps(positions), key=lambda found: found[1], default=(None, _NEAR))
        return gap, () if pair is None else self._names(pair)

    def least_gap(self, segments: Iterable[Segment], step: float = 0.01) -> tuple[float, tuple[str, ...]]:
        """Return the least gap along segments as a controller would follow them, every `step` rad or less."""
        found = [(_NEAR, ())]
        for segment in segments:
            spline = CubicHermiteSpline(segment.times, segment.positions, segment.velocities)
            count = 2 + int(segment.duration * np.abs(segment.velocities).max() / step)
            path = spline(np.linspace(0, segment.duration, count))
            found += [self.gap(dict(zip(segment.joints, q, strict=True))) for q in path]
        return min(found)

    def _make_data(self) -> None:
        self.data, self.shape_data = self.model.createData(), self.shapes.createData()
        pairs = [(pair.first, pair.second) for pair in self.shapes.collisionPairs]
        self._pairs = np.array(pairs, int).reshape(-1, 2)
        geometries = [shape.geometry for shape in self.shapes.geometryObjects]
        for geometry in geometries:
            geometry.computeLocalAABB()
        self._centres = [np.array(geometry.aabb_center) for geometry in geometries]
        self._radii = np.array([geometry.aabb_radius for geometry in geometries])

    def _names(self, pair: int) -> tuple[str, str]:
        first, second = (self.shapes.geometryObjects[int(i)].name for i in self._pairs[pair])
        return first, second

    def _gaps(self, positions: Mapping[str, float]) -> Sequence[tuple[int, float]]:
        q = pin.neutral(self.model)
        for name, value in {**self.parked, **positions}.items():
            joint = self.model.joints[self.model.getJointId(name)]
            q[joint.idx_q : joint.idx_q + joint.nq] = (
                value if joint.nq == 1 else (np.cos(value), np.sin(value))
            )
        pin.updateGeometryPlacements(self.model, self.data, self.shapes, self.shape_data, q)
        centres = np.array([T.act(c) for T, c in zip(self.shape_data.oMg, self._centres, strict=True)])
        a, b = self._pairs.T
        near = np.linalg.norm(centres[a] - centres[b], axis=1) - self._radii[a] - self._radii[b] < _NEAR
        pairs = map(int, np.flatnonzero(near))
        gaps = [(i, pin.computeDistance(self.shapes, self.shape_data, i).min_distance) for i in pairs]
        return [(i, gap) for i, gap in gaps if gap < _NEAR]

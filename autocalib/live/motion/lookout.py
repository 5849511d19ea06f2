"""Watching the floor around a wheeled base through its lasers."""

from __future__ import annotations

import math

import numpy as np

from autocalib.geometry import apply
from autocalib.live.world import Senses
from autocalib.model.rig import Rig
from autocalib.recording.scans import Scan

_SPECKS = 2  # returns that may be dust or an edge's echo


class Lookout:
    """Tells how near to the motion centre the lasers see anything."""

    def __init__(self, rig: Rig, senses: Senses) -> None:
        self._rig, self._senses = rig, senses
        self._seen: dict[str, tuple[Scan, float]] = {}

    def nearest(self) -> tuple[str, float]:
        """Return the laser that sees the nearest obstacle, and the obstacle's distance in m."""
        for laser, scan in self._senses.scans.items():
            if laser not in self._seen or self._seen[laser][0] is not scan:
                self._seen[laser] = scan, self._distance(laser, scan)
        found = [(laser, distance) for laser, (_, distance) in self._seen.items()]
        return min(found, key=lambda pair: pair[1], default=("", math.inf))

    def _distance(self, laser: str, scan: Scan) -> float:
        rig, base = self._rig, self._rig.config.base
        assert base is not None
        T_base_laser = rig.relative_pose(
            rig.parameters.initial, self._senses.joints.latest(), base.frame, laser
        )
        seen = scan.points[np.abs(scan.points) > rig.config.lasers[laser].min_range]
        points = apply(T_base_laser, np.column_stack([seen.real, seen.imag, np.zeros(len(seen))]))
        distances = np.sort(np.hypot(points[:, 0], points[:, 1]))
        return float(distances[_SPECKS]) if len(distances) > _SPECKS else math.inf

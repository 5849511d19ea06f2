"""Which free postures the robot can get to: an arm cannot pass through itself or the floor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.paths.routes import find_detour
from autocalib.planning.postures.ordering import travel_times
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene

_TRIES = 5
_WAYS_OUT = 3


class Reach:
    """A growing set of postures that free moves join to the start."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._nodes = scene.space.start[None]

    def has(self, visit: Visit) -> bool:
        """Whether a way to a visit is known."""
        return bool((self._nodes == visit.q).all(axis=1).any())

    def misses(self, visits: Sequence[Visit]) -> list[Visit]:
        """Join as many of the visits as straight moves allow, and return the others."""
        left = self._join([visit for visit in visits if not self.has(visit)])
        if left and len(self._nodes) == 1:  # the start is in a tight place
            scene, start = self.scene, self.scene.space.start
            goals = start + scene.space.difference(start, np.array([visit.q for visit in left]))
            for goal in goals[np.argsort(travel_times(scene, start[None], goals)[0])[:_WAYS_OUT]]:
                way = find_detour(scene.checker, scene.travel, start, goal, scene.config.motion.seed)
                if way is not None:
                    self._nodes = way
                    return self._join(left)
        return left

    def _join(self, left: list[Visit]) -> list[Visit]:
        tried: set[tuple[Visit, int]] = set()
        for _ in range(_TRIES):
            if not left:
                break
            q: Array = np.array([visit.q for visit in left])
            ranked = np.argsort(travel_times(self.scene, q, self._nodes), axis=1)
            nearest = [
                next((node for node in nodes if (visit, node) not in tried), nodes[0])
                for visit, nodes in zip(left, ranked, strict=True)
            ]
            tried.update(zip(left, nearest, strict=True))
            origins = self._nodes[nearest]
            is_free = self.scene.checker.free_moves(
                origins, origins + self.scene.space.difference(origins, q)
            )
            self._nodes = np.vstack([self._nodes, q[is_free]])
            left = [visit for visit, joined in zip(left, is_free, strict=True) if not joined]
        return left

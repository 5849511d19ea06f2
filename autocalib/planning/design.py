"""Planning the postures themselves: sample, choose, refine, order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.planning.candidates import sample_visits, visits_near
from autocalib.planning.information import hand_metric, hand_sigma, lessons_of
from autocalib.planning.ordering import in_order
from autocalib.planning.postures import Visit
from autocalib.planning.scene import Scene
from autocalib.planning.selection import Selector
from autocalib.planning.tours import NoWayError, drive_through, visit_stops, way_back

Progress = Callable[[str, float], None]

_WORKSPACE_POSTURES = 100
_SPREADS = (0.5, 0.35, 0.2)  # rad by which the chosen postures are varied, round by round
_REPLACEMENTS = 8
_VERIFY_POSTURES = 3


def workspace(scene: Scene) -> list[Visit]:
    """Return the random feasible visits over which the hand's error is averaged; the same for any seed."""
    return sample_visits(scene, _WORKSPACE_POSTURES, np.random.default_rng([0, 1]))


def design_visits(scene: Scene, progress: Progress) -> tuple[list[Visit], float]:
    """Return the best visits that were found, in order and reachable, and their error at the hand in m."""
    motion = scene.config.motion
    rng = np.random.default_rng([motion.seed, 2])
    progress("sampling postures", 0.0)
    selector = Selector(scene, hand_metric(scene, workspace(scene)))
    selector.offer(sample_visits(scene, motion.candidates, rng))
    progress("choosing postures", 0.2)
    selector.choose()
    for done, spread in enumerate(_SPREADS):
        progress("refining postures", 0.35 + 0.5 * done / len(_SPREADS))
        selector.keep_only(selector.chosen)
        selector.offer(visits_near(scene, selector.visits, spread, motion.candidates // 2, rng))
        selector.choose()
    progress("checking paths", 0.85)
    for attempts_left in reversed(range(_REPLACEMENTS)):
        visits = in_order(scene, [selector.visits[i] for i in selector.chosen])
        stranded = _unreachable(scene, visits, may_fail=attempts_left > 0 and len(selector.visits) > 1)
        if stranded is None:
            break
        selector.withdraw(stranded)
        selector.choose()
    return [replace(visit, name=str(i + 1)) for i, visit in enumerate(visits)], selector.sigma(
        selector.chosen
    )


def spread_visits(scene: Scene, given: Sequence[Visit]) -> list[Visit]:
    """Return three reachable visits that differ widely, from those given or else from random ones."""
    pool = [visit for visit in given if visit.target] or list(given) or workspace(scene)
    for attempts_left in reversed(range(_REPLACEMENTS)):
        visits = in_order(scene, _most_unlike(scene, pool))
        stranded = _unreachable(scene, visits, may_fail=attempts_left > 0 and len(pool) > 1)
        if stranded is None:
            break
        pool = [visit for visit in pool if visit.q is not stranded]
    return visits


def predict_hand_sigma(scene: Scene, visits: Sequence[Visit]) -> float | None:
    """Return the error at the hand that given visits would leave, in m; None if it cannot be foreseen."""
    if scene.rig.local_size or scene.config.trackers or not all(v.target in scene.sightlines for v in visits):
        return None
    try:
        everywhere = workspace(scene)
    except InputError:  # postures can be taught where none can be planned
        return None
    return hand_sigma(lessons_of(scene, visits), hand_metric(scene, everywhere))


def _most_unlike(scene: Scene, pool: Sequence[Visit]) -> list[Visit]:
    chosen = [pool[0]]

    def novelty(visit: Visit) -> tuple[bool, float]:
        steps = scene.space.difference(visit.q, np.array([other.q for other in chosen]))
        return all(visit.target != other.target for other in chosen), np.linalg.norm(steps, axis=1).min()

    while len(chosen) < min(_VERIFY_POSTURES, len(pool)):
        chosen.append(max((visit for visit in pool if visit not in chosen), key=novelty))
    return chosen


def _unreachable(scene: Scene, visits: Sequence[Visit], *, may_fail: bool) -> Array | None:
    """Return the posture of a visit to which, or from which, no way is found."""
    try:
        drive_through(scene, scene.space.start, [*visit_stops(scene, visits), way_back(scene)])
    except NoWayError as error:
        if not may_fail:
            raise
        return visits[-1 if error.posture is None else error.posture].q
    return None

"""Planning the postures themselves: sample, choose, refine, order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.planning.joint_range import including
from autocalib.planning.postures.candidates import sample_visits, visits_near
from autocalib.planning.postures.information import hand_metric, hand_sigma, information_of
from autocalib.planning.postures.ordering import in_order
from autocalib.planning.postures.reach import Reach
from autocalib.planning.postures.selection import Selector
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene

Progress = Callable[[str, float], None]

_WORKSPACE_POSTURES = 100
_SPREADS = (0.5, 0.35, 0.2)  # rad by which the chosen postures are varied, round by round
_REPLACEMENTS = 3
_VERIFY_POOL = 24
_VERIFY_POSTURES = 3


def workspace(scene: Scene) -> list[Visit]:
    """Return the random feasible visits over which the hand's error is averaged; the same for any seed."""
    return sample_visits(scene, _WORKSPACE_POSTURES, np.random.default_rng([0, 1]))


def design_visits(scene: Scene, progress: Progress) -> tuple[list[Visit], float]:
    """Return the best visits found, in order and reachable, and their error at the end effector in m."""
    motion = scene.config.motion
    rng = np.random.default_rng([motion.seed, 2])
    progress("sampling postures", 0.0)
    selector = Selector(scene, hand_metric(scene, workspace(scene)))
    selector.offer(sample_visits(scene, motion.candidates, rng))
    progress("choosing postures", 0.2)
    reach = Reach(scene)
    _choose_within(reach, selector)
    for done, spread in enumerate(_SPREADS):
        progress("refining postures", 0.35 + 0.5 * done / len(_SPREADS))
        selector.keep_only(selector.chosen)
        selector.offer(visits_near(scene, selector.visits, spread, motion.candidates // 2, rng))
        _choose_within(reach, selector)
    progress("checking paths", 0.85)
    visits = in_order(scene, [selector.visits[i] for i in selector.chosen])
    named = [replace(visit, name=str(i + 1)) for i, visit in enumerate(visits)]
    return named, selector.sigma(selector.chosen)


def spread_visits(scene: Scene, given: Sequence[Visit]) -> list[Visit]:
    """Return three visits that differ widely, from those given or else from random, reachable ones."""
    pool = [visit for visit in given if visit.target] or list(given)
    if not pool:
        drawn = sample_visits(scene, _VERIFY_POOL, np.random.default_rng([scene.config.motion.seed, 3]))
        missed = Reach(scene).misses(drawn)
        pool = [visit for visit in drawn if visit not in missed]
    if not pool:
        raise _out_of_reach(scene)
    return in_order(scene, most_unlike(scene, pool, _VERIFY_POSTURES))


def predict_hand_sigma(scene: Scene, visits: Sequence[Visit]) -> float | None:
    """Return the end effector's error that given visits would leave, in m; None if it is not foreseen."""
    if (
        scene.rig.nuisance_size
        or scene.config.trackers != scene.config.range_sensors
        or not all(v.target in scene.sightlines for v in visits)
    ):
        return None
    visited = np.vstack([visit.views for visit in visits])
    careful = scene.turning(scene.config.motion.max_turn)
    try:
        everywhere = workspace(scene.within(including(careful.space, visited, 0.0)))
    except InputError:  # postures can be taught where none can be planned
        return None
    return hand_sigma(information_of(scene, visits), hand_metric(scene, everywhere))


def most_unlike(scene: Scene, pool: Sequence[Visit], count: int) -> list[Visit]:
    """Return `count` of the visits that differ widely, with as many targets as there are."""
    chosen = [pool[0]]

    def novelty(visit: Visit) -> tuple[bool, float]:
        steps = scene.space.difference(visit.q, np.array([other.q for other in chosen]))
        return all(visit.target != other.target for other in chosen), np.linalg.norm(steps, axis=1).min()

    while len(chosen) < min(count, len(pool)):
        chosen.append(max((visit for visit in pool if visit not in chosen), key=novelty))
    return chosen


def _choose_within(reach: Reach, selector: Selector) -> None:
    """Choose, and choose again without what turns out to be unreachable: proving that for all costs more."""
    for _ in range(_REPLACEMENTS):
        selector.choose()
        missed = reach.misses([selector.visits[i] for i in selector.chosen])
        if not missed:
            break
        selector.keep_only([i for i, v in enumerate(selector.visits) if all(v.q is not m.q for m in missed)])
    else:
        missed = reach.misses(selector.visits)
        selector.keep_only([i for i, visit in enumerate(selector.visits) if visit not in missed])
        selector.choose()
    if not selector.chosen:
        raise _out_of_reach(selector.scene)


def _out_of_reach(scene: Scene) -> InputError:
    problem = "no free way was found from where the robot stands to any posture that shows a target"
    cure = "Move the robot into the open, or check motion.keep_out and motion.margin."
    return InputError(scene.config.path, problem, cure)

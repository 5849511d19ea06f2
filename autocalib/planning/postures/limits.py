"""The careful defaults against the postures: when the joints' range must grow, and what each limit costs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.planning.postures.candidates import (
    lines_to_aim,
    posable_targets,
    posing_joints,
    sample_target,
    visits_near,
)
from autocalib.planning.postures.design import workspace
from autocalib.planning.postures.information import hand_metric
from autocalib.planning.postures.reach import Reach
from autocalib.planning.postures.selection import Selector
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene

_GROWTH = np.radians(15)
_ENOUGH, _DRAWN, _BATCHES = 8, 16, 6  # a range will do if so many of the visits drawn in it can be reached
_RIVALS, _SPREAD = 120, 0.6
_WORTH_SAYING = 0.9  # of the predicted error
_MOST_COMPARED = 3


def wider_ranges(scene: Scene, target: str) -> Iterator[Scene]:
    """Yield the scene, and then the same with ever more room for the joints that pose a target."""
    yield scene
    floors = list(scene.lower_floors())
    yield from floors
    scene = floors[-1] if floors else scene
    space, least = scene.space, scene.config.motion.max_turn
    joints = np.any(
        [posing_joints(scene, line) for line in lines_to_aim(scene, scene.sightlines[target])], axis=0
    )
    steps = [(turn, False) for turn in np.arange(least + _GROWTH, np.pi + _GROWTH / 2, _GROWTH)]
    for turn, allow_flips in (*steps, (max(least, np.pi), True), (np.inf, True)):
        wide = scene.turning(turn, allow_flips=allow_flips).space
        lower = np.where(joints, np.minimum(wide.range_lower, space.range_lower), space.range_lower)
        upper = np.where(joints, np.maximum(wide.range_upper, space.range_upper), space.range_upper)
        extent = f"up to {np.degrees(turn):.0f}°" if np.isfinite(turn) else "as far as their limits"
        flips = ", and elbows and wrists may flip" if allow_flips else ""
        note = f"'{target}' cannot be seen well within motion.max_turn, so its joints turn {extent}{flips}."
        yield scene.within(replace(space, range_lower=lower, range_upper=upper)).noting(note)


def with_enough_range(scene: Scene) -> Scene:
    """Return the scene with the least range in which each target can be shown in many ways."""
    for target in posable_targets(scene):
        best, most = scene, 0
        for wider in wider_ranges(scene, target):
            count = _reachable_count(wider, target)
            if count > most or not most:
                best, most = wider, count
            if count >= _ENOUGH:
                break
        scene = best
    return scene


def costs_of_limits(scene: Scene, visits: Sequence[Visit]) -> list[str]:
    """Return a note for each limit without which as many postures would be clearly more accurate."""
    shapes = scene.checker.body.shapes
    limit_of = np.array([shapes[b].limit or shapes[a].limit for a, b in scene.checker.pairs.shapes], str)
    is_room = ~np.isin(limit_of, ["", "camera_body"])  # a camera's body is there whatever the room
    careless = replace(scene, checker=scene.checker.only(~is_room)).turning(np.inf, allow_flips=True)
    rivals = visits_near(
        careless, visits, _SPREAD, _RIVALS, np.random.default_rng([scene.config.motion.seed, 4])
    )
    broken = _limits_broken(scene, rivals, np.where(is_room, limit_of, ""))
    pool = Selector(careless, hand_metric(scene, workspace(scene)))
    pool.offer([*visits, *rivals])
    own = [i for i, visit in enumerate(pool.visits) if visit in visits]
    pool.chosen = own

    def sigma_without(limits: frozenset[str]) -> float:
        allowed = [rival for rival, its in zip(rivals, broken, strict=True) if its <= limits]
        selector = copy(pool)
        selector.keep_only([*own, *(i for i, visit in enumerate(pool.visits) if visit in allowed)])
        selector.choose()
        return selector.sigma(selector.chosen)

    careful, notes = sigma_without(frozenset()), []
    for limits, _ in Counter(filter(None, broken)).most_common(_MOST_COMPARED):
        if (share := sigma_without(limits) / careful) < _WORTH_SAYING:
            keys = " and ".join(f"motion.{limit}" for limit in sorted(limits))
            notes.append(
                f"If there is room, widening {keys} would cut the predicted error by about {1 - share:.0%}."
            )
    return notes


def _reachable_count(scene: Scene, target: str) -> int:
    with suppress(InputError):
        drawn = sample_target(scene, target, _DRAWN, np.random.default_rng([0, 2]), _BATCHES)
        return len(drawn) - len(Reach(scene).misses(drawn))
    return 0


def _limits_broken(scene: Scene, visits: Sequence[Visit], limit_of: Array) -> list[frozenset[str]]:
    """Return the `motion` keys that forbid each visit. `limit_of` (P,) names each pair's, if it has one."""
    space, q = scene.space, np.array([visit.q for visit in visits]).reshape(-1, len(scene.space.names))
    is_outside = (q < space.range_lower) | (q > space.range_upper)
    turning = scene.turning(np.inf).space
    is_flipped = (q < turning.range_lower) | (q > turning.range_upper)
    breaks: dict[str, Any] = {
        "max_turn": (is_outside & ~is_flipped).any(axis=1),
        "allow_flips": (is_outside & is_flipped).any(axis=1),
    }
    for limit in sorted(set(limit_of) - {""}):
        breaks[limit] = ~scene.checker.only(limit_of == limit).free_postures(q)
    return [frozenset(limit for limit, rows in breaks.items() if rows[i]) for i in range(len(q))]

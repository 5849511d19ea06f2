"""The order of the visits: a short round trip from the start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene

_DETOUR = 2.0  # s that a blocked move is taken to cost on top
_RECHECKS = 4


def travel_times(scene: Scene, q_from: Array, q_to: Array) -> Array:
    """Return the times (A, B) of the straight moves between postures (A, n) and (B, n), in s."""
    return scene.travel.durations(scene.space.difference(q_from[:, None], q_to))


def shortest_round(costs: Array) -> list[int]:
    """Return a short closed tour through all places of symmetric `costs`, as their indices, from 0."""
    tour = list(range(len(costs)))
    while (shorter := _reversed_stretch(costs, tour) or _moved_stretch(costs, tour)) is not None:
        tour = shorter
    return tour


def in_order(scene: Scene, visits: Sequence[Visit]) -> list[Visit]:
    """Return the visits in a quick order that shuns blocked moves, each swept from its nearer end."""
    space = scene.space
    q = np.array([space.start, *(visit.q for visit in visits)])
    costs = travel_times(scene, q, q)
    is_known = np.eye(len(q), dtype=bool)
    for _ in range(_RECHECKS):
        tour = shortest_round(costs)
        a, b = np.array(list(pairwise([*tour, 0]))).T
        a, b = a[~is_known[a, b]], b[~is_known[a, b]]
        is_known[a, b] = is_known[b, a] = True
        is_blocked = ~scene.checker.free_moves(q[a], q[a] + space.difference(q[a], q[b]))
        if not is_blocked.any():
            break
        costs[a, b] = costs[b, a] = costs[a, b] + _DETOUR * is_blocked
    ordered, here = [], space.start
    for visit in (visits[i - 1] for i in tour[1:]):
        to_first, to_last = travel_times(scene, here[None], visit.views[[0, -1]])[0]
        ordered.append(visit if to_first <= to_last else replace(visit, views=visit.views[::-1]))
        here = ordered[-1].views[-1]
    return ordered


def _reversed_stretch(costs: Array, tour: list[int]) -> list[int] | None:
    a, b = np.array(tour), np.roll(tour, -1)
    edges = costs[a, b]
    saving = np.triu(edges[:, None] + edges - costs[np.ix_(a, a)] - costs[np.ix_(b, b)], 2)
    i, j = np.unravel_index(saving.argmax(), saving.shape)
    return [*tour[: i + 1], *tour[j:i:-1], *tour[j + 1 :]] if saving[i, j] > 1e-9 else None


def _moved_stretch(costs: Array, tour: list[int]) -> list[int] | None:
    for length in (1, 2, 3):
        for i in range(1, len(tour) - length + 1):
            stretch, rest = tour[i : i + length], tour[:i] + tour[i + length :]
            a, b = np.array(rest), np.roll(rest, -1)
            added = costs[a, stretch[0]] + costs[stretch[-1], b] - costs[a, b]
            j = int(added.argmin())
            if added[j] < added[i - 1] - 1e-9:
                return [*rest[: j + 1], *stretch, *rest[j + 1 :]]
    return None

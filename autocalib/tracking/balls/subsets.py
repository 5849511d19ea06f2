"""The best set of tracks: the generalised independent set problem, by branch and bound."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array

_MOST_BRANCHES = 2000


def best_subset(scores: Array, penalties: Array) -> list[int]:
    """Return the items that maximise the sum of their `scores` (N,) less their pairs' `penalties` (N, N).

    A penalty is 0 or more, and infinite for items that exclude each other. The search starts with the greedy
    set, and is exact unless it needs more branches than a frame has time for.
    """
    best: tuple[float, list[int]] = (0.0, [])
    # Items that all exclude each other add at most their best, which bounds a branch tightly.
    groups = _exclusive_groups(scores, np.isinf(penalties))
    stack: list[tuple[float, list[int], Array]] = [(0.0, [], np.asarray(scores, float))]
    for _ in range(_MOST_BRANCHES):
        if not stack:
            break
        total, chosen, gains = stack.pop()
        if total > best[0]:
            best = total, chosen
        most = np.zeros(len(gains))
        np.maximum.at(most, groups, gains)
        if total + most.sum() <= best[0] + 1e-9:
            continue
        item = int(gains.argmax())
        without = gains.copy()
        without[item] = -np.inf
        stack.append((total, chosen, without))
        stack.append((total + gains[item], [*chosen, item], without - penalties[item]))
    return best[1]


def _exclusive_groups(scores: Array, excludes: Array) -> Array:
    groups = np.full(len(scores), -1)
    order = np.argsort(-scores)
    for leader in order.tolist():
        if groups[leader] >= 0:
            continue
        groups[leader] = leader
        may_join = excludes[leader] & (groups < 0)
        for item in order[may_join[order]].tolist():
            if may_join[item]:
                groups[item] = leader
                may_join &= excludes[item]
    return groups

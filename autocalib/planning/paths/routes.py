"""Ways round obstacles: two random trees that grow until they meet, a batch of branches at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from autocalib.geometry import Array
from autocalib.planning.collision.checker import Checker
from autocalib.planning.paths.trajectories import Pace

_ROUNDS = 40
_SAMPLES = 48
_BRANCHES = 12


@dataclass
class _Tree:
    nodes: Array
    parents: list[int]

    def way_to_root(self, node: int) -> list[Array]:
        way = []
        while node >= 0:
            way.append(self.nodes[node])
            node = self.parents[node]
        return way


def find_detour(checker: Checker, pace: Pace, q_from: Array, q_to: Array, seed: int) -> Array | None:
    """Return the corners (K, n) of a free way between free postures, ends included; None if none is found.

    Only the joints that differ move, unless those alone find no way.
    """
    space, rng = checker.body.space, np.random.default_rng(seed)
    trees = [_Tree(q[None], [-1]) for q in (q_from, q_to)]
    for round_ in range(_ROUNDS):
        joints = space.is_owned & ((q_from != q_to) | (round_ >= _ROUNDS // 4))
        samples = space.clip(_samples(rng, trees, joints * space.travel_speed, round_), joints)
        samples = samples[checker.free_postures(samples)]
        costs = [pace.durations(samples[:, None] - tree.nodes) for tree in trees]
        best = np.argsort(costs[0].min(axis=1) + costs[1].min(axis=1))
        tried = np.concatenate([best[: _BRANCHES // 2], rng.permutation(best[_BRANCHES // 2 :])])[:_BRANCHES]
        samples, nearest = samples[tried], [cost[tried].argmin(axis=1) for cost in costs]
        origins = np.vstack([tree.nodes[nodes] for tree, nodes in zip(trees, nearest, strict=True)])
        joins = checker.free_moves(origins, np.vstack([samples, samples])).reshape(2, -1)
        for i in np.flatnonzero(joins.all(axis=0))[:1]:
            way = [
                *trees[0].way_to_root(nearest[0][i])[::-1],
                samples[i],
                *trees[1].way_to_root(nearest[1][i]),
            ]
            return _without_needless_corners(checker, pace, np.array(way))
        for tree, nodes, joined in zip(trees, nearest, joins, strict=True):
            tree.nodes = np.vstack([tree.nodes, samples[joined]])
            tree.parents += list(nodes[joined])
    return None


def _samples(rng: np.random.Generator, trees: list[_Tree], scale: Array, round_: int) -> Array:
    """Draw postures between the trees, and near each: a tight place is left in small steps."""
    first, second = (tree.nodes[rng.integers(len(tree.nodes), size=_SAMPLES)] for tree in trees)
    is_between = rng.random((_SAMPLES, 1)) < 0.6
    # Each joint goes its own share of the way, so that one limb can move before the other.
    share = np.where(is_between, rng.random(first.shape), rng.integers(2, size=(_SAMPLES, 1)))
    spread = rng.uniform(0.1, min(0.7 + 0.2 * round_, 2.5), (_SAMPLES, 1)) * scale
    noise = spread * rng.normal(size=first.shape) * (rng.random(first.shape) < 0.6)
    samples: Array = first + share * (second - first) + noise
    return samples


def _without_needless_corners(checker: Checker, pace: Pace, way: Array) -> Array:
    first, last = np.triu_indices(len(way), 1)
    is_free = last == first + 1
    is_free[~is_free] = checker.free_moves(way[first[~is_free]], way[last[~is_free]])
    graph = np.zeros((len(way), len(way)))
    graph[first, last] = is_free * (pace.durations(way[last] - way[first]) + 1e-3)
    _, previous = shortest_path(graph, indices=0, return_predecessors=True)
    kept = [len(way) - 1]
    while kept[-1]:
        kept.append(previous[kept[-1]])
    return way[kept[::-1]]

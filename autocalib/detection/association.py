"""Which of several identical-looking things in an image is which target.

A wrong first guess of the camera moves all predictions alike, by far more than they differ among themselves.
So whole assignments are compared, and a pair is only named when every rival is clearly worse.
Positions are in focal lengths, which is about radians; costs are negative log likelihoods.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autocalib.detection.sampling import Floats

_OWN_SIGMA = 0.035  # of one target's guess: 2 cm at arm's length
_SHARED_SIGMAS = (0.03, 0.15)  # of the camera's guess, when it is good and when it is poor
_STRAY = 3.0  # the cost of a candidate that is no target
_HIDDEN = 1.5  # the cost of a target that should show and does not
_MARGIN = 2.0
_SAME_SHIFT = 0.25

Pairs = frozenset[tuple[int, int]]


@dataclass(frozen=True)
class Experience:
    """The offsets from predictions met so far: their `mean` (2,) and `sigma`.

    `trust` is the extra cost of a lone pair whose offset is not like them.
    """

    mean: Floats
    sigma: float
    trust: float


@dataclass(frozen=True)
class DataAssociation:
    """T targets and M candidates in an image whose far corner is at `corner` (2,).

    `predicted` is (T, 2), `faces_camera` (T,) and `seen` (M, 2). `pair_costs` (T, M) holds all other
    evidence against each pair.
    """

    predicted: Floats
    faces_camera: Floats
    seen: Floats
    pair_costs: Floats
    corner: Floats
    experience: Experience | None = None


def assign(association: DataAssociation) -> dict[int, int]:
    """Return the candidate of each target that has one beyond doubt, by their indices."""
    offsets = association.seen - association.predicted[:, None]
    hypotheses: set[Pairs] = {frozenset()}
    for target, candidate in np.argwhere(np.isfinite(association.pair_costs)).tolist():
        pairs = _completed(offsets, association.pair_costs, target, candidate)
        hypotheses |= {pairs, frozenset({(target, candidate)}), *(pairs - {pair} for pair in pairs)}
    costs = {pairs: _cost(association, offsets, pairs) for pairs in hypotheses}
    best = min(costs, key=lambda pairs: costs[pairs])
    return dict(
        pair
        for pair in best
        if all(pair in rival or cost > costs[best] + _MARGIN for rival, cost in costs.items())
    )


def _completed(offsets: Floats, pair_costs: Floats, target: int, candidate: int) -> Pairs:
    """Return one pair, with those that its offset brings together."""
    gaps = np.linalg.norm(offsets - offsets[target, candidate], axis=2)
    gaps[~np.isfinite(pair_costs)] = np.inf
    pairs = set()
    while gaps[target, candidate] < _SAME_SHIFT:
        pairs.add((target, candidate))
        gaps[target] = gaps[:, candidate] = np.inf
        target, candidate = divmod(int(gaps.argmin()), gaps.shape[1])
    return frozenset(pairs)


def _cost(association: DataAssociation, offsets: Floats, pairs: Pairs) -> float:
    targets, candidates = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    own, experience = offsets[targets, candidates], association.experience
    shift = own.mean(axis=0) if pairs else experience.mean if experience else np.zeros(2)
    shifted = association.predicted + shift
    should_show = association.faces_camera & np.all((shifted > 0) & (shifted < association.corner), axis=1)
    should_show[targets] = False
    cost = _HIDDEN * float(should_show.sum()) + _STRAY * (len(association.seen) - len(pairs))
    if not pairs:
        return cost
    # The targets' own errors have heavy tails: a marker's place on its wrist is often only guessed.
    scatter = float(np.sum((own - shift) ** 2)) / (2 * _OWN_SIGMA**2)
    cost += 3 * math.log1p(scatter / 3) + (len(pairs) - 1) * math.log(_OWN_SIGMA**2) + math.log(len(pairs))
    options = [_shift_cost(shift, sigma, len(pairs)) for sigma in _SHARED_SIGMAS]
    if experience:
        options = [option + experience.trust * (len(pairs) == 1) for option in options]
        options.append(_shift_cost(shift - experience.mean, experience.sigma, len(pairs)))
    return cost + min(options) + float(association.pair_costs[targets, candidates].sum())


def _shift_cost(shift: Floats, sigma: float, count: int) -> float:
    variance = sigma**2 + _OWN_SIGMA**2 / count
    return float(shift @ shift) / (2 * variance) + math.log(variance)

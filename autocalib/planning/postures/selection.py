"""Choosing the visits that teach the most for the time that they take.

The criterion `hand` is the task-oriented one of Birbach's thesis, section 3.3.3: the mean squared error
of the hand's position. Visits are added greedily and then exchanged one by one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.postures.information import covariance_after, hand_sigma, information_of
from autocalib.planning.postures.ordering import shortest_round, travel_times
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene

_FEWEST = 3  # postures; with fewer, none could be held out
_PERFECT = 1e-16  # m²
_PASSES = 2
_SHORTLIST = 30
_UNLIKE = 0.4  # rad by which any two postures should differ
_SHORTFALL = 20.0  # how much more than time it counts to miss the wanted accuracy
_LAST_RESORT = 1e3


class Selector:
    """A growing pool of `visits`, and the `chosen` ones among them in the order of a round trip."""

    def __init__(self, scene: Scene, metric: Array) -> None:
        self.scene, self.metric = scene, metric
        self.visits: list[Visit] = []
        self.chosen: list[int] = []
        self._informations: list[Array] = []
        turning = np.eye(len(scene.space.names))[scene.space.is_owned & ~scene.space.is_prismatic]
        self._shortest_move = min(scene.travel.durations(_UNLIKE * turning), default=0.0)

    def offer(self, visits: Sequence[Visit]) -> None:
        """Add candidates to the pool. For a wanted accuracy, a sweep's first leg alone may be enough."""
        if self.scene.config.motion.accuracy:
            visits = [
                *visits,
                *(replace(visit, views=visit.views[:2]) for visit in visits if len(visit.views) > 2),
            ]
        self._hold([*self.visits, *visits], [*self._informations, *information_of(self.scene, visits)])

    def keep_only(self, kept: Sequence[int]) -> None:
        """Shrink the pool to the given indices."""
        self.chosen = [kept.index(i) for i in self.chosen if i in kept]
        self._hold([self.visits[i] for i in kept], [self._informations[i] for i in kept])

    def sigma(self, chosen: Sequence[int]) -> float:
        """Return the predicted RMS error at the end effector after some of the visits, in m."""
        return hand_sigma([self._informations[i] for i in chosen], self.metric)

    def choose(self) -> None:
        """Improve the choice, and fit its size to the wanted accuracy."""
        most = min(self.scene.config.motion.max_postures, len(self.visits))
        self._exchange()
        while len(self.chosen) < most and not self._suffices(self.chosen):
            self.chosen = self._with_best(self.chosen, np.arange(len(self.visits)))
        self._exchange()
        while len(self.chosen) > _FEWEST and self._suffices(self.chosen):
            fewer = min(([j for j in self.chosen if j != i] for i in self.chosen), key=self.sigma)
            enough, self.chosen = self.chosen, fewer
            self._exchange()
            if not self._suffices(self.chosen):
                self.chosen = enough
                break

    def _suffices(self, chosen: Sequence[int]) -> bool:
        accuracy = self.scene.config.motion.accuracy
        return accuracy is not None and len(chosen) >= _FEWEST and self.sigma(chosen) <= accuracy

    def _hold(self, visits: list[Visit], informations: list[Array]) -> None:
        self.visits, self._informations = visits, informations
        self._roots = np.zeros((len(informations), max(map(len, informations), default=0), len(self.metric)))
        for padded, root in zip(self._roots, informations, strict=True):
            padded[: len(root)] = root
        self._q = np.array([*(visit.q for visit in visits), self.scene.space.start])  # the start is index -1
        sweep = self.scene.pace(self.scene.config.motion.sweep_speed)
        self._stays = np.array(
            [
                sweep.durations(np.diff(visit.views, axis=0)).sum()
                + len(visit.views) * self.scene.dwell_at(len(visit.views))
                for visit in visits
            ]
        )
        if (
            not self.scene.config.motion.accuracy and visits
        ):  # then a cramped sweep must not pass for a saving
            self._stays[:] = self._stays.mean()
        self._times: dict[int, Array] = {}

    def _times_from(self, tour: Sequence[int]) -> Array:
        for i in set(tour) - self._times.keys():
            self._times[i] = travel_times(self.scene, self._q[[i]], self._q)[0]
        return np.array([self._times[i] for i in tour])

    def _exchange(self) -> None:
        """Try each chosen visit against its neighbours and against the most promising of the whole pool."""
        for _ in range(_PASSES if self.chosen else 0):
            before = list(self.chosen)
            promising = np.argsort(self._costs(before, np.arange(len(self.visits)))[0])[:_SHORTLIST]
            for i in before:
                rivals = np.union1d([i, *promising], np.argsort(self._times_from([i])[0, :-1])[:_SHORTLIST])
                rest = [j for j in self.chosen if j != i]
                is_full = len(self.chosen) >= self.scene.config.motion.max_postures
                self.chosen = self._with_best(
                    rest, rivals, must_suffice=is_full or self._suffices(self.chosen)
                )
            tour = [-1, *self.chosen]
            self.chosen = [tour[i] for i in shortest_round(self._times_from(tour)[:, tour])[1:]]
            if set(before) == set(self.chosen):
                break

    def _with_best(self, chosen: list[int], rivals: Array, *, must_suffice: bool = False) -> list[int]:
        cost, hand, places = self._costs(chosen, rivals)
        accuracy = self.scene.config.motion.accuracy
        if must_suffice and accuracy:
            cost += _SHORTFALL * np.maximum(np.log(hand / accuracy**2), 0) + (hand > accuracy**2)
        best = int(cost.argmin())
        return [*chosen[: places[best]], int(rivals[best]), *chosen[places[best] :]]

    def _costs(self, chosen: list[int], rivals: Array) -> tuple[Array, Array, Array]:
        """Return, for each rival (C,) if it were added: its cost, the hand's variance, and its place.

        The cost is log(variance × duration), since twice the time would halve the variance anyway.
        """
        tour = [-1, *chosen]
        times = self._times_from(tour)
        edges = times[np.arange(len(tour)), np.roll(tour, -1)]
        detours = (times + np.roll(times, -1, axis=0) - edges[:, None])[:, rivals]
        duration = edges.sum() + self._stays[chosen].sum() + self._stays[rivals] + detours.min(axis=0)
        hand, log_variance = self._variances_after(chosen, rivals)
        # Postures that are nearly the same share their errors, whatever the noise model says.
        is_repeat = (times[1:, rivals] < self._shortest_move).any(axis=0)
        cost = np.where(
            np.isin(rivals, chosen), np.inf, log_variance + np.log(duration) + _LAST_RESORT * is_repeat
        )
        return cost, hand, detours.argmin(axis=0)

    def _variances_after(self, chosen: list[int], rivals: Array) -> tuple[Array, Array]:
        """Return the hand's variance (C,) with each rival added, and the criterion up to a constant."""
        F, M = self._roots[rivals], self.metric
        C = covariance_after([self._informations[i] for i in chosen], len(M))
        # By Woodbury's identity a rival turns C into C − Gᵀ K G, so nothing larger than r × r is inverted.
        G = _times_matrix(F, C)
        innovation = np.eye(F.shape[1]) + G @ F.transpose(0, 2, 1)
        gains = _inner(np.linalg.inv(innovation), _times_matrix(G, M) @ G.transpose(0, 2, 1))
        hand = np.maximum(np.sum(C * M) - gains, _PERFECT)
        if self.scene.config.motion.criterion == "hand":
            return hand, np.log(hand)
        return hand, -np.linalg.slogdet(innovation)[1] / max(1, M.any(axis=0).sum())


def _times_matrix(stacked: Array, matrix: Array) -> Array:
    count, rows, columns = stacked.shape
    return np.asarray(stacked.reshape(count * rows, columns) @ matrix).reshape(count, rows, matrix.shape[1])


def _inner(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("cij,cij->c", a, b))

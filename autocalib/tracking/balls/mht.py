"""Multiple hypothesis tracking, in its track-oriented form, with one UKF for each branch of a track.

A branch's score is its log likelihood ratio against clutter of density λ. It starts at log(births / λ), and
each scan adds log(P_D N(z; ẑ, S) / λ) for a measurement or log(1 − P_D) for none. A hypothesis is a set of
branches that share no measurement, and its probability is Reid's: the exponential of their scores' sum.
Each camera's image is a scan of its own, so there is no stereo matching.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.geometry import Array
from autocalib.tracking.balls.flight import STATE_SIZE, predict
from autocalib.tracking.balls.scans import Scan
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.subsets import best_subset
from autocalib.tracking.balls.tracker import GATE, is_flying
from autocalib.tracking.balls.unscented import Gaussians, Update

_SCANS_BACK = 10  # after which a decision is final
_LOG_RATIO = 13.0  # a branch goes when its best hypothesis is this much worse than the best of all
_BRANCHES_A_TRACK = 6
_MOST_BRANCHES = 120
_CONFIRMED = 14.0  # score
_LEAST_HITS = 5  # more than two stereo frames, through which any flight passes
_MOST_MISSES = 12  # in a row, while in view
_MISSED = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class _Branches:
    """One row for each. `history` (N, scans) holds the measurement taken from each scan, newest first."""

    states: Gaussians
    score: Array
    track: Array
    history: Array
    hits: Array
    misses: Array
    seen_at: Array

    def __getitem__(self, rows: Array) -> _Branches:
        return _Branches(**{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[_Branches]) -> _Branches:
        names = vars(parts[0]).keys() - {"states"}
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(states=Gaussians.joined([part.states for part in parts]), **columns)

    @classmethod
    def born(cls, states: Gaussians, score: Array, ids: Array, t: float) -> _Branches:
        history = np.full((len(ids), _SCANS_BACK), _MISSED)
        history[:, 0] = ids
        return cls(
            states=states,
            score=score,
            track=ids,
            history=history,
            hits=np.ones(len(ids), int),
            misses=np.zeros(len(ids), int),
            seen_at=np.full(len(ids), t),
        )

    def conflicts(self, rows: Array, others: Array) -> Array:
        """Return which pairs (rows, others) are of one track or share a measurement."""
        own = self.history[rows][:, None]
        shares = ((own == self.history[others]) & (own != _MISSED)).any(axis=2)
        conflicting: Array = shares | (self.track[rows][:, None] == self.track[others])
        return conflicting


class MultipleHypothesisTracker:
    """The default tracker."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._branches = _Branches.born(Gaussians.none(STATE_SIZE), np.zeros(0), np.zeros(0, int), 0.0)
        self._is_best = np.zeros(0, bool)
        self._t = 0.0
        self._measurement_count = 0
        self._labels: dict[int, int] = {}
        self._label_count = 0
        self._label_of_measurement: dict[int, int] = {}

    def step(self, scans: Sequence[Scan]) -> dict[int, Gaussians]:
        for scan in scans:
            self._branches = self._grown(scan)
            self._prune()
        return self._confirmed()

    def _grown(self, scan: Scan) -> _Branches:
        """Return each branch with no measurement and with each in its gate, and a new track for each."""
        settings, old = self._settings, self._branches
        old = old[is_flying(old.states, scan.t - old.seen_at, settings) & (old.misses < _MOST_MISSES)]
        history = np.roll(old.history, 1, axis=1)
        history[:, 0] = _MISSED
        old = replace(old, states=predict(old.states, scan.t - self._t, settings), history=history)
        self._t = scan.t
        ids = self._measurement_count + np.arange(len(scan.measurements))
        self._measurement_count += len(ids)
        log_clutter = np.log(scan.clutter)

        newborn, log_births = scan.births()
        parts = [_Branches.born(newborn, log_births - log_clutter, ids, scan.t)]
        if len(old.score):
            in_view = scan.sees(old.states.mean[:, :3])
            log_miss = np.log1p(-settings.detection_probability * in_view)
            parts.append(replace(old, score=old.score + log_miss, misses=old.misses + in_view))

            update = Update(old.states, scan.measure, scan.noise)
            parents, rows, log_likelihood = update.gated(scan.measurements, GATE)
            found = old[parents]
            found.history[:, 0] = ids[rows]
            gain = np.log(settings.detection_probability) + log_likelihood - log_clutter[rows]
            found = replace(
                found,
                states=update.corrected(parents, scan.measurements[rows]),
                score=found.score + gain,
                hits=found.hits + 1,
                misses=np.zeros(len(rows), int),
                seen_at=np.full(len(rows), scan.t),
            )
            parts.append(found)
        return _Branches.joined(parts)

    def _prune(self) -> None:
        """Find the best hypothesis, and drop the branches that are far from it or differ too long ago."""
        branches = self._branches
        order = np.lexsort((-branches.score, branches.track))
        rank = np.arange(len(order)) - np.searchsorted(branches.track[order], branches.track[order])
        branches = branches[order[(rank < _BRANCHES_A_TRACK) & (branches.score[order] > -_LOG_RATIO)]]
        everyone = np.arange(len(branches.score))

        likely = np.flatnonzero(branches.score > 0)
        penalties = np.where(branches.conflicts(likely, likely), np.inf, 0.0)
        best = likely[best_subset(branches.score[likely], penalties)]

        # To hold a branch, a hypothesis must swap each best branch for a sibling that allows it, if any does.
        merit = branches.score.copy()
        oldest = branches.history[:, -1]
        for chosen in best:
            of_track = branches.track == branches.track[chosen]
            siblings = np.flatnonzero(of_track)
            allowed = np.where(branches.conflicts(everyone, siblings), 0.0, branches.score[siblings])
            merit += np.clip(allowed.max(axis=1), 0, branches.score[chosen]) - branches.score[chosen]
            agrees = oldest == oldest[chosen]
            merit[np.where(of_track, ~agrees, agrees & (oldest != _MISSED))] = -np.inf
        merit[best] = np.inf
        kept = np.argsort(-merit, kind="stable")[:_MOST_BRANCHES]
        kept = kept[merit[kept] > -_LOG_RATIO]
        self._branches, self._is_best = branches[kept], np.isposinf(merit[kept])

    def _confirmed(self) -> dict[int, Gaussians]:
        """Label the best hypothesis. A track that takes over another's measurements takes its label too."""
        branches, balls = self._branches, {}
        best = np.flatnonzero(self._is_best)
        in_use = {self._labels.get(track) for track in branches.track[best].tolist()}
        for row in best.tolist():
            track = int(branches.track[row])
            taken = [index for index in branches.history[row].tolist() if index != _MISSED]
            if track not in self._labels:
                if branches.score[row] < _CONFIRMED or branches.hits[row] < _LEAST_HITS:
                    continue
                earlier = (self._label_of_measurement.get(index) for index in taken)
                label = next((old for old in earlier if old is not None and old not in in_use), None)
                if label is None:
                    label, self._label_count = self._label_count, self._label_count + 1
                self._labels = {other: own for other, own in self._labels.items() if own != label}
                self._labels[track] = label
                in_use.add(label)
            balls[self._labels[track]] = branches.states[[row]]
            self._label_of_measurement |= dict.fromkeys(taken, self._labels[track])
        alive, recent = set(branches.track.tolist()), set(branches.history.ravel().tolist())
        self._labels = {track: label for track, label in self._labels.items() if track in alive}
        self._label_of_measurement = {i: own for i, own in self._label_of_measurement.items() if i in recent}
        return balls

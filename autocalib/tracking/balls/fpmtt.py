"""The fully probabilistic tracker: whole flights, fitted to the images' responses instead of to circles.

It maximises, over the tracks, their ends and their states,

    Σ log LR(response) + Σ log p(state | the one before) + log p(start) + log p(end) + Σ log p(overlap).

States are found by preconditioned conjugate gradients, ends by Kadane's algorithm and the set of tracks by
branch and bound. A multiple hypothesis tracker runs beside it, and proposes the tracks.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.tracking.balls.flight import fly, predict
from autocalib.tracking.balls.mht import MultipleHypothesisTracker
from autocalib.tracking.balls.response_track import Frame, ResponseTrack
from autocalib.tracking.balls.scans import CircleScan, Scan
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.subsets import best_subset
from autocalib.tracking.balls.tracker import is_flying
from autocalib.tracking.balls.unscented import Gaussians

_FRAMES_KEPT = 8  # with their gradients, for tracks to grow back into
_SEED_FRAMES = 2
_LONGEST_GAP = 1.0  # s between frames that a flight may bridge
_LOG_START, _LOG_END, _LOG_OVERLAP = -8.0, -12.0, -15.0


def best_span(gains: Array, log_end: float) -> tuple[int, int, float]:
    """Return the start, the stop and the sum of the best run of `gains` (N,), by Kadane's algorithm.

    A run that stops before the last entry has `log_end` added.
    """
    best, start, running = (0, 0, -np.inf), 0, 0.0
    for index, gain in enumerate(gains.tolist()):
        if running < 0:
            start, running = index, 0.0
        running += gain
        total = running + (log_end if index < len(gains) - 1 else 0.0)
        if total >= best[2]:
            best = start, index + 1, total
    return best


class FullyProbabilisticTracker:
    """Needs images. Its balls have the labels of the tracks that proposed them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._proposer = MultipleHypothesisTracker(settings)
        self._frames: deque[Frame] = deque(maxlen=_FRAMES_KEPT)
        self._tracks: dict[int, ResponseTrack] = {}

    def step(self, scans: Sequence[Scan]) -> dict[int, Gaussians]:
        frame = [scan for scan in scans if isinstance(scan, CircleScan) and scan.pyramid]
        if len(frame) < len(scans):
            cure = "Give it images, or use mht or phd for circles and points."
            raise InputError("tracker", "fpmtt works on the images themselves", cure)
        now = frame[-1].t
        if self._frames and now - self._frames[-1][-1].t > _LONGEST_GAP:
            self._frames.clear()
            self._tracks.clear()
        self._frames.append(frame)
        for track in self._tracks.values():
            track.append(frame)
        for label, state in self._proposer.step(scans).items():
            if label not in self._tracks:
                self._tracks[label] = self._seeded(state, now)

        scores = {label: self._refit(track, now) for label, track in self._tracks.items()}
        labels = [label for label, score in scores.items() if score > 0]
        penalties = np.zeros((len(labels), len(labels)))
        for a, b in combinations(range(len(labels)), 2):
            overlaps = self._tracks[labels[a]].overlaps(self._tracks[labels[b]])
            penalties[a, b] = penalties[b, a] = -_LOG_OVERLAP * overlaps
        chosen = best_subset(np.array([scores[label] for label in labels]), penalties)
        self._tracks = {labels[index]: self._tracks[labels[index]] for index in chosen}
        return {label: track.last for label, track in self._tracks.items()}

    def _seeded(self, state: Gaussians, now: float) -> ResponseTrack:
        frames = list(self._frames)[-_SEED_FRAMES:]
        first = predict(state, frames[0][-1].t - now, self._settings).mean[0]
        track = ResponseTrack(frames, first, self._settings)
        track.fit()
        while self._grow_back(track):
            track.fit()
        return track

    def _grow_back(self, track: ResponseTrack) -> bool:
        """Add the frame before a track's first, if it shows the ball."""
        earlier = [frame for frame in self._frames if frame[-1].t < track.times[0]]
        if not earlier:
            return False
        state = fly(track.first, earlier[-1][-1].t - track.times[0], self._settings.drag)
        return track.prepend(earlier[-1], state)

    def _refit(self, track: ResponseTrack, now: float) -> float:
        """Fit a track's states and ends, and return its score: −∞ once it has ended."""
        self._grow_back(track)
        gains = track.fit()
        start, stop, total = best_span(gains, _LOG_END)
        unseen = now - track.times[np.flatnonzero(gains > 0)[-1]] if (gains > 0).any() else np.inf
        if stop < len(gains) or not is_flying(track.last, np.array([unseen]), self._settings)[0]:
            return -np.inf
        track.drop_first(start)
        return total + _LOG_START

"""The Gaussian-mixture PHD filter (Vo and Ma, 2006), with a label on each component.

A component of weight w leaves (1 − P_D) w where it is, and for each measurement z a corrected one of weight

    P_D w N(z; ẑ, S) / (λ(z) + births(z) + Σ P_D w N(z; ẑ, S)).

Each measurement also starts a component, with births(z) as the numerator and a new label.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.geometry import Array
from autocalib.tracking.balls.flight import STATE_SIZE, predict
from autocalib.tracking.balls.scans import Scan
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.tracker import GATE, is_flying
from autocalib.tracking.balls.unscented import Gaussians, Update

_LIGHTEST = 1e-6
_MOST_COMPONENTS = 120
_MERGE_WITHIN = 4.0  # squared Mahalanobis distance
_CONFIRMING_WEIGHT, _CONFIRMING_SCANS = 0.9, 4
_KEEPING_WEIGHT = 1e-5  # a miss scales a weight by 1 − P_D, so a confirmed ball is given a few


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture:
    """An intensity: its weights (N,) sum to the expected number of balls."""

    states: Gaussians
    weights: Array
    labels: Array
    seen_at: Array

    def __getitem__(self, rows: Array) -> Mixture:
        return Mixture(**{name: column[rows] for name, column in vars(self).items()})


def updated(prior: Mixture, scan: Scan, detection_probability: float, first_label: int) -> Mixture:
    """Return the intensity after a scan: the missed components, the corrected ones, then the newborn."""
    newborn, log_births = scan.births()
    update = Update(prior.states, scan.measure, scan.noise)
    parents, rows, log_likelihood = update.gated(scan.measurements, GATE)
    detected = detection_probability * prior.weights[parents] * np.exp(log_likelihood)
    births = np.exp(log_births)
    total = scan.clutter + births + np.bincount(rows, detected, len(births))
    missed = prior.weights * (1 - detection_probability * scan.sees(prior.states.mean[:, :3]))
    return Mixture(
        states=Gaussians.joined([prior.states, update.corrected(parents, scan.measurements[rows]), newborn]),
        weights=np.concatenate([missed, detected / total[rows], births / total]),
        labels=np.concatenate([prior.labels, prior.labels[parents], first_label + np.arange(len(births))]),
        seen_at=np.append(prior.seen_at, np.full(len(rows) + len(births), scan.t)),
    )


def reduced(mixture: Mixture) -> Mixture:
    """Return the heaviest components, each merged with the lighter ones near it, whose labels it ends."""
    order = np.argsort(-mixture.weights, kind="stable")[:_MOST_COMPONENTS]
    mixture = mixture[order[mixture.weights[order] > _LIGHTEST]]
    states, weights = mixture.states, mixture.weights
    apart = states.mean - states.mean[:, None]
    distances = np.einsum("ijk,ijk->ij", apart @ np.linalg.inv(states.covariance), apart)
    # By the covariance of both, or a vague newborn would blur every sharp component near it.
    is_near = np.triu(np.maximum(distances, distances.T) < _MERGE_WITHIN, 1)
    is_left = np.ones(len(weights), bool)
    for heavy in np.flatnonzero(is_near.any(axis=1)):
        if is_left[heavy]:
            group = np.append(heavy, np.flatnonzero(is_near[heavy] & is_left))
            merged = states[group].merged(weights[group])
            states.mean[heavy], states.covariance[heavy] = merged.mean[0], merged.covariance[0]
            weights[heavy] = weights[group].sum()
            is_left[group[1:]] = False
    return mixture[is_left]


class PhdTracker:
    """A ball is a label that has held most of a ball's weight in several scans."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._mixture = Mixture(
            states=Gaussians.none(STATE_SIZE),
            weights=np.zeros(0),
            labels=np.zeros(0, int),
            seen_at=np.zeros(0),
        )
        self._t = 0.0
        self._label_count = 0
        self._heavy_scans = Counter[int]()
        self._ball_of_label: dict[int, int] = {}
        self._ball_count = 0

    def step(self, scans: Sequence[Scan]) -> dict[int, Gaussians]:
        settings = self._settings
        for scan in scans:
            mixture = self._mixture
            mixture = mixture[is_flying(mixture.states, scan.t - mixture.seen_at, settings)]
            mixture = replace(mixture, states=predict(mixture.states, scan.t - self._t, settings))
            mixture = reduced(updated(mixture, scan, settings.detection_probability, self._label_count))
            self._mixture, self._t = mixture, scan.t
            self._label_count += len(scan.measurements)
            is_heavy = (mixture.weights > _CONFIRMING_WEIGHT) & (mixture.seen_at == scan.t)
            self._heavy_scans.update(set(mixture.labels[is_heavy].tolist()))
        return self._confirmed()

    def _confirmed(self) -> dict[int, Gaussians]:
        mixture, balls = self._mixture, {}
        alive = set(mixture.labels.tolist())
        self._heavy_scans = Counter({label: n for label, n in self._heavy_scans.items() if label in alive})
        self._ball_of_label = {label: ball for label, ball in self._ball_of_label.items() if label in alive}
        for label, count in self._heavy_scans.items():
            heaviest = int(np.where(mixture.labels == label, mixture.weights, 0).argmax())
            if count >= _CONFIRMING_SCANS and mixture.weights[heaviest] > _KEEPING_WEIGHT:
                if label not in self._ball_of_label:
                    self._ball_of_label[label] = self._ball_count
                    self._ball_count += 1
                balls[self._ball_of_label[label]] = mixture.states[[heaviest]]
        return balls

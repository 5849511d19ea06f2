"""The test for whether something has moved: when, what, and by how much.

Each suspect may have taken a step θ ~ N(0, I) just before any view. With the precision P of the residuals r,
and their Jacobian G by θ, which is zero before that view, the step has the Bayes factor

    log B = ½ sᵀ (I + Gᵀ P G)⁻¹ s − ½ log |I + Gᵀ P G|,    s = Gᵀ P r

Where nothing has moved, B has the mean 1. So by Markov's inequality the best of n such steps exceeds n / α
with a probability of at most α, however the views were chosen from their joint readings. Tests that each get
their share of a false-alarm rate keep that rate together, however much they overlap. Source: Vovk and Wang,
"E-values: calibration, combination, and applications" (2021).

B is a product of one factor for each visit. Capping those only lowers it, and lets no single accident raise
an alarm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.special import chdtri

from autocalib.geometry import Array
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.rows import Rows, scatter_of, visits_of
from autocalib.live.watch.suspects import Suspect
from autocalib.live.watch.views import View

_SCALES = (1.0, 5.0)  # of a usual mishap
_MOST_CHANGES = 4
_ROUNDS = 4
_UNDONE = 0.1  # share of their squared effect that steps which cancel may leave
_MOST_FROM_A_VISIT = 6.0  # log B: one visit in 400 may be an accident
_AS_GOOD = 9.2  # χ² by which a suspect may trail the likeliest and still be named: odds of 1 to 100
_STRAY = 1e-5  # the share of sound views that are set aside


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation:
    """A suspect with its `columns` among the rows' changes, and its `size` (k,) in units of its σ."""

    suspect: Suspect
    columns: Array
    size: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Change:
    """A step just before the view `start`, of `scale` times the usual size.

    The data cannot tell its `explanations` apart; the likeliest is first. Unless it `is_sure`, it rests on
    too few visits.
    """

    start: int
    scale: float
    explanations: tuple[Explanation, ...]
    is_sure: bool = False

    @property
    def root(self) -> Array:
        """How white noise (k,) in all of its explanations moves the values (P, k)."""
        return np.hstack([self.scale * one.suspect.root for one in self.explanations])

    def jacobian(self, rows: Rows, explanations: Sequence[Explanation] | None = None) -> Array:
        """Return G (V d, k) for some of its explanations together; by default for all."""
        columns = np.concatenate([one.columns for one in explanations or self.explanations])
        G = self.scale * rows.by_changes[:, :, columns]
        G[: self.start] = 0
        return np.asarray(G.reshape(-1, len(columns)))


@dataclass(frozen=True, eq=False)
class Prediction:
    """That the `rows` are `signal` (V d, S) · white noise, plus scatter, and have the `covariance`."""

    rows: Rows
    signal: Array
    covariance: Array

    @classmethod
    def of(cls, baseline: Baseline, views: Sequence[View], rows: Rows) -> Prediction:
        """Return the prediction for a robot on which nothing has moved."""
        signal = rows.by_values.reshape(rows.residual.size, -1)
        return cls(rows, signal, scatter_of(baseline, views, rows) + signal @ signal.T)

    def allowing(self, G: Array) -> Prediction:
        """Return the prediction with further unknowns, which have the Jacobian G (V d, k)."""
        return Prediction(self.rows, np.hstack([self.signal, G]), self.covariance + G @ G.T)

    @cached_property
    def _root(self) -> Array:
        return np.asarray(cholesky(self.covariance, lower=True, check_finite=False))

    @cached_property
    def precision(self) -> Array:
        """P (V d, V d)."""
        lower, _ = lapack.dpotri(self._root, lower=True)
        return np.asarray(lower + np.tril(lower, -1).T)

    def whitened(self, columns: Array) -> Array:
        """Return L⁻¹ · `columns` (V d, ...): what is new in each row, given those before it."""
        return np.asarray(solve_triangular(self._root, columns, lower=True, check_finite=False))

    def log_densities(self, dispersion: float) -> Array:
        """Return that of each view (V,) given those before it, less a constant."""
        news = self.whitened(self.rows.residual.ravel())
        of_rows = -0.5 * news**2 / dispersion - np.log(np.diag(self._root))
        return np.asarray(of_rows.reshape(self.rows.residual.shape).sum(axis=1))

    @cached_property
    def misfits(self) -> Array:
        """Each view's χ² (V,) against what the others predict for it."""
        return shares_of(
            self.precision, self.precision @ self.rows.residual.reshape(-1, 1), len(self.rows.count)
        )

    @cached_property
    def dispersion(self) -> float:
        """By what factor the views' variance exceeds the predicted one; at least 1."""
        real = self.rows.count > 0
        ratios = self.misfits[real] / chdtri(self.rows.count[real], 0.5)
        return max(1.0, float(np.median(ratios))) if real.any() else 1.0

    def strays(self) -> Array:
        """Return which views (V,) the others contradict. The worst goes first: it spoils the others."""
        count = self.rows.count
        P, pulls = self.precision, self.precision @ self.rows.residual.reshape(-1, 1)
        limits, is_stray = self.dispersion * stray_limits(count), np.zeros(len(count), bool)
        while (excess := shares_of(P, pulls, len(count)) / limits).max() > 1:
            is_stray[excess.argmax()] = True
            P, pulls = without_view(P, pulls, int(excess.argmax()), len(count))
        return is_stray


def stray_limits(count: Array) -> Array:
    """Return the χ² (V,) that sound views of so many rows (V,) stay below."""
    return np.asarray(chdtri(np.maximum(count, 1), _STRAY))


def shares_of(P: Array, pulls: Array, count: int) -> Array:
    """Return trace(bᵢᵀ Pᵢᵢ⁻¹ bᵢ) (V,) for each view's rows bᵢ of `pulls` (V d, C)."""
    depth, views = len(P) // count, np.arange(count)
    blocks, own = P.reshape(count, depth, count, depth)[views, :, views], pulls.reshape(count, depth, -1)
    return np.asarray(np.sum(np.linalg.inv(blocks) * (own @ own.transpose(0, 2, 1)), axis=(1, 2)))


def without_view(P: Array, pulls: Array, view: int, count: int) -> tuple[Array, Array]:
    """Return a precision and P · columns as they are without one view, by the Schur complement."""
    own = slice(view * len(P) // count, (view + 1) * len(P) // count)
    gain = P[:, own] @ np.linalg.inv(P[own, own])
    P, pulls = P - gain @ P[own], pulls - gain @ pulls[own]
    P[own, own], pulls[own] = np.eye(gain.shape[1]), 0
    return P, pulls


@dataclass(frozen=True, eq=False, kw_only=True)
class Judgement:
    """The `changes`, strongest first, the views (V,) that were set aside, and the prediction with both.

    Those that `have_passed` (V,) were set aside because what they show has been undone since.
    """

    changes: tuple[Change, ...]
    is_stray: Array
    have_passed: Array
    prediction: Prediction


def judge(
    baseline: Baseline, suspects: Sequence[Suspect], views: Sequence[View], rows: Rows, false_alarm: float
) -> Judgement:
    """Find the changes in some views. On a robot at peace, a sure one has at most the probability given."""
    threshold = math.log(len(views) * len(suspects) * len(_SCALES) / false_alarm)
    visits = visits_of(baseline, views)
    is_stray, have_passed = np.zeros((2, len(views)), bool)
    for rounds_left in reversed(range(_ROUNDS)):
        null = Prediction.of(baseline, views, rows.without(is_stray) if is_stray.any() else rows)
        changes, prediction = _one_by_one(null, suspects, visits, threshold)
        if len(changes) > 1:
            changes = _given_each_other(null, changes, suspects, threshold)
            prediction = null.allowing(np.hstack([change.jacobian(null.rows) for change in changes]))
        passed = _between_opposites(prediction, changes)
        strays = passed if passed.any() else prediction.strays()
        have_passed |= passed
        if not (strays.any() and rounds_left):
            break
        is_stray |= strays
    return Judgement(
        changes=tuple(changes), is_stray=is_stray | strays, have_passed=have_passed, prediction=prediction
    )


def _one_by_one(
    prediction: Prediction, suspects: Sequence[Suspect], visits: Array, threshold: float
) -> tuple[list[Change], Prediction]:
    """Return the changes, each tested with the stronger ones allowed for, and the prediction with all."""
    changes: list[Change] = []
    while len(changes) < _MOST_CHANGES and (change := _best_change(prediction, suspects, threshold)):
        likeliest = prediction.allowing(change.jacobian(prediction.rows, change.explanations[:1]))
        dispersion = likeliest.dispersion
        factors = likeliest.log_densities(dispersion) - prediction.log_densities(dispersion)
        evidence = np.minimum(np.bincount(visits, factors), _MOST_FROM_A_VISIT).sum()
        changes.append(replace(change, is_sure=bool(evidence > threshold)))
        is_alone = len(change.explanations) == 1
        prediction = likeliest if is_alone else prediction.allowing(change.jacobian(prediction.rows))
    return changes, prediction


def _given_each_other(
    null: Prediction, found: Sequence[Change], suspects: Sequence[Suspect], threshold: float
) -> list[Change]:
    """Explain each change anew, as the first ones were bent towards those that came after."""
    changes = list(found)
    for place, change in enumerate(found[:-1]):
        others = np.hstack([other.jacobian(null.rows) for other in changes if other is not change])
        better = _best_change(null.allowing(others), suspects, threshold) or change
        changes[place] = replace(better, is_sure=change.is_sure)
    return changes


def _between_opposites(prediction: Prediction, changes: Sequence[Change]) -> Array:
    """Return which views (V,) were changed by a run of steps that add up to nothing."""
    rows = prediction.rows
    pulls = prediction.precision @ rows.residual.ravel()
    in_order = sorted(changes, key=lambda change: change.start)
    effects = [(G @ (G.T @ pulls)).reshape(rows.residual.shape) for G in (c.jacobian(rows) for c in in_order)]
    for first, last in combinations(range(len(changes)), 2):
        run, end = np.array(effects[first : last + 1]), in_order[last].start
        is_left = (
            np.sum(run[:, end:].sum(axis=0) ** 2) > _UNDONE * np.sum(run[:, end:] ** 2, axis=(1, 2)).max()
        )
        if not is_left and run[:, :end].any():
            return np.asarray(run.any(axis=(0, 2)) & (np.arange(len(rows.count)) < end))
    return np.zeros(len(rows.count), bool)


def _best_change(prediction: Prediction, suspects: Sequence[Suspect], threshold: float) -> Change | None:
    """Return the likeliest step, if its log B is over the threshold."""
    scores, informations = _tail_sums(prediction)
    ends = np.cumsum([len(suspect.sigma) for suspect in suspects])
    columns = np.split(np.arange(ends[-1]), ends[:-1])
    gains, evidence = np.zeros((2, len(suspects), len(_SCALES), len(scores)))
    sizes, precisions = [], np.array(_SCALES)[:, None, None, None] ** -2.0
    for place, own in enumerate(columns):
        information = informations[:, own[:, None], own] + precisions * np.eye(len(own))
        sizes.append(-np.linalg.solve(information, scores[None, :, own, None])[..., 0])
        gains[place] = -np.sum(sizes[-1] * scores[:, own], axis=2)
        evidence[place] = (gains[place] - np.linalg.slogdet(information / precisions)[1]) / 2
    if evidence.max() < threshold:
        return None
    _, scale, start = np.unravel_index(evidence.argmax(), evidence.shape)
    # Bayes would always prefer a joint to the camera that it turns. Whatever fits as well is named too.
    gains, order = gains[:, scale, start], np.argsort(-evidence[:, scale, start])
    least = gains[order[0]] - _AS_GOOD * prediction.dispersion
    explanations = tuple(
        Explanation(suspect=suspects[place], columns=columns[place], size=sizes[place][scale, start])
        for place in order
        if gains[place] >= least
    )
    unseen = prediction.rows.by_changes[start:, :, explanations[0].columns].any(axis=(1, 2)).argmax()
    return Change(start=int(start + unseen), scale=_SCALES[scale], explanations=explanations)


def _tail_sums(prediction: Prediction) -> tuple[Array, Array]:
    """Return Gᵀ P r (V, K) and Gᵀ P G (V, K, K) for a step before each view."""
    rows, P = prediction.rows, prediction.precision
    G, (count, depth) = rows.by_changes, rows.residual.shape
    view = np.repeat(np.arange(count), depth)
    # Half of each diagonal block, so that this triangle and its transpose add up to P.
    triangle = P * ((view[:, None] < view) + 0.5 * (view[:, None] == view))
    halves = G.transpose(0, 2, 1) @ (triangle @ G.reshape(len(P), -1)).reshape(G.shape)
    scores = np.einsum("vdk,vd->vk", G, (P @ rows.residual.ravel()).reshape(count, depth))
    informations = halves + halves.transpose(0, 2, 1)
    return np.cumsum(scores[::-1], axis=0)[::-1], np.cumsum(informations[::-1], axis=0)[::-1]

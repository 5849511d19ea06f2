"""The robot as the data show it, with all its joint terms, whether or not the config asks for them.

Terms that are not estimated exist all the same, and would bias those that are. So the fit is linearised with
all of them, and solved with learnt priors. Where they turn out to matter, it is fitted again with them.
Families that the data rule out are held at zero, so a robot that lacks them loses nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from autocalib.estimation.batches import row_blocks
from autocalib.estimation.families import evidence_by_family
from autocalib.estimation.linear import Linear, inverse_root, invert_information, linearise
from autocalib.estimation.mixed import MixedModel
from autocalib.estimation.noise import NoiseModel, estimate_noise
from autocalib.estimation.optimiser import Fit, FitOptions, optimise, stepped
from autocalib.estimation.problem import Problem
from autocalib.estimation.scales import term_scales
from autocalib.estimation.variances import Learnt, Variances, learn
from autocalib.estimation.widening import padded, widened, widened_at
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation
from autocalib.model.parameters import POSE_TERMS, Values
from autocalib.model.rig import Rig

_LENS_TERMS = ("focal_length", "centre", "distortion")
_RULED_OUT = -2.5  # log evidence
_MATTERS = 0.5  # RMS of what the left-out terms do to the residuals, in σ of the noise
_TOLERANCE = 0.3  # σ
_STATED = ("scale", "focal_length")  # families whose values a user types in, and may have mistyped
_ANY_SIZE = 200.0  # times the typical error


@dataclass(frozen=True, eq=False, kw_only=True)
class WideModel:
    """A wide `problem`, linearised `at` some values where it has the `evaluations`, and what was `learnt`.

    `pin` (W, W) keeps the first guess where only noise would move it. `outliers` are each measurement's
    rows (N,) that were set aside.
    """

    problem: Problem
    at: Values
    evaluations: Sequence[Evaluation]
    noises: Sequence[NoiseModel]
    outliers: Sequence[Array]
    learnt: Learnt
    pin: Array
    metric: PredictionMetric

    @property
    def linear(self) -> Linear:
        """The linearised rows."""
        return self.learnt.marginal.model.linear

    @property
    def free(self) -> Array:
        """The places (W,) of all values that are asked for or left out."""
        return self.linear.free

    @cached_property
    def departure(self) -> Array:
        """How far (W,) the point of linearisation lies from the first guess."""
        return np.asarray((self.at.shared - self.problem.rig.parameters.initial)[self.free])

    @cached_property
    def evidence(self) -> dict[str, float]:
        """Each family of optional terms with its log evidence, the weakest first."""
        posterior, scales = self.learnt.posterior, self.learnt.variances.terms
        estimates = self.departure + posterior.step
        return evidence_by_family(
            self.problem.rig.parameters, self.free, estimates, posterior.covariance, scales
        )

    @cached_property
    def is_ruled_out(self) -> Array:
        """Which values (W,) are of families that the data speak against."""
        families = set(takewhile(lambda name: self.evidence[name] < _RULED_OUT, self.evidence))
        items = [self.problem.rig.parameters.items[i] for i in self.free]
        return np.array([p.optional and p.family in families for p in items], bool)

    @cached_property
    def prior(self) -> Array:
        """The precision (W, W) about the first guess, which holds what is ruled out."""
        variances = self.learnt.variances
        return replace(variances, terms=variances.terms.without(self.free[self.is_ruled_out])).prior(
            self.free
        )

    @cached_property
    def covariance(self) -> Array:
        """The values' covariance (W, W)."""
        return invert_information(self.learnt.marginal.information + self.prior)

    @cached_property
    def estimate(self) -> Array:
        """The likeliest values, as their departure (W,) from the first guess."""
        step = self.learnt.marginal.posterior(self.prior + self.pin, self.departure).step
        return np.where(self.is_ruled_out, 0.0, self.departure + step)

    @cached_property
    def is_geometry(self) -> Array:
        """Which values (W,) are poses or joint terms."""
        items = [self.problem.rig.parameters.items[i] for i in self.free]
        return np.array([p.of_joint or p.term in POSE_TERMS for p in items], bool)

    @cached_property
    def _is_lens(self) -> Array:
        items = self.problem.rig.parameters.items
        return np.array([items[i].term in _LENS_TERMS for i in self.free], bool)

    @cached_property
    def stiffness(self) -> Array:
        """The precision (W, W) with which values resist making up for others."""
        return np.asarray(np.diag(self.problem.rig.parameters.prior_sigma[self.free] ** -2.0) + self.pin)

    def projected(self, kept: Array, departures: Array, information: Array | None = None) -> Array:
        """Return P x, which with only the values `kept` predicts most nearly as `departures` x (W, ...) do.

        Geometry makes up for the others. A lens has a meaning of its own, so it makes up only for lens terms.
        Nearness goes by the metric's `information` (W, W), or by another.
        """
        is_kept, is_geometry, is_lens = np.isin(self.free, kept), self.is_geometry, self._is_lens
        is_lacking = ~is_kept & ~self.is_ruled_out
        projected = (departures.T * is_kept).T
        for gives, takes in ((~is_lens, is_geometry), (is_lens, is_geometry | is_lens)):
            givers, takers = np.flatnonzero(is_lacking & gives), np.flatnonzero(is_kept & takes)
            if len(givers):
                H = (self.metric.information if information is None else information) + self.stiffness
                root = inverse_root(H[np.ix_(takers, takers)])
                projected[takers] += root @ (root.T @ (H[np.ix_(takers, givers)] @ departures[givers]))
        return np.asarray(projected)

    def without(self, groups: Array) -> WideModel:
        """Return the model that the other postures give. Its `linear` keeps all rows; its `metric` not."""
        model = self.learnt.marginal.model.without(groups)
        learnt = learn(model, self.learnt.variances, self.departure)
        return replace(self, learnt=learnt, metric=replace(self.metric, held_out=groups.tolist()))


@dataclass(frozen=True, eq=False)
class PredictionMetric:
    """How much a change of the values changes what they predict for the `linear` rows.

    Each stream counts by the error that is left when the config's own values, the `fit`'s, predict it.
    The postures that are `held_out` do not count.
    """

    problem: Problem
    fit: Fit
    linear: Linear
    noises: Sequence[NoiseModel]
    held_out: Sequence[int] = ()

    @cached_property
    def weights(self) -> Array:
        """The factor (R,) on each of the `linear` rows."""
        errors, factors = self.fit.linear.plain_residuals(), []
        for m, groups, error, noise in zip(
            self.problem.measurements, self.problem.groups, errors, self.noises, strict=True
        ):
            total = estimate_noise(m, error, groups, None)
            factor = noise.sigma / total.sigma * np.sqrt(noise.redundancy / total.redundancy)
            factors.append(np.tile(np.minimum(factor, 1.0), len(error)))
        return np.asarray(np.concatenate(factors) * ~np.isin(self.linear.groups, self.held_out))

    @cached_property
    def information(self) -> Array:
        """JᵀJ (W, W) of the weighted rows."""
        weights = self.weights[:, None]
        blocks = (self.linear.jacobian[rows] * weights[rows] for rows in row_blocks(len(weights)))
        return np.asarray(sum(J.T @ J for J in blocks))


def wide_model(problem: Problem, fit: Fit, rig: Rig, held: Collection[int], pin: Array) -> WideModel:
    """Solve the wide `rig` from a fit that had the `pin` (F, F), without the gauge values `held`."""
    free = np.setdiff1d(np.flatnonzero(rig.parameters.estimated), list(held))
    is_asked = np.isin(free, fit.free)
    wide_pin = np.zeros((len(free), len(free)))
    wide_pin[np.ix_(is_asked, is_asked)] = pin

    def about(wide: Problem, last: Fit, model: MixedModel, variances: Variances) -> WideModel:
        departure = (last.values.shared - rig.parameters.initial)[free]
        return WideModel(
            problem=wide,
            at=last.values,
            evaluations=last.evaluations,
            noises=last.noises,
            outliers=last.outliers(wide),
            learnt=_learnt_with_doubt(model, variances, departure, rig),
            pin=wide_pin,
            metric=PredictionMetric(problem, fit, model.linear, last.noises),
        )

    wide, evaluations = widened_at(problem, rig, fit.values, fit.evaluations)
    start = replace(
        fit, values=replace(fit.values, shared=padded(fit.values.shared, rig)), evaluations=evaluations
    )
    variances = replace(fit.variances, terms=term_scales(rig.parameters).starting_from(fit.variances.terms))
    if is_asked.all():
        return about(wide, start, fit.marginal.model, variances)
    linear = linearise(wide, evaluations, fit.noises, free, fit.values.effects)
    first = about(wide, start, MixedModel(linear), variances)
    by_left_out = linear.jacobian @ np.where(is_asked, 0.0, first.estimate)
    if np.sqrt(np.mean(by_left_out**2)) < _MATTERS:
        return first
    wide = widened(problem, rig)
    options = FitOptions(
        free, variances=first.learnt.variances, learns=True, pin=wide_pin, tolerance=_TOLERANCE
    )
    again = optimise(
        wide, stepped(first.at, first.learnt.marginal, first.estimate - first.departure), options
    )
    return about(wide, again, again.marginal.model, again.variances)


def _learnt_with_doubt(model: MixedModel, variances: Variances, departure: Array, rig: Rig) -> Learnt:
    """Learn the variances, also from the suspicion that a stated size is wrong outright; keep the likeliest.

    A board of twice the stated size looks just like a robot of half the size. Once the origins' or the
    effects' σ have grown to allow for that, no small step leads to the simpler explanation.
    """
    typical = term_scales(rig.parameters)
    doubted = [family for family in _STATED if any(own == family for own, _ in typical.members)]
    starts = [replace(variances, terms=typical.with_family_scale(family, _ANY_SIZE)) for family in doubted]
    found = [learn(model, start, departure) for start in (variances, *starts)]
    return max(found, key=lambda learnt: learnt.log_posterior(departure)) if starts else found[0]

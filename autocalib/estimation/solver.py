"""The fit from end to end: first guess, gauge, choice of terms, values and their uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.gauge import find_gauge
from autocalib.estimation.linear import invert_information
from autocalib.estimation.optimiser import Fit, FitOptions, default_prior, optimise
from autocalib.estimation.problem import Problem, subsampled
from autocalib.estimation.selection import TermSelector
from autocalib.estimation.uncertainty import Uncertainty, uncertainty_of
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement
from autocalib.model.parameters import Values

# These go first, or the finer terms would bend to make up for a bad first guess.
_COARSE_TERMS = ("position", "rotation", "focal_length", "time_offset", "gyro_bias", "gravity", "accel_bias")
_PINNED_TERMS = ("position", "rotation", "time_offset")
_CORRELATED = 1.3  # design effect
UNSEEN = 0.2  # σ, as a share of a loose prior, from which the data have said nothing of use


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem's answer. `held` maps each gauge value to those that it cannot be told from.

    `richest` is the fit with every term that `auto` could choose; `chosen` are the ones it did.
    """

    problem: Problem
    fit: Fit
    uncertainty: Uncertainty
    held: Mapping[int, tuple[int, ...]]
    richest: Fit
    selector: TermSelector
    chosen: tuple[str, ...]

    def refit_without(self, groups: Array) -> Fit:
        """Fit again without some postures. The terms are chosen again too, so the choice flatters nothing."""
        options = FitOptions(self.fit.linear.free, self.fit.prior, self.fit.noises, groups, tolerance=0.5)
        if not self.selector.choices:
            return optimise(self.problem, self.fit, options)
        free = self.selector.free_for(self.selector.choose(groups))
        start = _only(self.problem, self.richest.values, free)
        return _anneal(self.problem, start, replace(options, free=free, prior=None))


def solve_problem(problem: Problem) -> Solution:
    """Fit a problem."""
    parameters = problem.rig.parameters
    start = first_guess(problem, problem.initial_values())
    held = find_gauge(problem, start)
    free = np.setdiff1d(np.flatnonzero(parameters.estimated), list(held))
    if (start.shared != parameters.initial)[list(held)].any():  # a first guess must not move the reference
        start = first_guess(problem, problem.initial_values(), keep=list(held))
    fit = richest = optimise(problem, _approach(problem, start, free), FitOptions(free))
    selector = TermSelector(problem, richest)
    chosen = selector.choose() if selector.choices else ()
    if chosen != selector.choices:
        # From the same start, so that the result is that of a config which lists the chosen terms.
        free = selector.free_for(chosen)
        fit = optimise(problem, _approach(problem, start, free), FitOptions(free))
    uncertainty = _uncertainty(problem, fit)
    pin = _pin_unseen(problem, fit)
    if pin.any():
        fit = optimise(problem, fit, FitOptions(free, fit.prior + pin))
    return Solution(problem, fit, uncertainty, held, richest, selector, chosen)


def _approach(problem: Problem, start: Values, free: Array) -> Values | Fit:
    """Get near the answer cheaply: the coarse terms first, and on a few of the rows."""
    items, preview = problem.rig.parameters.items, subsampled(problem)
    coarse = free[[items[i].term in _COARSE_TERMS and not items[i].of_joint for i in free]]
    if preview is problem and all(_is_near(m, start) for m in problem.measurements):
        return start
    rough = optimise(preview, start, FitOptions(coarse, tolerance=3.0, max_iterations=15))
    if preview is problem:
        return rough
    seen = np.intersect1d(free, np.concatenate([m.columns for m in preview.measurements]))
    return optimise(preview, rough, FitOptions(seen, tolerance=10.0, max_iterations=15)).values


def _uncertainty(problem: Problem, fit: Fit) -> Uncertainty:
    stamps = {f"{sensor}.time_offset": variance for sensor, variance in problem.stamp_variances.items()}
    unseen = np.array([stamps.get(problem.rig.parameters.names[i], 0.0) for i in fit.linear.free])
    correlated = np.zeros(len(problem.group_names), bool)
    for groups, noise in zip(problem.groups, fit.noises, strict=True):
        correlated[groups] |= noise.redundancy > _CORRELATED
    return uncertainty_of(fit.linear, fit.prior, unseen, correlated)


def _is_near(measurement: Measurement, values: Values) -> bool:
    residual = measurement.evaluate(values).residual
    return all(
        np.median(np.linalg.norm(residual[:, axes], axis=1)) < q.tolerance for q, axes in measurement.axes()
    )


def _only(problem: Problem, values: Values, free: Array) -> Values:
    shared = problem.rig.parameters.initial.copy()
    shared[free] = values.shared[free]
    return Values(shared, values.nuisance)


def _anneal(problem: Problem, start: Values, options: FitOptions) -> Fit:
    """Fit with fixed noise levels from a start that is too far off for the robust loss."""
    plain = [
        replace(noise, sigma=noise.sigma * 30, redundancy=noise.redundancy / 900)
        for noise in options.noises or ()
    ]
    return optimise(
        problem, optimise(problem, start, replace(options, noises=plain, max_iterations=3)), options
    )


def _pin_unseen(problem: Problem, fit: Fit) -> Array:
    """Return a precision (F, F) that keeps the first guess along directions that only noise would move."""
    free, parameters = fit.linear.free, problem.rig.parameters
    items = [parameters.items[i] for i in free]
    loose = np.flatnonzero([p.loose and p.term in _PINNED_TERMS for p in items])
    sigma, block = parameters.prior_sigma[free[loose]], np.ix_(loose, loose)
    covariance = invert_information(fit.linear.information + default_prior(problem, free))[block]
    variances, directions = np.linalg.eigh(covariance / sigma / sigma[:, None])
    unseen = directions[:, variances > UNSEEN**2] / sigma[:, None]
    pin = np.zeros((len(free), len(free)))
    pin[block] = 1e4 * unseen @ unseen.T
    return pin

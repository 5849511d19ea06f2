"""The fit from end to end: first guess, gauge, values and variances, all terms, reduction, uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.gauge import find_gauge
from autocalib.estimation.linear import invert_information
from autocalib.estimation.optimiser import Fit, FitOptions, optimise
from autocalib.estimation.problem import Problem, subsampled
from autocalib.estimation.reduction import Reduced, reduced
from autocalib.estimation.uncertainty import Uncertainty, uncertainty_of
from autocalib.estimation.wide_model import WideModel, wide_model
from autocalib.estimation.widening import wide_rig
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig

# These go first, or the finer terms would bend to make up for a bad first guess.
_COARSE_TERMS = ("position", "rotation", "focal_length", "time_offset", "gyro_bias", "gravity", "accel_bias")
_PINNED_TERMS = ("position", "rotation", "time_offset")
_CHANCE = 4.0  # log evidence that exact joints reach in 0.2 % of runs
_ROWS_AN_EFFECT = 4
_SLIGHT = 0.05  # of the typical posture effect
UNSEEN = 0.2  # σ, as a share of a loose prior, from which the data have said nothing of use


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A problem's answer.

    `fit` is that of all the values that the config asks for, and `wide` has the terms that it leaves out too.
    `calibration` is what users get. `gauge` maps each value of the wide rig that is held to those that it
    cannot be told from.
    """

    problem: Problem
    fit: Fit
    wide: WideModel
    calibration: Reduced
    uncertainty: Uncertainty
    gauge: Mapping[int, tuple[int, ...]]

    @property
    def values(self) -> Values:
        """The calibration, and the nuisance parameters that go with it."""
        return self.calibration.values

    @property
    def held(self) -> dict[int, tuple[int, ...]]:
        """The `gauge` among the values that the config asks for."""
        asked = set(np.flatnonzero(self.problem.rig.parameters.estimated).tolist())
        return {column: others for column, others in self.gauge.items() if column in asked}

    def without(self, groups: Array) -> Reduced:
        """Calibrate without some postures. Priors are learnt and terms chosen again, to flatter nothing."""
        return reduced(self.wide.without(groups), self.problem.rig, self.fit.free)


def solve_problem(problem: Problem) -> Solution:
    """Fit a problem."""
    start, free, gauge = _start(problem)
    fit = pinned = optimise(
        problem, problem.with_effects(start), FitOptions(free, learns=True, ends_by_a_step=True)
    )
    pin = _pin_unseen(problem, fit)
    if pin.any():
        pinned = optimise(problem, fit, FitOptions(free, pin=pin))
    rig = wide_rig(problem, with_joints=not _joints_are_exact(problem, fit))
    if _joint_values(rig) > _joint_values(problem.rig):
        gauge = find_gauge(problem, rig, start, gauge)
    wide = wide_model(problem, pinned, rig, gauge, pin)
    calibration = reduced(wide, problem.rig, free)
    return Solution(
        problem=problem,
        fit=pinned,
        wide=wide,
        calibration=calibration,
        uncertainty=uncertainty_of(problem, fit, calibration),
        gauge=gauge,
    )


def fit_asked_values(problem: Problem) -> Fit:
    """Fit only what the config asks for, roughly and without posture effects: enough to compare configs."""
    start, free, _ = _start(problem)
    return optimise(problem, start, FitOptions(free, tolerance=1.0))


def _start(problem: Problem) -> tuple[Values, Array, dict[int, tuple[int, ...]]]:
    """Return values near the answer, the places of those to fit, and the gauge."""
    parameters = problem.rig.parameters
    start = first_guess(problem, problem.initial_values())
    gauge = find_gauge(problem, problem.rig, start)
    held = list(gauge)
    free = np.setdiff1d(np.flatnonzero(parameters.estimated), held)
    if (start.shared != parameters.initial)[held].any():  # a first guess must not move the reference
        start = first_guess(problem, problem.initial_values(), keep=held)
    return _approach(problem, start, free), free, gauge


def _joints_are_exact(problem: Problem, fit: Fit) -> bool:
    """Return whether the data would show even slight posture effects, and show none.

    A joint term that is left out shows as such effects, so then there is none to look for.
    """
    scales = fit.variances.effects
    if not scales.members or scales.factors.max() > _SLIGHT:
        return False
    # With few rows in a posture, the sensor's noise can take the place of its effects.
    rows = np.count_nonzero(fit.linear.by_effects.any(axis=1))
    if rows < _ROWS_AN_EFFECT * np.count_nonzero(scales.member_of >= 0):
        return False
    departure = (fit.values.shared - problem.rig.parameters.initial)[fit.free]
    with_effects, without = fit.marginal, fit.marginal.model.marginal(0 * scales.sigma)
    return (
        with_effects.log_evidence(fit.prior, departure) - without.log_evidence(fit.prior, departure) < _CHANCE
    )


def _joint_values(rig: Rig) -> int:
    return sum(p.of_joint and p.estimated for p in rig.parameters.items)


def _approach(problem: Problem, start: Values, free: Array) -> Values:
    """Get near the answer cheaply: the coarse terms first, and on a few of the rows."""
    items, preview = problem.rig.parameters.items, subsampled(problem)
    coarse = free[[items[i].term in _COARSE_TERMS and not items[i].of_joint for i in free]]
    if preview is problem and all(_is_near(m, start) for m in problem.measurements):
        return start
    rough = optimise(preview, start, FitOptions(coarse, tolerance=3.0, max_iterations=15))
    if preview is problem:
        return rough.values
    seen = np.intersect1d(free, np.concatenate([m.columns for m in preview.measurements]))
    return optimise(preview, rough, FitOptions(seen, tolerance=6.0, max_iterations=15)).values


def _is_near(measurement: Measurement, values: Values) -> bool:
    residual = measurement.evaluate(values).residual
    return all(
        np.median(np.linalg.norm(residual[:, axes], axis=1)) < q.tolerance for q, axes in measurement.axes()
    )


def _pin_unseen(problem: Problem, fit: Fit) -> Array:
    """Return a precision (F, F) that keeps the first guess along directions that only noise would move."""
    parameters = problem.rig.parameters
    items = [parameters.items[i] for i in fit.free]
    loose = np.flatnonzero([p.loose and p.term in _PINNED_TERMS for p in items])
    sigma, block = parameters.prior_sigma[fit.free[loose]], np.ix_(loose, loose)
    covariance = invert_information(fit.marginal.information + fit.prior)[block]
    variances, directions = np.linalg.eigh(covariance / sigma / sigma[:, None])
    unseen = directions[:, variances > UNSEEN**2] / sigma[:, None]
    pin = np.zeros((len(items), len(items)))
    pin[block] = 1e4 * unseen @ unseen.T
    return pin

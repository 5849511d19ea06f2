"""Everything that is measured about a solution after the fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.accuracy import (
    EndEffectorAccuracy,
    end_effector_accuracies,
    projection_sigma,
    residual_in_metres,
)
from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.noise import estimate_noise
from autocalib.estimation.observability import Estimate, estimates_of
from autocalib.estimation.problem import Problem
from autocalib.estimation.selection import TermGain
from autocalib.estimation.solver import Solution
from autocalib.estimation.validation import cross_validate, fit_samples_only, rms_by_quantity
from autocalib.geometry import Array
from autocalib.measurements.measurement import Quantity
from autocalib.model.parameters import Values
from autocalib.recording.model import Stream


@dataclass(frozen=True, eq=False)
class Residuals:
    """One stream's rows: time (N,), posture (N,), and (N, D) measured values and errors.

    Errors are predicted minus measured: `before` calibration, as `fitted`, and when `held_out` (None with too
    few postures). `outliers` (N,) were set aside by the fit. `sigma` (D,) is the noise.
    """

    stream: Stream
    quantities: tuple[tuple[Quantity, slice], ...]
    t: Array
    postures: Array
    measured: Array
    before: Array
    fitted: Array
    held_out: Array | None
    outliers: Array
    held_out_outliers: Array
    sigma: Array
    redundancy: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """A solution's values and errors.

    `errors` has `<quantity>_rms` under `before`, `fitted` and `held_out`, which leave out outliers, and under
    `held_out_all_rows`. `projection_sigma` is a grid over each camera's image, in px.
    """

    estimates: Mapping[str, Estimate]
    residuals: tuple[Residuals, ...]
    posture_names: tuple[str, ...]
    errors: Mapping[str, Mapping[str, float]]
    hands: tuple[EndEffectorAccuracy, ...]
    projection_sigma: Mapping[str, Array]
    terms: tuple[TermGain, ...]


def assess(solution: Solution, progress: Callable[[float], None]) -> Assessment:
    """Validate a solution on held-out postures, and propagate its uncertainty."""
    problem, fit = solution.problem, solution.fit
    fitted = [evaluation.residual for evaluation in fit.evaluations]
    before = residuals_at(problem, problem.rig.parameters.initial)
    held_out = cross_validate(problem, solution.refit_without, progress)
    streams = []
    for i, (m, groups, noise) in enumerate(
        zip(problem.measurements, problem.groups, fit.noises, strict=True)
    ):
        unseen = held_out[i] if held_out else None
        outliers = unseen_outliers = noise.outliers(fitted[i])
        if unseen is not None:  # a row that only the other folds mispredict is an error, not an outlier
            scale = np.maximum(estimate_noise(m, unseen, groups, None).sigma, noise.sigma)
            unseen_outliers = outliers & replace(noise, sigma=scale).outliers(unseen)
        rows = m.t, groups, m.measured, before[i], fitted[i], unseen, outliers, unseen_outliers
        streams.append(Residuals(m.stream, tuple(m.axes()), *rows, noise.sigma, noise.redundancy))
    inliers = [~stream.outliers for stream in streams]
    errors = {
        "before": rms_by_quantity(problem, before, inliers),
        "fitted": rms_by_quantity(problem, fitted, inliers),
    }
    if held_out:
        errors["held_out"] = rms_by_quantity(
            problem, held_out, [~stream.held_out_outliers for stream in streams]
        )
        errors["held_out_all_rows"] = rms_by_quantity(problem, held_out)
    cameras = dict.fromkeys(
        m.stream.sensor for m in problem.measurements if m.stream.sensor in problem.rig.lenses
    )
    return Assessment(
        estimates_of(solution),
        tuple(streams),
        problem.group_names,
        errors,
        tuple(_with_held_out_error(hand, solution, streams) for hand in end_effector_accuracies(solution)),
        {camera: projection_sigma(solution, camera) for camera in cameras},
        solution.selector.gains(solution.chosen),
    )


def _with_held_out_error(
    hand: EndEffectorAccuracy, solution: Solution, streams: list[Residuals]
) -> EndEffectorAccuracy:
    for measurement, rows in zip(solution.problem.measurements, streams, strict=True):
        if rows.stream[1:] == (hand.sensor, hand.target) and rows.held_out is not None:
            lengths = residual_in_metres(measurement, solution.fit.values, rows.held_out)
            if lengths is not None and not rows.held_out_outliers.all():
                return replace(hand, miss=float(np.sqrt(np.mean(lengths[~rows.held_out_outliers] ** 2))))
    return hand


def residuals_at(problem: Problem, shared: Array) -> list[Array]:
    """Return each measurement's residuals for a calibration (P,); only per-sample unknowns are fitted."""
    values = Values(shared, problem.initial_values().nuisance)
    if not values.nuisance.size:
        return [measurement.evaluate(values).residual for measurement in problem.measurements]
    fit = fit_samples_only(problem, first_guess(problem, values, keep=range(len(shared))))
    return [evaluation.residual for evaluation in fit.evaluations]

"""Everything that is measured about a solution after the fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from autocalib.estimation.accuracy import (
    EndEffectorAccuracy,
    end_effector_accuracies,
    projection_sigma,
    repeatabilities,
    residual_in_metres,
)
from autocalib.estimation.before import values_before
from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.noise import estimate_noise
from autocalib.estimation.observability import Estimate, estimates_of
from autocalib.estimation.problem import Problem
from autocalib.estimation.solver import Solution
from autocalib.estimation.terms import TermGain, term_gains
from autocalib.estimation.validation import (
    cross_validate,
    fit_samples_only,
    residuals_from,
    rms_by_quantity,
    validate_regions,
)
from autocalib.geometry import Array
from autocalib.measurements.measurement import Quantity
from autocalib.model.parameters import Values
from autocalib.recording.model import Stream


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals:
    """One stream's rows: time (N,), posture (N,), and (N, D) measured values and errors.

    Errors are predicted minus measured: `before` calibration, as `fitted`, and when `held_out` (None with too
    few postures). `outliers` (N,) were set aside by the fit. `sigma` (D,) is the sensor's own noise.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """A solution's values and errors.

    `errors` has `<quantity>_rms` under `before`, `fitted`, `held_out`, `held_out_region` and
    `expected_region`, which leave out outliers, and under `held_out_all_rows`. `projection_sigma` is a grid
    over each camera's image, in px.
    """

    estimates: Mapping[str, Estimate]
    residuals: tuple[Residuals, ...]
    posture_names: tuple[str, ...]
    errors: Mapping[str, Mapping[str, float]]
    hands: tuple[EndEffectorAccuracy, ...]
    repeatability: Mapping[str, float]
    projection_sigma: Mapping[str, Array]
    terms: tuple[TermGain, ...]


def assess(solution: Solution, progress: Callable[[float], None]) -> Assessment:
    """Validate a solution on held-out postures, and propagate its uncertainty."""
    problem, before = solution.problem, values_before(solution)
    streams = _residuals(solution, before, cross_validate(solution, progress))
    sensors = dict.fromkeys(m.stream.sensor for m in problem.measurements)
    errors = _errors(solution, streams)
    hands = [
        _with_held_out_error(hand, solution, streams) for hand in end_effector_accuracies(solution, before)
    ]
    return Assessment(
        estimates=estimates_of(solution),
        residuals=tuple(streams),
        posture_names=problem.group_names,
        errors=errors,
        hands=tuple(_with_tested_extrapolation(hand, solution, errors) for hand in hands),
        repeatability=repeatabilities(solution),
        projection_sigma={
            camera: projection_sigma(solution, camera) for camera in sensors if camera in problem.rig.lenses
        },
        terms=term_gains(solution.wide, solution.fit.free, solution.calibration.chosen),
    )


def _residuals(solution: Solution, values_before: Array, held_out: list[Array] | None) -> list[Residuals]:
    problem, wide = solution.problem, solution.wide
    before, fitted = residuals_at(problem, values_before), residuals_from(problem, solution.values)
    streams = []
    for i, (m, outliers) in enumerate(zip(problem.measurements, wide.outliers, strict=True)):
        noise, unseen_outliers = wide.noises[i], outliers
        if held_out:  # a row that only the other folds mispredict is an error, not an outlier
            scale = np.maximum(estimate_noise(m, held_out[i], problem.groups[i], None).sigma, noise.sigma)
            unseen_outliers = outliers & replace(noise, sigma=scale).outliers(held_out[i])
        streams.append(
            Residuals(
                stream=m.stream,
                quantities=tuple(m.axes()),
                t=m.t,
                postures=problem.groups[i],
                measured=m.measured,
                before=before[i],
                fitted=fitted[i],
                held_out=held_out[i] if held_out else None,
                outliers=outliers,
                held_out_outliers=unseen_outliers,
                sigma=noise.sigma,
                redundancy=noise.redundancy,
            )
        )
    return streams


def _errors(solution: Solution, streams: list[Residuals]) -> dict[str, dict[str, float]]:
    rms = partial(rms_by_quantity, solution.problem)
    inliers = [~rows.held_out_outliers for rows in streams]
    errors = {
        "before": rms([rows.before for rows in streams], inliers),
        "fitted": rms([rows.fitted for rows in streams], inliers),
    }
    if held_out := [rows.held_out for rows in streams if rows.held_out is not None]:
        errors |= {"held_out": rms(held_out, inliers), "held_out_all_rows": rms(held_out)}
    if region := validate_regions(solution):
        kept = [rows & own for rows, own in zip(region.rows, inliers, strict=True)]
        errors |= {
            "held_out_region": rms(region.residuals, kept),
            "expected_region": rms(region.expected, kept),
        }
    return errors


def _with_held_out_error(
    hand: EndEffectorAccuracy, solution: Solution, streams: list[Residuals]
) -> EndEffectorAccuracy:
    fit = solution.fit
    for measurement, found, rows in zip(solution.problem.measurements, fit.evaluations, streams, strict=True):
        if rows.stream[1:] == (hand.sensor, hand.target) and rows.held_out is not None:
            lengths = residual_in_metres(measurement, fit.values, found, rows.held_out)
            if lengths is not None and not rows.held_out_outliers.all():
                return replace(hand, miss=float(np.sqrt(np.mean(lengths[~rows.held_out_outliers] ** 2))))
    return hand


def _with_tested_extrapolation(
    hand: EndEffectorAccuracy, solution: Solution, errors: Mapping[str, Mapping[str, float]]
) -> EndEffectorAccuracy:
    """If the region's halves predict each other worse than expected, expect the same beyond the region."""
    measurement = next(m for m in solution.problem.measurements if m.stream[1:] == (hand.sensor, hand.target))
    figure = f"{measurement.quantities[0].name}_rms"
    if hand.extrapolated_sigma is None or figure not in errors.get("expected_region", {}):
        return hand
    surprise = errors["held_out_region"][figure] / errors["expected_region"][figure]
    return replace(hand, extrapolated_sigma=max(surprise, 1.0) * hand.extrapolated_sigma)


def residuals_at(problem: Problem, shared: Array) -> list[Array]:
    """Return each measurement's residuals for a calibration (P,); only per-sample unknowns are fitted."""
    values = Values(shared, problem.initial_values().nuisance)
    if not values.nuisance.size:
        return [measurement.evaluate(values).residual for measurement in problem.measurements]
    fit = fit_samples_only(problem, first_guess(problem, values, keep=range(len(shared))))
    return [evaluation.residual for evaluation in fit.evaluations]

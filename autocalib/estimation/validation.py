"""Error on postures that the fit has not seen: random folds, and each half of the region that was visited.

Folds show the error among the recorded postures. The halves show what extrapolation costs, and whether the
model foresees that.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.linear import evaluate_all
from autocalib.estimation.optimiser import Fit, FitOptions, optimise
from autocalib.estimation.problem import Problem
from autocalib.estimation.reduction import Reduced
from autocalib.estimation.scales import effect_scales
from autocalib.estimation.solver import Solution
from autocalib.estimation.uncertainty import propagated
from autocalib.estimation.wide_model import WideModel
from autocalib.estimation.widening import widened_at
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation, Observation
from autocalib.model.parameters import Values

_FEWEST_POSTURES = 3
_FEWEST_IN_A_HALF = 6
_SAMPLE_TOLERANCE = 0.5  # σ


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionErrors:
    """For each measurement: its `residuals` (N, D) from a fit of the other half, the `expected` sizes of
    those, and which `rows` (N,) lie in either half.
    """

    residuals: Sequence[Array]
    expected: Sequence[Array]
    rows: Sequence[Array]


def cross_validate(solution: Solution, progress: Callable[[float], None]) -> list[Array] | None:
    """Return each measurement's residuals (N, D), each from a fit without that row's fold of postures."""
    problem = solution.problem
    if problem.posture_count < _FEWEST_POSTURES:
        return None
    count = min(problem.rig.config.solver.folds, problem.posture_count)
    residuals = [np.zeros(measurement.measured.shape) for measurement in problem.measurements]
    for fold in range(count):
        progress(fold / count)
        held_out = np.arange(fold, len(problem.group_names), count)
        _fill_residuals(problem, residuals, solution.without(held_out).values, held_out)
    return residuals


def validate_regions(solution: Solution) -> RegionErrors | None:
    """Predict each half of the visited region from the other; None if there are no joints or few postures."""
    problem, wide, halves = solution.problem, solution.wide, _halves(solution.problem)
    if min(map(len, halves)) < _FEWEST_IN_A_HALF:
        return None
    residuals, expected = ([np.zeros(m.measured.shape) for m in problem.measurements] for _ in range(2))
    for held_out in halves:
        calibration = solution.without(held_out)
        _fill_residuals(problem, residuals, calibration.values, held_out)
        _fill(problem, expected, _expected(calibration, wide.problem, wide.evaluations), held_out)
    rows = [np.isin(groups, np.concatenate(halves)) for groups in problem.groups]
    return RegionErrors(residuals=residuals, expected=expected, rows=rows)


def _fill_residuals(problem: Problem, targets: Sequence[Array], values: Values, postures: Array) -> None:
    """Write the residuals of some postures into each measurement's `targets` (N, D)."""
    if values.nuisance.size:
        _fill(problem, targets, residuals_from(problem, values), postures)
        return
    for m, target, groups in zip(problem.measurements, targets, problem.groups, strict=True):
        rows = np.isin(groups, postures)
        if not rows.any():
            continue
        if isinstance(m, Observation):
            target[rows] = m.only(rows).evaluate(values).residual
        else:
            target[rows] = m.evaluate(values).residual[rows]


def _fill(problem: Problem, targets: Sequence[Array], sources: Sequence[Array], postures: Array) -> None:
    for target, source, groups in zip(targets, sources, problem.groups, strict=True):
        rows = np.isin(groups, postures)
        target[rows] = source[rows]


def _halves(problem: Problem) -> tuple[Array, Array]:
    """Split each target's postures across the direction in which the joints' readings spread most."""
    side = np.full(len(problem.group_names), -1)
    for m, groups in zip(problem.measurements, problem.groups, strict=True):
        if len(m.nuisance_columns):
            side[groups] = 2  # what is free in a posture is fitted to it, so nothing is extrapolated
    for m, groups in zip(problem.measurements, problem.groups, strict=True):
        postures, rows = np.unique(groups, return_index=True)
        is_open = side[postures] < 0
        if isinstance(m, Observation) and m.effect_cells.size and is_open.sum() > 1:
            readings = m.chain.readings_at(m.t[rows[is_open]])
            readings = readings - readings.mean(axis=0)
            along = np.linalg.svd(readings, full_matrices=False)[0][:, 0]
            side[postures[is_open]] = along > np.median(along)
    return np.flatnonzero(side == 0), np.flatnonzero(side == 1)


def residuals_from(problem: Problem, values: Values) -> list[Array]:
    """Return the residuals (N, D) that a calibration leaves, from nuisance parameters that nearly suit it."""
    if not values.nuisance.size:
        return [measurement.evaluate(values).residual for measurement in problem.measurements]
    fit = optimise(problem, values, FitOptions(np.zeros(0, int), tolerance=_SAMPLE_TOLERANCE))
    return [evaluation.residual for evaluation in fit.evaluations]


def expected_residuals(problem: Problem, calibration: Reduced) -> list[Array]:
    """Return the RMS (N, D) that a calibration expects of rows that it has not seen.

    That is √diag(J M Jᵀ + Z D Zᵀ + σ²). It does not hold for rows with nuisance parameters.
    """
    wide = calibration.wide
    values = problem.with_effects(replace(problem.initial_values(), shared=calibration.values.shared))
    with np.errstate(all="ignore"):  # the nuisance parameters are not placed
        evaluations = evaluate_all(problem, values, derive=True)
        problem, evaluations = widened_at(problem, wide.problem.rig, values, evaluations)
    return _expected(calibration, problem, evaluations)


def _expected(calibration: Reduced, problem: Problem, evaluations: Sequence[Evaluation]) -> list[Array]:
    """As `expected_residuals`, for a wide problem whose Jacobians are at hand."""
    wide = calibration.wide
    return [
        np.sqrt(floor**2 + propagated(calibration.error_moment, wide.free, found.jacobian, m.columns))
        for m, found, floor in zip(
            problem.measurements, evaluations, _floors(wide, problem, evaluations), strict=True
        )
    ]


def unrepeatable_residuals(wide: WideModel) -> list[Array]:
    """Return the RMS (N, D) that even a perfect calibration would leave: √diag(Z D Zᵀ + σ²)."""
    return _floors(wide, wide.problem, wide.evaluations)


def _floors(wide: WideModel, problem: Problem, evaluations: Sequence[Evaluation]) -> list[Array]:
    effect_sigma = effect_scales(problem.effects).starting_from(wide.learnt.variances.effects).sigma
    floors = []
    for m, found, noise in zip(problem.measurements, evaluations, wide.noises, strict=True):
        by_effects = found.jacobian[:, :, len(m.columns) + len(m.nuisance_columns) :]
        variances = effect_sigma.take(m.effect_cells)[m.instant_of] ** 2
        floors.append(
            np.sqrt(noise.sigma**2 + np.einsum("ndk,ndk,nk->nd", by_effects, by_effects, variances))
        )
    return floors


def fit_samples_only(problem: Problem, start: Values) -> Fit:
    """Fit each sample's nuisance parameters, leaving the calibration as it is."""
    return optimise(problem, start, FitOptions(np.zeros(0, int)))


def rms_by_quantity(
    problem: Problem, residuals: Sequence[Array], kept: Sequence[Array] | None = None
) -> dict[str, float]:
    """Return `<quantity>_rms`, the RMS of the error vectors' lengths, over all rows or those `kept`."""
    squares: dict[str, list[Array]] = {}
    for i, measurement in enumerate(problem.measurements):
        residual = measurement.in_units(residuals[i])[slice(None) if kept is None else kept[i]]
        for quantity, axes in measurement.axes():
            squares.setdefault(f"{quantity.name}_rms", []).append(np.sum(residual[:, axes] ** 2, axis=1))
    joined = {name: np.concatenate(parts) for name, parts in squares.items()}
    return {name: float(np.sqrt(rows.mean())) for name, rows in joined.items() if len(rows)}

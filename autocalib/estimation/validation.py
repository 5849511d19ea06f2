"""Error on postures that the fit has not seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from autocalib.estimation.optimiser import Fit, FitOptions, optimise
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.model.parameters import Values

_FEWEST_POSTURES = 3


def cross_validate(
    problem: Problem, refit: Callable[[Array], Fit], progress: Callable[[float], None]
) -> list[Array] | None:
    """Return each measurement's residuals (N, D), each from a `refit` without that row's fold of postures."""
    if problem.posture_count < _FEWEST_POSTURES:
        return None
    count = min(problem.rig.config.solver.folds, problem.posture_count)
    residuals = [np.zeros(measurement.measured.shape) for measurement in problem.measurements]
    for fold in range(count):
        progress(fold / count)
        fit = refit(np.arange(fold, len(problem.group_names), count))
        for residual, evaluation, groups in zip(residuals, fit.evaluations, problem.groups, strict=True):
            residual[groups % count == fold] = evaluation.residual[groups % count == fold]
    return residuals


def fit_samples_only(problem: Problem, start: Values) -> Fit:
    """Fit each sample's nuisance parameters, leaving the calibration as it is."""
    return optimise(problem, start, FitOptions(np.zeros(0, int)))


def rms_by_quantity(
    problem: Problem, residuals: Sequence[Array], kept: Sequence[Array] | None = None
) -> dict[str, float]:
    """Return `<quantity>_rms`, the RMS of the error vectors' lengths, over all rows or those `kept`."""
    squares: dict[str, list[Array]] = {}
    for i, measurement in enumerate(problem.measurements):
        residual = residuals[i] if kept is None else residuals[i][kept[i]]
        for quantity, axes in measurement.axes():
            squares.setdefault(f"{quantity.name}_rms", []).append(np.sum(residual[:, axes] ** 2, axis=1))
    joined = {name: np.concatenate(parts) for name, parts in squares.items()}
    return {name: float(np.sqrt(rows.mean())) for name, rows in joined.items() if len(rows)}

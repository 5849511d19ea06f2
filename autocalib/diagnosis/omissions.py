"""Finding what a sensor's model lacks, from patterns in its residuals that repeat across postures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.linear import inverse_root, rows_by_group, stack
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.solver import Solution
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.measurements.pixels import Pixels

_EXPLAINED = 0.25  # share of a sensor's squared error
_MOST = 0.5
_MATTERS = 0.1  # of the typical noise
_CLEARLY_MORE = 1.3  # what a later, richer cause must explain over an earlier one
_CAUSES = {
    "latency_missing": ("grows with speed, as from a latency", "Add 'time_offset' to its estimate."),
    "clock_drift": (
        "is a latency that changes over the run",
        "Synchronise its clock, or use 'mode: stop_and_go'.",
    ),
    "rolling_shutter_missing": (
        "is that of a rolling shutter",
        "Add 'readout_time' and 'time_offset' to its estimate.",
    ),
    "lens_terms_missing": (
        "repeats at the same places in the image",
        "Estimate its intrinsics, or choose a richer 'model'.",
    ),
}


def check(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each sensor much of whose error one missing term would explain."""
    solution = evidence.solution
    problem, fit = solution.problem, solution.fit
    if problem.posture_count < ENOUGH:
        return
    basis = fit.linear.jacobian @ inverse_root(fit.linear.information + fit.prior)
    for sensor in problem.rig.config.sensors:
        own = [m for m in problem.measurements if isinstance(m, Observation) and m.stream.sensor == sensor]
        least = max(_EXPLAINED, (_MATTERS / _size_of_error(solution, own)) ** 2) if own else np.inf
        if least >= 1:
            continue
        patterns: dict[str, dict[Measurement, Array]] = {}
        for measurement in own:
            for cause, shapes in _patterns(solution, measurement):
                patterns.setdefault(cause, {})[measurement] = shapes
        best = None
        for cause, pattern in patterns.items():
            if (share := _explained_share(solution, basis, pattern)) > least:
                symptom, cure = _CAUSES[cause]
                best = Finding(
                    code=cause,
                    severity="warn" if share > _MOST else "note",
                    problem=f"{share:.0%} of the error of '{sensor}' {symptom}.",
                    cure=cure,
                    subjects=(sensor,),
                    figures={"share": share},
                )
                least = _CLEARLY_MORE * share
        if best:
            yield best


def _patterns(solution: Solution, measurement: Observation) -> Iterator[tuple[str, Array]]:
    """Yield each cause, the simplest first, with the shapes (N, D, k) that it leaves in the residuals."""
    found = solution.fit.evaluations[solution.problem.measurements.index(measurement)]
    rates = found.jacobian[:, :, np.flatnonzero(measurement.columns == measurement.time_column)]
    predicted = measurement.measured + found.residual  # what was measured would explain its own noise
    is_moving = not solution.problem.trajectories.at_rest
    if is_moving and measurement.time_column not in solution.fit.linear.free:
        yield "latency_missing", rates
    if is_moving:
        yield (
            "clock_drift",
            np.concatenate([rates, rates * measurement.t[:, None, None]], axis=2),
        )
    if not isinstance(measurement, Pixels):
        return
    size = np.array(measurement.rig.lenses[measurement.stream.sensor].size)
    x, y = ((predicted - size / 2) / size.max()).T
    if is_moving:
        yield (
            "rolling_shutter_missing",
            np.concatenate([rates, rates * y[:, None, None]], axis=2),
        )
    yield (
        "lens_terms_missing",
        _lens_shapes(x, y),
    )


def _lens_shapes(x: Array, y: Array) -> Array:
    """Return the shifts (N, 2, 9) of a wrong centre, focal length, radial and tangential distortion."""
    r2, zero, one = x * x + y * y, np.zeros(len(x)), np.ones(len(x))
    shapes = [(one, zero), (zero, one), (x, zero), (zero, y), *((x * r2**k, y * r2**k) for k in (1, 2, 3))]
    return np.array([*shapes, (2 * x * y, r2 + 2 * y * y), (r2 + 2 * x * x, 2 * x * y)]).T


def _size_of_error(solution: Solution, own: list[Observation]) -> float:
    """Return a sensor's largest noise level, as a share of the typical one."""
    noises = dict(zip(solution.problem.measurements, solution.fit.noises, strict=True))
    return max(float(noises[m].sigma[axes].max()) / q.typical_noise for m in own for q, axes in m.axes())


def _explained_share(solution: Solution, basis: Array, shapes: Mapping[Measurement, Array]) -> float:
    """Return by how much some shapes (N, D, k) lower their rows' cost, each posture's from the others'.

    `basis` (R, F) spans what the fitted values can imitate.
    """
    problem, linear = solution.problem, solution.fit.linear
    count = next(iter(shapes.values())).shape[2]
    Z = np.column_stack(
        [_weighted(solution, {m: s[:, :, k] for m, s in shapes.items()}) for k in range(count)]
    )
    Z /= np.maximum(np.linalg.norm(Z, axis=0), 1e-300)
    Z -= basis @ (basis.T @ Z)  # the fit has already taken that part
    groups = rows_by_group(linear.groups)
    H = np.array([Z[rows].T @ Z[rows] for rows in groups])
    b = np.array([Z[rows].T @ linear.residual[rows] for rows in groups])[:, :, None]
    sizes = np.linalg.solve(H.sum(axis=0) - H + 1e-9 * np.eye(count), b.sum(axis=0) - b)
    rows = zip(problem.measurements, linear.split(linear.residual), strict=True)
    cost = sum(np.sum(residual**2) for measurement, residual in rows if measurement in shapes)
    return min(float(np.sum(sizes * (2 * b - H @ sizes)) / max(cost, 1e-300)), 1.0)


def _weighted(solution: Solution, shape: Mapping[Measurement, Array]) -> Array:
    """Return a shape as the fit would see it (R,): weighted, less what nuisance parameters absorb."""
    problem, fit = solution.problem, solution.fit
    in_place_of_residuals = [
        replace(found, residual=shape.get(measurement, np.zeros_like(found.residual)))
        for measurement, found in zip(problem.measurements, fit.evaluations, strict=True)
    ]
    return stack(
        problem, in_place_of_residuals, fit.linear.split(fit.linear.scales), np.zeros(0, int)
    ).residual

"""The problem linearised about one point, with the per-sample unknowns eliminated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation
from autocalib.model.parameters import Values

_NUISANCE_RIDGE = 1.0  # 1/m² or 1/rad²; leaves alone whatever a sample says nothing about


@dataclass(frozen=True, eq=False)
class Linear:
    """Weighted residuals (R,) and their Jacobian (R, F) by the `free` values (F,), one row for each axis.

    Both are what remains once the nuisance parameters have adapted (the Schur complement), which they do
    by `nuisance_step − local_response @ step`. `scales` (R,) is the weight that each row was multiplied by.
    """

    free: Array
    residual: Array
    jacobian: Array
    scales: Array
    groups: Array
    shapes: tuple[tuple[int, ...], ...]
    nuisance_step: Array
    nuisance_response: Array
    nuisance_leverage: Array

    @cached_property
    def information(self) -> Array:
        """JᵀJ (F, F)."""
        H: Array = self.jacobian.T @ self.jacobian
        return H

    def split(self, rows: Array) -> list[Array]:
        """Cut a value for each row (R,) into (N, D) for each measurement."""
        ends = np.cumsum([np.prod(shape) for shape in self.shapes])
        return [
            part.reshape(shape) for part, shape in zip(np.split(rows, ends[:-1]), self.shapes, strict=True)
        ]


def rows_by_group(groups: Array) -> list[Array]:
    """Return the rows of each group number up to the highest in `groups` (R,); some may have none."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def evaluate_all(problem: Problem, values: Values, *, derive: bool = False) -> list[Evaluation]:
    """Evaluate every measurement."""
    return [measurement.evaluate(values, derive=derive) for measurement in problem.measurements]


def linearise(
    problem: Problem, evaluations: Sequence[Evaluation], noises: Sequence[NoiseModel], free: Array
) -> Linear:
    """Stack derived evaluations into one system in the free values."""
    scales = [
        np.sqrt(noise.weights(evaluation.residual) / noise.redundancy)[:, None] / noise.sigma
        for evaluation, noise in zip(evaluations, noises, strict=True)
    ]
    return stack(problem, evaluations, scales, free)


def stack(
    problem: Problem, evaluations: Sequence[Evaluation], scales: Sequence[Array], free: Array
) -> Linear:
    """As `linearise`, with a given weight (N, D) for each residual."""
    place = np.full(len(problem.rig.parameters), -1)
    place[free] = np.arange(len(free))
    total, nuisance_size = sum(scale.size for scale in scales), problem.rig.nuisance_size
    # The residual rides along as a last column. Filling is quicker by columns, eliminating by rows.
    system = np.zeros((total, len(free) + 1), order="C" if nuisance_size else "F")
    nuisance = np.zeros((total, nuisance_size))
    samples, groups = np.zeros(total, int), np.zeros(total, int)
    start = 0
    for measurement, evaluation, scale, row_groups in zip(
        problem.measurements, evaluations, scales, problem.groups, strict=True
    ):
        rows, size = slice(start, start + scale.size), scale.shape[1]
        J, weight = evaluation.jacobian.reshape(scale.size, -1), scale.reshape(-1, 1)
        used = np.flatnonzero(place[measurement.columns] >= 0)
        system[rows, place[measurement.columns[used]]] = J[:, used] * weight
        system[rows, -1] = (evaluation.residual * scale).ravel()
        nuisance[rows, measurement.nuisance_columns] = J[:, len(measurement.columns) :] * weight
        samples[rows] = np.repeat(measurement.samples[measurement.instant_of], size)
        groups[rows] = np.repeat(row_groups, size)
        start = rows.stop
    response, leverage = _eliminate(system, nuisance, samples, len(problem.sample_times))
    return Linear(
        free,
        system[:, -1],
        system[:, :-1],
        np.concatenate([scale.ravel() for scale in scales]),
        groups,
        tuple(scale.shape for scale in scales),
        -response[:, :, -1],
        response[:, :, :-1],
        leverage,
    )


def _eliminate(system: Array, nuisance: Array, samples: Array, count: int) -> tuple[Array, Array]:
    """Take from `system` (R, C) what the local unknowns explain; return their response and leverage."""
    total, size = nuisance.shape
    if not size:
        return np.zeros((count, 0, system.shape[1])), np.zeros(total)
    columns = (samples[:, None] * size + np.arange(size)).ravel()
    starts = np.arange(total + 1, dtype=np.int32) * size
    J = sparse.csr_matrix((nuisance.ravel(), columns.astype(np.int32), starts), shape=(total, count * size))
    Jt = J.T
    covariance = np.linalg.inv((Jt @ nuisance).reshape(count, size, size) + _NUISANCE_RIDGE * np.eye(size))
    response = covariance @ (Jt @ system).reshape(count, size, -1)
    system -= J @ response.reshape(count * size, -1)
    return response, np.einsum("rl,rl->r", J @ covariance.reshape(-1, size), nuisance)


def invert_information(H: Array) -> Array:
    """Invert a positive definite matrix whose values have very different units."""
    root = inverse_root(H)
    covariance: Array = root @ root.T
    return covariance


def inverse_root(H: Array) -> Array:
    """Return W with W Wᵀ = H⁻¹."""
    scale = 1 / np.sqrt(np.diag(H))
    balanced = H * scale * scale[:, None] + 1e-14 * len(H) * np.eye(len(H))
    W: Array = scale[:, None] * np.linalg.inv(np.linalg.cholesky(balanced)).T
    return W

"""The problem linearised about one point, with the per-sample unknowns eliminated.

For the whitened rows S of a sample whose unknowns have the Jacobian N, what is left is the Schur complement
(I − N (NᵀN)⁻¹ Nᵀ) S, as for the points of a bundle adjustment.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation
from autocalib.model.parameters import Values

_NUISANCE_RIDGE = 1.0  # 1/m² or 1/rad²; leaves alone whatever a sample says nothing about


@dataclass(frozen=True, eq=False, kw_only=True)
class Linear:
    """Weighted rows, one for each axis of each measurement, once the nuisance parameters have adapted.

    `system` (R, F + 1) holds the Jacobian by the `free` values (F,), then the residual. `by_effects` (R, K)
    is the Jacobian by the effects of each row's posture in `groups` (R,), which stand at `effects` (G, K).
    `scales` (R,) is the weight that each row was multiplied by. The other fields keep the elimination.
    """

    free: Array
    system: Array
    by_effects: Array
    effects: Array
    scales: Array
    groups: Array
    shapes: tuple[tuple[int, ...], ...]
    by_nuisance: Array
    samples: Array
    sample_groups: Array
    nuisance_response: Array
    nuisance_leverage: Array

    @property
    def jacobian(self) -> Array:
        """By the free values (R, F)."""
        return self.system[:, :-1]

    @property
    def residual(self) -> Array:
        """Predicted minus measured (R,)."""
        return self.system[:, -1]

    @cached_property
    def residual_without_effects(self) -> Array:
        """The residual (R,) if the joints had stood just where their model says."""
        return np.asarray(self.residual - np.sum(self.by_effects * self.effects[self.groups], axis=1))

    def nuisance_step(self, step: Array, effect_step: Array, share: float = 1.0) -> Array:
        """Return how the nuisance parameters (S, L) follow steps of the free values (F,) and the effects
        (G, K), while they also go a `share` of the way to their own optimum.
        """
        by_shared, by_effects = np.split(self.nuisance_response, [len(step) + 1], axis=2)
        with_effects = np.einsum("slk,sk->sl", by_effects, effect_step[self.sample_groups])
        return np.asarray(-by_shared @ np.append(step, share) - with_effects)

    def as_rows(self, shapes: Sequence[Array]) -> Array:
        """Return each measurement's shapes (N, D, k) as further columns (R, k) of this system."""
        columns = (
            np.concatenate([shape.reshape(-1, shape.shape[2]) for shape in shapes]) * self.scales[:, None]
        )
        _eliminate(columns, self.by_nuisance, self.samples, len(self.sample_groups))
        return np.asarray(columns)

    def without(self, groups: Array) -> Linear:
        """Return the system in which the rows of some postures say nothing."""
        kept = ~np.isin(self.groups, groups)[:, None]
        return replace(self, system=self.system * kept, by_effects=self.by_effects * kept)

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
    problem: Problem,
    evaluations: Sequence[Evaluation],
    noises: Sequence[NoiseModel],
    free: Array,
    effects: Array | None = None,
) -> Linear:
    """Stack derived evaluations into one system in the free values; they were taken at `effects` (G, K)."""
    scales = [noise.scales(found.residual) for found, noise in zip(evaluations, noises, strict=True)]
    return stack(problem, evaluations, scales, free, effects)


def stack(
    problem: Problem,
    evaluations: Sequence[Evaluation],
    scales: Sequence[Array],
    free: Array,
    effects: Array | None = None,
) -> Linear:
    """As `linearise`, with a given weight (N, D) for each residual."""
    effects = np.zeros((len(problem.group_names), 0)) if effects is None else effects
    place = np.full(len(problem.rig.parameters), -1)
    place[free] = np.arange(len(free))
    total, width = sum(scale.size for scale in scales), effects.shape[1]
    # Columns: the free values, the residual, the effects.
    system = np.zeros((total, len(free) + 1 + width))
    nuisance = np.zeros((total, problem.rig.nuisance_size))
    samples, groups = np.zeros(total, int), np.zeros(total, int)
    sample_groups = np.zeros(len(problem.sample_times), int)
    start = 0
    for m, found, scale, row_groups in zip(
        problem.measurements, evaluations, scales, problem.groups, strict=True
    ):
        rows, size = slice(start, start + scale.size), scale.shape[1]
        J = found.jacobian.reshape(scale.size, -1) * scale.reshape(-1, 1)
        by_shared, by_nuisance, by_effects = np.split(
            J, np.cumsum([len(m.columns), len(m.nuisance_columns)]), axis=1
        )
        _copy_columns(by_shared, system[rows], place[m.columns])
        system[rows, len(free)] = (found.residual * scale).ravel()
        if width and by_effects.size:
            columns = len(free) + 1 + np.repeat((m.effect_cells % width)[m.instant_of], size, axis=0)
            np.put_along_axis(system[rows], columns, by_effects, axis=1)
        if by_nuisance.size:
            nuisance[rows, m.nuisance_columns] = by_nuisance
            samples[rows] = np.repeat(m.samples[m.instant_of], size)
            sample_groups[m.samples[m.instant_of]] = row_groups
        groups[rows] = np.repeat(row_groups, size)
        start = rows.stop
    response, leverage = _eliminate(system, nuisance, samples, len(problem.sample_times))
    return Linear(
        free=free,
        system=system[:, : len(free) + 1],
        by_effects=system[:, len(free) + 1 :],
        effects=effects,
        scales=np.concatenate([scale.ravel() for scale in scales]),
        groups=groups,
        shapes=tuple(scale.shape for scale in scales),
        by_nuisance=nuisance,
        samples=samples,
        sample_groups=sample_groups,
        nuisance_response=response,
        nuisance_leverage=leverage,
    )


def _copy_columns(source: Array, target: Array, places: Array) -> None:
    """Copy each column of `source` to its place, if that is not −1. Runs of neighbours go far quicker."""
    used = np.flatnonzero(places >= 0)
    breaks = np.flatnonzero((np.diff(used) != 1) | (np.diff(places[used]) != 1)) + 1
    for run in filter(len, np.split(used, breaks)):
        target[:, places[run[0]] : places[run[-1]] + 1] = source[:, run[0] : run[-1] + 1]


def _eliminate(system: Array, nuisance: Array, samples: Array, count: int) -> tuple[Array, Array]:
    """Take from `system` (R, C) what the nuisance parameters explain; return their response and leverage."""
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
    if not H.size:
        return H
    scale = 1 / np.sqrt(np.diag(H))
    balanced = H * scale * scale[:, None] + 1e-14 * len(H) * np.eye(len(H))
    inverse, _ = lapack.dtrtri(np.linalg.cholesky(balanced), lower=True)
    W: Array = scale[:, None] * inverse.T
    return W

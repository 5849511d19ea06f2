"""The problem linearised about one point, with the per-sample unknowns eliminated.

For the whitened rows S of a sample whose unknowns have the Jacobian N, what is left is the Schur complement
(I − N (NᵀN)⁻¹ Nᵀ) S, as for the points of a bundle adjustment.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from autocalib.estimation.batches import padded_batches, with_zero_row
from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation
from autocalib.model.parameters import Values

_NUISANCE_RIDGE = 1.0  # 1/m² or 1/rad²; leaves alone whatever a sample says nothing about
_SMALL_BLOCK = 40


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
        effects = self.effects.take(self.groups, axis=0, mode="clip")  # later groups do not depend on any
        return np.asarray(self.residual - np.einsum("rk,rk->r", self.by_effects, effects))

    def plain_residuals(self) -> list[Array]:
        """Return each measurement's residuals (N, D) without effects and without weights."""
        return self.split(self.residual_without_effects / np.maximum(self.scales, 1e-300))

    def nuisance_step(self, step: Array, effect_step: Array, share: float = 1.0) -> Array:
        """Return how the nuisance parameters (S, L) follow steps of the free values (F,) and the effects
        (G, K), while they also go a `share` of the way to their own optimum.
        """
        by_shared, by_effects = np.split(self.nuisance_response, [len(step) + 1], axis=2)
        with_effects = np.einsum(
            "slk,sk->sl", by_effects, effect_step.take(self.sample_groups, 0, mode="clip")
        )
        return np.asarray(-by_shared @ np.append(step, share) - with_effects)

    def as_rows(self, shapes: Sequence[Array]) -> Array:
        """Return each measurement's shapes (N, D, k) as further columns (R, k) of this system."""
        columns = (
            np.concatenate([shape.reshape(-1, shape.shape[2]) for shape in shapes]) * self.scales[:, None]
        )
        columns = with_zero_row(columns)
        _eliminate(columns, self.by_nuisance, self.samples, len(self.sample_groups))
        return np.asarray(columns[:-1])

    def split(self, rows: Array) -> list[Array]:
        """Cut a value for each row (R,) into (N, D) for each measurement."""
        ends = np.cumsum([np.prod(shape) for shape in self.shapes])
        return [
            part.reshape(shape) for part, shape in zip(np.split(rows, ends[:-1]), self.shapes, strict=True)
        ]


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
    effects = np.zeros((1, 0)) if effects is None else effects
    place = np.full(len(problem.rig.parameters), -1)
    place[free] = np.arange(len(free))
    total, width = sum(scale.size for scale in scales), effects.shape[1]
    # Columns: the free values, the residual, the effects. A last row of zeros pads the samples.
    system = np.zeros((total + 1, len(free) + 1 + width))
    nuisance = np.zeros((total + 1, problem.rig.nuisance_size))
    samples, groups = np.full(total, len(problem.sample_times)), np.zeros(total, int)
    sample_groups = np.zeros(len(problem.sample_times), int)
    start = 0
    for m, found, scale, row_groups in zip(
        problem.measurements, evaluations, scales, problem.groups, strict=True
    ):
        rows, size = slice(start, start + scale.size), scale.shape[1]
        J = np.multiply(found.jacobian, scale[:, :, None], order="C").reshape(scale.size, -1)
        own = slice(len(m.columns), len(m.columns) + len(m.nuisance_columns))
        by_shared, by_nuisance, by_effects = J[:, : own.start], J[:, own], J[:, own.stop :]
        _copy_columns(by_shared, system[rows], place[m.columns])
        system[rows, len(free)] = (found.residual * scale).ravel()
        if width and by_effects.size:
            columns = len(free) + 1 + np.repeat((m.effect_cells % width)[m.instant_of], size, axis=0)
            np.put_along_axis(system[rows], columns, by_effects, axis=1)
        if by_nuisance.size:
            nuisance[rows, m.nuisance_columns] = by_nuisance
            samples[rows] = np.repeat(m.row_samples, size)
            sample_groups[m.row_samples] = row_groups
        groups[rows] = np.repeat(row_groups, size)
        start = rows.stop
    response, leverage = _eliminate(system, nuisance, samples, len(problem.sample_times))
    return Linear(
        free=free,
        system=system[:-1, : len(free) + 1],
        by_effects=system[:-1, len(free) + 1 :],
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
    moves = [place - column if place >= 0 else None for column, place in enumerate(places.tolist())]
    start = 0
    for move, run in groupby(moves):
        end = start + len(list(run))
        if move is not None:
            target[:, start + move : end + move] = source[:, start:end]
        start = end


def _eliminate(system: Array, nuisance: Array, samples: Array, count: int) -> tuple[Array, Array]:
    """Take from `system` what the nuisance parameters explain; return their response and leverage (R,).

    `system` (R + 1, C) and `nuisance` (R + 1, L) end with a row of zeros. `samples` (R,) is `count` for a
    row that has no nuisance parameters.
    """
    size = nuisance.shape[1]
    response, leverage = np.zeros((count, size, system.shape[1])), np.zeros(len(system))
    seen = np.flatnonzero(np.bincount(samples)[:count])
    for own, rows in padded_batches(samples, seen) if len(seen) else ():
        N, S = nuisance.take(rows, axis=0), system.take(rows, axis=0)
        Nt = N.transpose(0, 2, 1)
        covariance = np.linalg.inv(Nt @ N + _NUISANCE_RIDGE * np.eye(size))
        response[own] = covariance @ (Nt @ S)
        S -= N @ response[own]
        system[rows] = S
        leverage[rows] = np.einsum("snl,snl->sn", N @ covariance, N)
    return response, leverage[:-1]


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
    W: Array = scale[:, None] * _invert_triangle(np.linalg.cholesky(balanced)).T
    return W


def _invert_triangle(L: Array) -> Array:
    """Invert a lower triangle by blocks: [[A, 0], [B, C]]⁻¹ = [[A⁻¹, 0], [−C⁻¹ B A⁻¹, C⁻¹]].

    LAPACK's dtrtri does the same, but importing scipy.linalg takes most of a small fit's time.
    """
    if len(L) <= _SMALL_BLOCK:
        return np.asarray(np.linalg.inv(L.T).T)  # an upper triangle needs no pivoting, so zeros stay zeros
    first, second = slice(len(L) // 2), slice(len(L) // 2, None)
    inverse = np.zeros_like(L)
    for block in (first, second):
        inverse[block, block] = _invert_triangle(L[block, block])
    inverse[second, first] = -inverse[second, second] @ L[second, first] @ inverse[first, first]
    return inverse

"""A pose as a uniform B-spline in time, with its derivatives by time and by the control points.

    p(t) = Σ bᵢ(t) pᵢ,    q(t) = Σ bᵢ(t) qᵢ,    R(t) = rotation(q / |q|)
    ω = 2 Im(q* q̇) / |q|²,    α = 2 (Im(q* q̈) − ω q·q̇) / |q|²

Blending unit quaternions has no singular attitude, and neighbouring control points are so close that it is as
smooth as a spline on the group. Source: Furgale, Rehder and Siegwart (IROS 2013), who blend rotation vectors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, factorial

import numpy as np

from autocalib.geometry import Array, rotate, rotation_from_quaternion, skew, transform

ORDER = 6


def _basis_matrix() -> Array:
    """Return M such that bᵢ(u) = Σₙ M[n, i] uⁿ within one segment."""
    degree = ORDER - 1
    M = np.zeros((ORDER, ORDER))
    for n, i in np.ndindex(ORDER, ORDER):
        terms = ((-1) ** (k - i) * comb(ORDER, k - i) * (degree - k) ** (degree - n) for k in range(i, ORDER))
        M[n, i] = comb(degree, n) * sum(terms) / factorial(degree)
    return M


_BASIS = _basis_matrix()


def conjugate_product(q: Array) -> Array:
    """Return A (..., 3, 4) such that A x = Im(q* x), for quaternions with the scalar last."""
    vector, scalar = q[..., :3], q[..., 3, None, None]
    return np.concatenate([scalar * np.eye(3) - skew(vector), -vector[..., None]], axis=-1)


@dataclass(frozen=True, eq=False)
class PoseSpline:
    """T_world_body from `start` on: `positions` (K, 3) and unit `quaternions` (K, 4), `spacing` s apart."""

    start: float
    spacing: float
    positions: Array
    quaternions: Array

    @staticmethod
    def control_times(start: float, spacing: float, count: int) -> Array:
        """Return when each control point weighs most."""
        return start + spacing * (np.arange(count) - (ORDER - 2) / 2)

    @property
    def times(self) -> Array:
        return self.control_times(self.start, self.spacing, len(self.positions))

    def at(self, t: Array) -> Motion:
        return Motion(self, t)

    def moved(self, step: Array) -> PoseSpline:
        """Apply steps (K, 6): a shift in the world, and a turn in the body's axes."""
        turned = self.quaternions + rotate(
            conjugate_product(self.quaternions).swapaxes(1, 2), step[:, 3:] / 2
        )
        turned /= np.linalg.norm(turned, axis=1, keepdims=True)
        return replace(self, positions=self.positions + step[:, :3], quaternions=turned)


class Motion:
    """A spline at n times. Angular quantities are in the body's axes, and linear ones in the world's.

    Each time depends on the control points `controls` (n, ORDER). `*_by_turns` (n, 3, 3·ORDER) are
    derivatives by their turns, and `weights(d)` those of the position's dth derivative by their shifts.
    """

    def __init__(self, spline: PoseSpline, t: Array) -> None:
        self._spline = spline
        place = (t - spline.start) / spline.spacing
        self.segment = np.clip(np.floor(place).astype(int), 0, len(spline.positions) - ORDER)
        self.controls = self.segment[:, None] + np.arange(ORDER)
        self._powers = np.vander(place - self.segment, ORDER, increasing=True)
        self._q = self._blend(spline.quaternions, 0)
        self._gain = 2 / np.sum(self._q**2, axis=1, keepdims=True)
        self._A = conjugate_product(self._q)
        self.R = rotation_from_quaternion(self._q)

    def weights(self, derivative: int) -> Array:
        """Return a time derivative of the basis functions (n, ORDER)."""
        coefficients = np.polynomial.polynomial.polyder(_BASIS, derivative, 1 / self._spline.spacing)
        return np.asarray(self._powers[:, : ORDER - derivative] @ coefficients)

    def position(self, derivative: int = 0) -> Array:
        return self._blend(self._spline.positions, derivative)

    @property
    def T_world_body(self) -> Array:
        return transform(self.R, self.position())

    @cached_property
    def angular_velocity(self) -> Array:
        return np.asarray(self._gain * rotate(self._A, self._q_rate))

    @cached_property
    def angular_acceleration(self) -> Array:
        stretch = np.sum(self._q * self._q_rate, axis=1, keepdims=True)
        curvature = self._blend(self._spline.quaternions, 2)
        return np.asarray(self._gain * (rotate(self._A, curvature) - self.angular_velocity * stretch))

    @cached_property
    def attitude_by_turns(self) -> Array:
        return self._by_turns(self._A)

    @cached_property
    def angular_velocity_by_turns(self) -> Array:
        by_q = -conjugate_product(self._q_rate) - self.angular_velocity[:, :, None] * self._q[:, None]
        return self._by_turns(by_q, self._A)

    @cached_property
    def angular_acceleration_by_turns(self) -> Array:
        q, rate, omega = self._q[:, None], self._q_rate[:, None], self.angular_velocity[:, :, None]
        curvature = self._blend(self._spline.quaternions, 2)
        by_q = -conjugate_product(curvature) - omega * rate - self.angular_acceleration[:, :, None] * q
        stretch = self._gain[:, :, None] * np.sum(q * rate, axis=2, keepdims=True)
        return np.asarray(
            self._by_turns(by_q, -omega * q, self._A) - stretch * self.angular_velocity_by_turns
        )

    @cached_property
    def _q_rate(self) -> Array:
        return self._blend(self._spline.quaternions, 1)

    @cached_property
    def _controls_by_turns(self) -> Array:
        """∂qᵢ/∂θᵢ = A(qᵢ)ᵀ / 2, side by side: (n, 4, 3·ORDER)."""
        each = conjugate_product(self._spline.quaternions)[self.controls] / 2
        return np.asarray(each.reshape(-1, 3 * ORDER, 4).swapaxes(1, 2))

    def _by_turns(self, *by_derivatives: Array) -> Array:
        """Chain derivatives (n, 3, 4) by q, q̇ and q̈ onto the control points' turns, and apply the gain."""
        total = sum(
            (by_q @ self._controls_by_turns) * self.weights(derivative).repeat(3, axis=1)[:, None]
            for derivative, by_q in enumerate(by_derivatives)
        )
        return np.asarray(self._gain[:, :, None] * total)

    def _blend(self, points: Array, derivative: int) -> Array:
        return np.asarray(np.einsum("ni,nij->nj", self.weights(derivative), points[self.controls]))


def by_shifts(by_vector: Array, weights: Array) -> Array:
    """Chain derivatives (N, D, 3) by a blended vector onto its control points, giving (N, D, 3·k)."""
    return np.asarray(np.tile(by_vector, weights.shape[1]) * weights.repeat(3, axis=1)[:, None])

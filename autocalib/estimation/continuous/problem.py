"""A free rig's measurements, their noise, and what is assumed beside them.

A bias walks: its step over Δt has σ = random_walk · √Δt. A reading has σ = noise_density / √period.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.continuous.inertial import Readings
from autocalib.estimation.continuous.normal_equations import NormalEquations, Rows
from autocalib.estimation.continuous.spline import conjugate_product
from autocalib.estimation.continuous.state import Layout, State
from autocalib.estimation.continuous.views import Views
from autocalib.estimation.noise import NoiseModel
from autocalib.finding import Finding
from autocalib.geometry import Array, rotate
from autocalib.measurements.imu.accelerometer import imu_columns
from autocalib.model.landmarks import PRIOR_SIGMA, USUAL_INVERSE_DEPTH
from autocalib.model.rig import Rig

EXTRINSIC = ("position", "rotation", "time_offset")
OF_ONE_RUN = ("gravity", "gyro_bias", "accel_bias")
"""The terms that are others in the next recording. They are fitted whatever the config lists."""

_ROUGHEST = np.repeat([100.0, 500.0], 3)  # m/s² and rad/s²: bridges gaps, and is no match for an IMU
_GRAVITY_SIGMA = 0.02  # m/s², over the Earth
_HELD = 1e-3  # m or rad, for what only fixes the gauge
_FIRST_WALK = 1e-5  # rad/s or m/s²; the shared bias is the one at the start


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    """The noise of `FreeProblem.streams`, and each IMU's `random_walks` (I, 2): gyro, accelerometer."""

    streams: Sequence[NoiseModel]
    random_walks: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeProblem:
    """Cameras and IMUs on one moving rig. Stamps count from `epoch`. `free` places what is fitted."""

    rig: Rig
    views: Sequence[Views]
    imus: Sequence[Readings]
    free: Array
    epoch: float
    findings: tuple[Finding, ...] = ()

    @property
    def streams(self) -> list[Views | Readings]:
        return [*self.views, *self.imus]

    @property
    def gravity_places(self) -> Array:
        return imu_columns(self.rig, self.imus[0].first, "gravity")

    def linearise(
        self, state: State, layout: Layout, noise: Noise, scales: Sequence[Array] | None = None
    ) -> NormalEquations:
        """Return the normal equations. Their rows are the streams', each IMU's walk, and the other priors.

        `scales` (N, D) for each stream replace those that its noise gives.
        """
        rows = []
        for index, (stream, model) in enumerate(zip(self.streams, noise.streams, strict=True)):
            residual, derivatives = stream.linearise(state, layout)
            rows.append(
                layout.rows(residual, derivatives, scales[index] if scales else model.scales(residual))
            )
        rows += self._priors(state, layout, noise)
        return NormalEquations(rows, layout.band, len(layout.free), len(state.landmarks))

    def cost(self, state: State, layout: Layout, noise: Noise, residuals: Sequence[Array]) -> float:
        measured = sum(model.costs(r).sum() for model, r in zip(noise.streams, residuals, strict=True))
        return float(measured + sum(np.sum(own.residual**2) for own in self._priors(state, layout, noise)))

    def residuals(self, state: State) -> list[Array]:
        return [stream.residual(state) for stream in self.streams]

    def _priors(self, state: State, layout: Layout, noise: Noise) -> Iterator[Rows]:
        root_interval = np.sqrt(state.walk_times[1] - state.walk_times[0])
        for number, densities in enumerate(noise.random_walks):
            steps, sigma = np.diff(state.walks[:, number], axis=0), densities.repeat(3) * root_interval
            yield _differences(steps, layout.walks[:, number], (-1, 1), sigma)
        yield _differences(state.walks[0], layout.walks[0], (1,), np.full(6, _FIRST_WALK))

        spline = state.spline
        q = spline.quaternions
        bends = [np.diff(spline.positions, 2, axis=0), 2 * rotate(conjugate_product(q[1:-1]), q[:-2] + q[2:])]
        yield _differences(np.hstack(bends), layout.controls, (1, -2, 1), _ROUGHEST * spline.spacing**2)
        if state.angles.size:
            # This damps the steps of angles that no image shows, and pulls none anywhere.
            yield _differences(0 * state.angles, layout.angles, (1,), np.ones(state.angles.shape[1]))
        yield self._shared_prior(state, layout)
        if count := len(state.landmarks):
            yield _differences(np.zeros((1, 6)), layout.controls[[len(q) // 2]], (1,), np.full(6, _HELD))
            yield Rows(
                residual=(state.landmarks.values - [0, 0, USUAL_INVERSE_DEPTH]) / PRIOR_SIGMA,
                jacobian=np.zeros((count, 3, 0)),
                group=np.arange(count),
                columns=np.zeros((count, 0), int),
                point=np.arange(count),
                by_point=np.tile(np.diag(1 / PRIOR_SIGMA), (count, 1, 1)),
            )

    def _shared_prior(self, state: State, layout: Layout) -> Rows:
        """Each value's own prior. Of gravity, only the strength is known: the world may be tilted anyhow."""
        parameters, free = self.rig.parameters, layout.free
        jacobian = np.diag(1 / parameters.prior_sigma[free])
        residual = jacobian @ (state.shared - parameters.initial)[free]
        at, gravity = layout.shared[self.gravity_places] - layout.band, state.shared[self.gravity_places]
        strength = np.linalg.norm(gravity)
        along = np.outer(gravity, gravity) / strength**2
        jacobian[np.ix_(at, at)] = along / _GRAVITY_SIGMA + (np.eye(3) - along) / strength
        residual[at] = (
            (strength - np.linalg.norm(self.rig.config.gravity)) / _GRAVITY_SIGMA * gravity / strength
        )
        return Rows(
            residual=residual[None],
            jacobian=jacobian[None],
            group=np.zeros(1, int),
            columns=layout.shared[free][None],
        )


def _differences(residual: Array, columns: Array, stencil: tuple[int, ...], sigma: Array) -> Rows:
    """Return rows (N, D) that combine neighbours among `columns` (N + k − 1, D) by a stencil (k,)."""
    count = len(residual)
    return Rows(
        residual=residual / sigma,
        jacobian=np.tile(np.kron(stencil, np.diag(1 / sigma)), (count, 1, 1)),
        group=np.arange(count),
        columns=np.hstack([columns[shift : shift + count] for shift in range(len(stencil))]),
    )

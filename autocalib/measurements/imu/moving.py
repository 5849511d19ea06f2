"""An IMU on moving joints reads their angular velocity and acceleration.

With each joint's twist Sₖ, the spatial velocity and acceleration follow from the root outward:

    vₖ = vₖ₋₁ + Sₖ q̇ₖ,    aₖ = aₖ₋₁ + Sₖ q̈ₖ + (vₖ₋₁ × Sₖ) q̇ₖ,    a₀ = −gravity
    r = low_pass((ω + gyro_bias, accelerometer(a + ω × v)) − reading(t − time_offset))

Source: the forward pass of the recursive Newton-Euler algorithm. Birbach, Bäuml and Frese (ICRA 2012) take
backward differences of poses instead, which are half a sample late.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.errors import InputError
from autocalib.finding import Finding
from autocalib.geometry import Array, cross, invert, nearest_rotation, skew, transform
from autocalib.measurements.imu.accelerometer import (
    AXES_CURE,
    Accelerometer,
    accelerometer_fault,
    imu_columns,
    imu_quantities,
)
from autocalib.measurements.measurement import Evaluation, Measurement
from autocalib.model.chain import Chain, stack_twists, walk
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.model.rig import Rig
from autocalib.model.steps import Setting
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.filters import interpolate, low_pass, resample, values_at
from autocalib.recording.model import Series, Stream
from autocalib.recording.stamps import period_of, runs

# Rates as multiples of the cut-off. At _ROW_RATE the filtered noise is white again, so σ stays honest.
_ROW_RATE = 1.8
_STRIDE = 4  # predictions for each row
_ANTI_ALIAS = 2.2
_SETTLING = 3  # rows dropped at each end of a run, where the filter has seen only one side
_LONGEST_GAP = 0.05  # s, or five periods


class MovingImu(Measurement):
    """Rigid-body motion from the joints, minus the measurement, through one zero-phase low-pass filter."""

    is_signal = True
    sees_joint_terms = True
    misfit_cure = AXES_CURE

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        rig, imu = chain.rig, stream.sensor
        self._cutoff = rig.config.solver.imu_cutoff
        self._rate = self._cutoff * _ROW_RATE * _STRIDE
        self._accelerometer = Accelerometer(rig, imu)
        self._gravity, self._gyro_bias = imu_columns(rig, imu, "gravity"), imu_columns(rig, imu, "gyro_bias")
        self.time_column = rig.parameters.index[f"{imu}.time_offset"]
        self._first_axis = 3 if np.isnan(series.values[:, :3]).any() else 0
        self.quantities = imu_quantities(has_gyro=not self._first_axis, noise_per_axis=True)
        own = [self._gyro_bias, self._gravity, self._accelerometer.columns, [self.time_column]]
        self.columns = np.concatenate([*own, chain.columns]).astype(int)

        signal = np.nan_to_num(series.values) / np.repeat([1, self._accelerometer.unit], 3)
        self._stamps, self._signal, spans = self._smoothed(series.t, signal)
        settings = rig.config.imus[imu]
        self._reach = rig.config.solver.max_time_offset if "time_offset" in settings.estimate else 0.0
        grids = list(self._grids(chain, spans + settings.time_offset + [self._reach, -self._reach]))
        self._grid = np.concatenate([np.zeros(0), *grids])
        ends = np.cumsum([len(grid) for grid in grids], dtype=int)
        self._runs = [slice(end - len(grid), end) for grid, end in zip(grids, ends, strict=True)]
        self._joint_rows = [self._joint_motion(chain, grid) for grid in grids]
        measured = values_at(self._stamps, self._signal.T, self._grid - settings.time_offset)
        super().__init__(stream, chain, self._rows(self._grid), self._rows(measured)[:, self._first_axis :])

    @classmethod
    def applies(cls, rig: Rig, stream: Stream, *, at_rest: bool) -> bool:
        return not at_rest and rig.mounts[stream.sensor].link is not None

    @classmethod
    def chain_for(cls, rig: Rig, trajectories: JointTrajectories, stream: Stream) -> Chain:
        return Chain(rig, trajectories, (), rig.path(stream.sensor))

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        return cls(stream, chain, series)

    def on(self, chain: Chain) -> MovingImu:
        moved = super().on(chain)
        moved._joint_rows = [self._joint_motion(chain, self._grid[run]) for run in self._runs]
        return moved

    def _smoothed(self, t: Array, values: Array) -> tuple[Array, Array, Array]:
        """Return even stamps, values without what would alias, and the (start, end) of each run."""
        period = max(period_of(t), 1e-5)
        pieces = []
        for run in runs(t, max(_LONGEST_GAP, 5.5 * period)):
            if t[run.stop - 1] > t[run.start]:
                grid, even = resample(t[run], values[run], 1 / period)
                pieces.append((grid, low_pass(even, 1 / (grid[1] - grid[0]), _ANTI_ALIAS * self._cutoff)))
        pieces = pieces or [(t[:1], values[:1])]
        spans = np.array([grid[[0, -1]] for grid, _ in pieces])
        return (
            np.concatenate([grid for grid, _ in pieces]),
            np.asfortranarray(np.concatenate([rows for _, rows in pieces])),
            spans,
        )

    def _grids(self, chain: Chain, spans: Array) -> Iterator[Array]:
        for start, end in spans:
            grid = np.arange(start, end, 1 / self._rate)
            margin = 2 / (_ANTI_ALIAS * self._cutoff)  # the joints' acceleration is unknown at their ends
            grid = grid[
                np.all(
                    [chain.trajectories.covers(chain.needs, grid + s) for s in (-margin, 0, margin)], axis=0
                )
            ]
            for run in runs(grid, 1.5 / self._rate):
                if run.stop - run.start > (2 * _SETTLING + 2) * _STRIDE:
                    yield grid[run]

    def _joint_motion(self, chain: Chain, grid: Array) -> Array:
        """Return the chain's signals, and their first and second derivatives, on a grid: (3, n, C)."""
        if not chain.signals:
            return np.zeros((3, len(grid), 0))
        first, last = np.searchsorted(chain.trajectories.t, grid[[0, -1]] + np.array([-3, 3]) / self._cutoff)
        rows = slice(max(first - 1, 0), last + 1)
        table = np.transpose([signal[rows] for signal in chain.signals])
        stamps, smooth, _ = self._smoothed(chain.trajectories.t[rows], table)
        rate = interpolate(stamps, smooth.T, stamps)[1]
        curvature = interpolate(stamps, rate.T, stamps)[1]
        return np.stack([values_at(stamps, table.T, grid) for table in (smooth, rate, curvature)])

    def _rows(self, on_grid: Array) -> Array:
        kept = slice(_SETTLING * _STRIDE, -_SETTLING * _STRIDE, _STRIDE)
        return np.concatenate(
            [on_grid[:0], *(low_pass(on_grid[r], self._rate, self._cutoff)[kept] for r in self._runs)]
        )

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        shared = values.shared
        motion, by_chain, R_imu_root = self._motion(shared, derive=derive)
        accel, by_force, by_accelerometer = self._accelerometer.read(shared, motion[:, 3:])
        measured, measured_rate = interpolate(
            self._stamps, self._signal.T, self._grid - shared[self.time_column]
        )
        residual = np.hstack([motion[:, :3] + shared[self._gyro_bias], accel]) - measured
        if not derive:
            return Evaluation(self._rows(residual)[:, self._first_axis :])
        J = np.zeros((len(residual), 6, len(self.columns)))
        J[:, :3, :3] = np.eye(3)
        J[:, 3:, 3:6] = -by_force @ R_imu_root
        J[:, 3:, 6:15] = by_accelerometer
        J[:, :, 15] = measured_rate
        J[:, :3, 16:], J[:, 3:, 16:] = by_chain[:, :3], by_force @ by_chain[:, 3:]
        estimated = self.rig.parameters.estimated[self.columns]
        filtered = np.zeros((len(self.t), *J.shape[1:]))
        filtered[:, :, estimated] = self._rows(J[:, :, estimated])
        return Evaluation(self._rows(residual)[:, self._first_axis :], filtered[:, self._first_axis :])

    def _motion(self, shared: Array, *, derive: bool) -> tuple[Array, Array, Array]:
        """Return angular velocity and specific force (n, 6) at the IMU, their Jacobian, and R_imu_root."""
        chain, count = self.chain, len(self._grid)
        rows = np.concatenate(self._joint_rows, axis=1)
        q, rate, curvature = (chain.corrected(shared, table) for table in rows)
        setting = Setting(shared, np.zeros((count, 0)), dict(zip(chain.inputs, q.T, strict=True)))
        axes: list[Array] = []
        corrections, joints_before = [], []
        for step, T_root_before, T_root_imu in walk(chain.target_steps, setting):
            if step.inputs:
                axes.append(step.twists(T_root_before, T_root_imu, setting))
            elif derive and step.columns:
                corrections.append(step.twists(T_root_before, T_root_imu, setting))
                joints_before += [len(axes)] * len(step.columns)
        T_root_imu = np.broadcast_to(T_root_imu, (count, 4, 4))
        S = stack_twists(axes, count)

        # Spatial velocity and acceleration before each joint and after the last; gravity lifts the root.
        velocity = _running_sums(S * rate[:, :, None])
        S_rate = _bracket(velocity[:, :-1], S)
        acceleration = _running_sums(S * curvature[:, :, None] + S_rate * rate[:, :, None])
        acceleration[:, :, 3:] -= shared[self._gravity]

        R_imu_root = T_root_imu[:, :3, :3].transpose(0, 2, 1)
        to_imu = np.zeros((count, 6, 6))
        to_imu[:, :3, :3] = to_imu[:, 3:, 3:] = R_imu_root
        to_imu[:, 3:, :3] = -R_imu_root @ skew(T_root_imu[:, :3, 3])
        v, a = (np.einsum("nij,nj->ni", to_imu, spatial[:, -1]) for spatial in (velocity, acceleration))
        motion = np.hstack([v[:, :3], a[:, 3:] + cross(v[:, :3], v[:, 3:])])
        if not derive:
            return motion, np.zeros(0), R_imu_root

        # A twist put in at some link changes how all that lies before it looks from the IMU.
        twists = stack_twists([*corrections, S], count)
        before = [*joints_before, *range(len(axes))]
        after = velocity[:, -1:] - velocity[:, before]
        dv = _bracket(velocity[:, before], twists)
        da = _bracket(acceleration[:, before], twists) + _bracket(dv, after)
        fixed = len(joints_before)
        feature, feature_rate, feature_curvature = rows[:, :, len(axes) :, None]
        coupling = chain.coupling
        S_error, S_drift = coupling @ S, coupling @ (S_rate + _bracket(S, after[:, fixed:]))
        dv_error = (coupling @ dv[:, fixed:]) * feature + S_error * feature_rate
        da_error = (coupling @ da[:, fixed:]) * feature + S_drift * feature_rate + S_error * feature_curvature
        dv = to_imu @ np.concatenate([dv[:, :fixed], dv_error], axis=1).transpose(0, 2, 1)
        da = to_imu[:, 3:] @ np.concatenate([da[:, :fixed], da_error], axis=1).transpose(0, 2, 1)
        d_force = da + skew(v[:, :3]) @ dv[:, 3:] - skew(v[:, 3:]) @ dv[:, :3]
        return motion, np.concatenate([dv[:, :3], d_force], axis=1), R_imu_root

    def guesses(self, values: Values) -> Iterator[Values]:
        shared = values.shared.copy()
        motion, _, _ = self._motion(shared, derive=False)
        shared[self.time_column] = self._correlate(motion, shared[self.time_column])
        measured = values_at(self._stamps, self._signal.T, self._grid - shared[self.time_column])
        force = self._accelerometer.force(shared, measured[:, 3:])
        # Weighted so that a head's turns count about as much as gravity does.
        agreement = 30 * measured[:, :3].T @ motion[:, :3] + force.T @ motion[:, 3:] + np.eye(3)
        timed = Values(shared, values.nuisance)
        yield timed
        yield moved(
            self.rig, timed, self.stream.sensor, invert(transform(nearest_rotation(agreement), np.zeros(3)))
        )

    def _correlate(self, motion: Array, guess: float) -> float:
        """Return the time offset at which some rotation best maps the predicted signal on the measured."""
        axes = slice(self._first_axis, self._first_axis + 3)
        predicted = motion[:, axes] - motion[:, axes].mean(axis=0)
        if not self._reach or predicted.std() < 0.01:
            return guess
        candidates = guess + np.linspace(-self._reach, self._reach, 81)
        nearest = np.searchsorted(self._stamps, self._grid - candidates[:, None]).clip(
            0, len(self._stamps) - 1
        )
        singular_values = np.linalg.svd(predicted.T @ self._signal[:, axes][nearest], compute_uv=False)
        return float(candidates[singular_values.sum(axis=1).argmax()])

    @property
    def unfelt_twists(self) -> Array:
        """Any shift of the whole robot, and its turns about gravity; all turns, if gravity is estimated."""
        config = self.rig.config
        is_free = "gravity" in config.imus[self.stream.sensor].estimate
        axes = np.eye(3) if is_free else np.array([config.gravity])
        return np.vstack([np.eye(6)[3:], np.hstack([axes, 0 * axes])])

    def fault(self, series: Series) -> Finding | None:
        rig, imu = self.rig, self.stream.sensor
        if len(self.nuisance_columns):
            problem = f"imus.{imu} moves with a joint that has no readings"
            raise InputError(rig.config.path, problem, "Remove the IMU, or record the robot at rest.")
        gain = self._gyro_gain(Values(rig.parameters.initial, np.zeros((1, 0))))
        if 0.5 < gain < 2:
            return accelerometer_fault(rig, imu, series.values[:, 3:])
        cause = "it reports in °/s" if 40 < gain < 80 else "its unit or its frame is wrong"
        return Finding(
            code="gyro_unit",
            severity="fail",
            problem=f"IMU '{imu}' turns {gain:.3g} times as fast as its joints: {cause}.",
            cure="Have it send rad/s.",
            subjects=(imu,),
            figures={"gain": gain},
        )

    def _gyro_gain(self, values: Values) -> float:
        """Return how much stronger the measured turning is than the predicted; 1 if there is too little."""
        predicted = self._rows(self._motion(values.shared, derive=False)[0][:, :3])
        strength = float(np.sqrt(predicted.var(axis=0).sum()))
        if self._first_axis or strength < 0.05:
            return 1.0
        return float(np.sqrt(self.measured[:, :3].var(axis=0).sum())) / strength


def _running_sums(twists: Array) -> Array:
    """Return the sums (n, k + 1, 6) of the first 0 to k twists (n, k, 6). np.cumsum is slow over so few."""
    count, joints, _ = twists.shape
    sums = np.zeros((count, joints + 1, 6), order="F")
    for joint in range(joints):
        sums[:, joint + 1] = sums[:, joint] + twists[:, joint]
    return sums


def _bracket(a: Array, b: Array) -> Array:
    """Return the spatial cross product of twists (..., 6)."""
    linear = cross(a[..., :3], b[..., 3:]) + cross(a[..., 3:], b[..., :3])
    return np.concatenate([cross(a[..., :3], b[..., :3]), linear], axis=-1)

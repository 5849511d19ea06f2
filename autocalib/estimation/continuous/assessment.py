"""What a free rig's fit is worth: each value's σ and status, and the error on what was held out.

σ is the larger of two. One is √H⁻¹, which is right if the model is. The other is the scatter of what each few
seconds pull on the value, H⁻¹ Jᵢᵀ rᵢ, which also holds errors that last (Liang and Zeger's sandwich, 1986).

The fitted path has noise, which H mistakes for motion: a rig at rest would seem to show its time offset. So
that noise is added once more, and the information that this brings is what the noise gave in the first place
(Cook and Stefanski's simulation-extrapolation, 1994).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.estimation.assessment import Assessment, Residuals
from autocalib.estimation.continuous.fit import FreeFit, fit_free_rig, stated_noise
from autocalib.estimation.continuous.inertial import Readings
from autocalib.estimation.continuous.problem import EXTRINSIC, OF_ONE_RUN, FreeProblem
from autocalib.estimation.continuous.views import Views
from autocalib.estimation.observability import Estimate, Status
from autocalib.geometry import Array
from autocalib.measurements.imu.accelerometer import imu_columns, imu_quantities
from autocalib.measurements.measurement import Quantity
from autocalib.measurements.pixels import PIXELS
from autocalib.model.parameters import Parameter
from autocalib.model.priors import IMU_NOISE

_STRETCH, _FEWEST_STRETCHES = 2.0, 8  # s
_FOLD = 5  # one image and one reading in so many are held out
_FROM_NOISE = 0.3  # share of a value's information beyond which it is undetermined
_USELESS = 5  # tolerances
_STRICTER = 0.3  # of the tolerance that a robot's link has: odometry asks more of a lever arm
_ALWAYS_SHOWN = ("focal_length", "centre", "distortion", "time_offset")


def assess_free_rig(fit: FreeFit) -> Assessment:
    problem = fit.problem
    scales = [model.scales(r) for model, r in zip(fit.noise.streams, fit.residuals, strict=True)]
    streams = _residuals(fit)
    inliers = [~own.outliers for own in streams]
    is_held_out = [
        (own.image if isinstance(own, Views) else np.arange(len(own.t))) % _FOLD == 2
        for own in problem.streams
    ]
    kept = [own * ~held[:, None] for own, held in zip(scales, is_held_out, strict=True)]
    step, _ = problem.linearise(fit.state, fit.layout, fit.noise, kept).step()
    unseen = problem.residuals(fit.layout.moved(fit.state, step))
    seconds = 1 + max(int(own.postures.max()) for own in streams)
    return Assessment(
        estimates=_estimates(fit, scales),
        residuals=tuple(streams),
        posture_names=tuple(f"second {second}" for second in range(seconds)),
        errors={
            "before": _rms(streams, [own.before for own in streams], inliers),
            "fitted": _rms(streams, fit.residuals, inliers),
            "held_out": _rms(streams, unseen, [a & b for a, b in zip(is_held_out, inliers, strict=True)]),
            "held_out_all_rows": _rms(streams, unseen, is_held_out),
        },
        hands=(),
        repeatability={},
        projection_sigma={},
        terms=(),
    )


def score(problem: FreeProblem) -> dict[str, float]:
    """Return the RMS errors of all rows, with only the path, the points, the biases and gravity fitted."""
    items = problem.rig.parameters.items
    free = np.array([place for place in problem.free if items[place].term in OF_ONE_RUN])
    fit = fit_free_rig(replace(problem, free=free), lambda _: None)
    return _rms(_residuals(fit), fit.residuals, [np.ones(len(own), bool) for own in fit.residuals])


def _residuals(fit: FreeFit) -> list[Residuals]:
    """The errors before are those of the config's values on the fitted path."""
    problem, state = fit.problem, fit.state
    guesses = problem.rig.parameters.initial.copy()
    guesses[problem.gravity_places] = state.shared[problem.gravity_places]
    before = problem.residuals(replace(state, shared=guesses, walks=0 * state.walks))
    start = min(own.t[0] for own in problem.streams)
    return [
        Residuals(
            stream=own.stream,
            quantities=_quantities(own),
            t=own.t,
            postures=(own.t - start).astype(int),
            measured=own.pixels if isinstance(own, Views) else own.values,
            before=first,
            fitted=residual,
            held_out=None,
            outliers=model.outliers(residual),
            held_out_outliers=model.outliers(residual),
            sigma=model.sigma,
            redundancy=model.redundancy,
        )
        for own, model, residual, first in zip(
            problem.streams, fit.noise.streams, fit.residuals, before, strict=True
        )
    ]


def _quantities(stream: Views | Readings) -> tuple[tuple[Quantity, slice], ...]:
    if isinstance(stream, Views):
        return ((PIXELS.quantities[0], slice(0, 2)),)
    gyro, accel = imu_quantities(has_gyro=True, noise_per_axis=False)
    return (gyro, slice(0, 3)), (accel, slice(3, 6))


def _rms(streams: Sequence[Residuals], errors: Sequence[Array], kept: Sequence[Array]) -> dict[str, float]:
    squares: dict[str, list[Array]] = {}
    for own, error, rows in zip(streams, errors, kept, strict=True):
        for quantity, axes in own.quantities:
            squares.setdefault(f"{quantity.name}_rms", []).append(np.sum(error[rows, axes] ** 2, axis=1))
    joined = {name: np.concatenate(parts) for name, parts in squares.items()}
    return {name: float(np.sqrt(rows.mean())) for name, rows in joined.items() if len(rows)}


def _estimates(fit: FreeFit, scales: Sequence[Array]) -> dict[str, Estimate]:
    problem, layout, state = fit.problem, fit.layout, fit.state
    # What is reported is linear in the unknowns: each free value, and for a bias also the mean of its walk.
    reported = np.zeros((layout.size + 3 * len(state.landmarks), len(layout.free)))
    reported[layout.band : layout.size] = np.eye(len(layout.free))
    values = state.shared.copy()
    for imu in problem.imus:
        places = imu_columns(problem.rig, imu.stream.sensor, "gyro_bias", "accel_bias")
        units = np.repeat([1, problem.rig.config.imus[imu.stream.sensor].accel_scale], 3)
        reported[layout.walks[:, imu.number], layout.shared[places] - layout.band] = units / len(state.walks)
        values[places] += units * state.walks[:, imu.number].mean(axis=0)
    influence = fit.equations.solve(reported)
    variances = np.sum(reported * influence, axis=0)
    from_noise = _share_from_noise(fit, scales)
    sigmas = np.sqrt(np.maximum(variances, _sandwich(fit, influence)) / (1 - np.minimum(from_noise, 0.99)))

    estimates = {}
    for place, p in enumerate(problem.rig.parameters.items):
        at = layout.shared[place] - layout.band
        if p.estimated and at >= 0:
            status = _status(p, sigmas[at], from_noise[at])
            estimates[p.name] = Estimate(float(values[place]), float(sigmas[at]), status, p.unit, p.initial)
        elif p.estimated or p.term in _ALWAYS_SHOWN:
            estimates[p.name] = Estimate(p.initial, 0.0, "fixed", p.unit, p.initial)
    for name in problem.rig.config.imus:  # all feel the one gravity
        for own, first in zip(imu_columns(problem.rig, name, "gravity"), problem.gravity_places, strict=True):
            names = problem.rig.parameters.names
            if names[own] in estimates and names[first] in estimates:
                estimates[names[own]] = estimates[names[first]]
    return estimates | _noise_estimates(fit)


def _status(p: Parameter, sigma: float, from_noise: float) -> Status:
    tolerance = _STRICTER * p.tolerance if p.term in EXTRINSIC else p.tolerance
    if from_noise > _FROM_NOISE or sigma > min(0.9 * p.prior, _USELESS * tolerance):
        return "undetermined"
    return "weak" if sigma > min(tolerance, 0.5 * p.prior) else "estimated"


def _sandwich(fit: FreeFit, influence: Array) -> Array:
    streams = fit.problem.streams
    times = [own.t + own.delay(fit.state.shared) for own in streams]
    first, last = fit.state.walk_times[[0, -1]]
    count = max(_FEWEST_STRETCHES, int((last - first) / _STRETCH))
    pulls = np.zeros((count, influence.shape[1]))
    for index, t in enumerate(times):
        residual = fit.equations.rows[index].residual
        stretch = np.clip(((t - first) / (last - first) * count).astype(int), 0, count - 1)
        pull = fit.equations.effect(index, influence) * residual.reshape(-1, 1)
        np.add.at(pulls, stretch.repeat(residual.shape[1]), pull)
    return np.asarray(count * pulls.var(axis=0, ddof=1))


def _share_from_noise(fit: FreeFit, scales: Sequence[Array]) -> Array:
    """Return the share of each free value's information that comes from the path's noise."""
    rng, equations, layout = np.random.default_rng(0), fit.equations, fit.layout
    draws = [rng.normal(size=(own.residual.size, 1)) for own in equations.rows]
    error = equations.solve(equations.gradient(draws), hold_shared=True)[:, 0]
    error[layout.size :] = 0
    variances = [
        fit.problem.linearise(
            layout.moved(fit.state, sign * error), layout, fit.noise, scales
        ).shared_covariance
        for sign in (1, -1)
    ]
    gain = np.mean([equations.shared_covariance.diagonal() / own.diagonal() for own in variances], axis=0)
    return np.asarray(np.clip(gain - 1, 0, 1))


def _noise_estimates(fit: FreeFit) -> dict[str, Estimate]:
    """Return each IMU's noise as the fit used it. It is a weight rather than a result, so it has no σ."""
    problem, estimates = fit.problem, {}
    models = fit.noise.streams[len(problem.views) :]
    for imu, model, walks, stated in zip(
        problem.imus, models, fit.noise.random_walks, stated_noise(problem), strict=True
    ):
        levels = [*(model.sigma[[0, 3]] * np.sqrt(imu.period)), *walks]
        for (key, (unit, usual)), level, given in zip(IMU_NOISE.items(), levels, stated, strict=True):
            initial = usual if np.isnan(given) else float(given)
            estimates[f"{imu.stream.sensor}.{key}"] = Estimate(float(level), 0.0, "fixed", unit, initial)
    return estimates

"""Gauss-Newton on a free rig, with the noise learnt on the way.

Each noise level is set so that its rows' squares sum to their redundancy, trace(I − J H⁻¹ Jᵀ). That trace is
what remains of a few draws of pure noise after they are fitted. Sources: Förstner's variance component
estimation (1979); Hutchinson's estimator of a trace (1989).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.continuous.alignment import Alignment
from autocalib.estimation.continuous.normal_equations import NormalEquations
from autocalib.estimation.continuous.problem import FreeProblem, Noise
from autocalib.estimation.continuous.start import first_guess, with_angles, with_triangulated
from autocalib.estimation.continuous.state import Layout, State
from autocalib.estimation.continuous.views import Views
from autocalib.estimation.noise import NoiseModel
from autocalib.geometry import Array
from autocalib.model.priors import IMU_NOISE

_ROUGH_IMU = np.repeat([0.005, 0.05], 3)  # rad/s and m/s², until the residuals tell
_LEAST_IMU, _LEAST_PIXEL = np.array([1e-5, 1e-4]), 0.02
_MEDIAN_LENGTH = 1.177  # of a two-dimensional error, in σ
_ROUGH_PERIOD = 0.19  # s between the images of the rough fit
_ROUGH_TERMS = ("position", "rotation", "time_offset", "gravity", "gyro_bias", "accel_bias", "focal_length")
_ROUGH_STEPS, _MOST_STEPS, _NOISE_STEPS = 15, 30, 10
_SETTLED = 0.1  # σ, for a value's step; and the share by which a noise level may still change
_LASTING = 1.0  # s
_PROBES = 8
_HALVINGS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeFit:
    """A problem's solution. `equations` are those of the last step, and `residuals` the streams' after it."""

    problem: FreeProblem
    alignments: dict[str, Alignment]
    state: State
    layout: Layout
    noise: Noise
    equations: NormalEquations
    residuals: Sequence[Array]
    converged: bool


def fit_free_rig(problem: FreeProblem, progress: Callable[[float], None]) -> FreeFit:
    start = first_guess(problem)
    problem = start.problem
    state = _rough_fit(problem, start.state)
    layout, residuals = Layout(state, problem.free), problem.residuals(state)
    noise, converged = _rough_noise(problem, residuals), False
    for count in range(min(_MOST_STEPS, problem.rig.config.solver.max_iterations)):
        progress(1 - 0.75 ** (count + 1))
        equations = problem.linearise(state, layout, noise)
        step, _ = equations.step()
        state, residuals, share = _descend(problem, state, layout, noise, residuals, step)
        learnt = _learnt_noise(problem, state, noise, equations, residuals) if count < _NOISE_STEPS else noise
        change = np.abs(np.log(_levels(learnt) / _levels(noise))).max()
        sigmas = np.abs(step[layout.band : layout.size]) / np.sqrt(equations.shared_covariance.diagonal())
        # Where no part of a step under 1σ helps, the rest is the robust loss's roughness.
        converged = change < _SETTLED and sigmas.max() < (_SETTLED if share == 1 else 1)
        if converged or (not share and change < _SETTLED):
            break
        noise = learnt
    return FreeFit(
        problem=problem,
        alignments=start.alignments,
        state=state,
        layout=layout,
        noise=noise,
        equations=equations,
        residuals=residuals,
        converged=bool(converged or sigmas.max() < 3 * _SETTLED),
    )


def _rough_fit(whole: FreeProblem, state: State) -> State:
    """Bring the path and the poses near, on a few images of the cameras whose place on the rig is known."""
    problem = replace(whole, views=[thinned(own, _ROUGH_PERIOD) for own in whole.views if not own.has_angles])
    items = problem.rig.parameters.items
    layout = Layout(state, np.array([place for place in problem.free if items[place].term in _ROUGH_TERMS]))
    focal_length = float(problem.rig.lenses[problem.views[0].stream.sensor].K[0, 0])
    ray_noise = 0.02
    for _ in range(_ROUGH_STEPS):
        state = with_triangulated(problem, state, ray_noise)
        residuals = problem.residuals(state)
        noise = _rough_noise(problem, residuals)
        step, gain = problem.linearise(state, layout, noise).step()
        if len(state.landmarks):  # the points cannot follow a long step, so they are placed anew
            state = layout.moved(state, step)
        else:
            state, residuals, _ = _descend(problem, state, layout, noise, residuals, step)
        ray_noise = float(noise.streams[0].sigma[0]) / focal_length
        if gain < 0.1 * sum(own.size for own in residuals[: len(problem.views)]):
            break
    fixed = replace(whole, views=[own for own in whole.views if not own.has_angles])
    state = with_triangulated(fixed, state, ray_noise)
    if len(fixed.views) == len(whole.views):
        return state
    known = np.concatenate([np.zeros(0), *(own.point for own in fixed.views if own.point is not None)])
    for views in (own for own in whole.views if own.has_angles):
        shared = views if views.point is None else views.only(np.isin(views.point, known))
        state = with_angles(shared, state) if len(shared.t) else state
    return with_triangulated(whole, state, ray_noise)


def thinned(views: Views, period: float) -> Views:
    """Keep the first image in each `period` of the clock, so that synchronised cameras keep the same ones."""
    _, first = np.unique(np.floor(views.stamps / period), return_index=True)
    return views.only(np.isin(views.image, first))


def _descend(
    problem: FreeProblem, state: State, layout: Layout, noise: Noise, residuals: Sequence[Array], step: Array
) -> tuple[State, list[Array], float]:
    """Take as much of a step as lowers the cost. Return the state, its residuals, and that share."""
    cost = problem.cost(state, layout, noise, residuals)
    for share in 0.5 ** np.arange(_HALVINGS):
        tried = layout.moved(state, share * step)
        tried_residuals = problem.residuals(tried)
        if problem.cost(tried, layout, noise, tried_residuals) < cost:
            return tried, tried_residuals, float(share)
    return state, list(residuals), 0.0


def stated_noise(problem: FreeProblem) -> Array:
    """Return the config's values (I, 4) for `IMU_NOISE`, with NaN for those left to the data."""
    imus = (problem.rig.config.imus[own.stream.sensor] for own in problem.imus)
    return np.array([[getattr(imu, key) or np.nan for key in IMU_NOISE] for imu in imus])


def _usual_walks() -> Array:
    return np.array([usual for _, usual in IMU_NOISE.values()][2:])


def _rough_noise(problem: FreeProblem, residuals: Sequence[Array]) -> Noise:
    is_robust = problem.rig.config.solver.loss == "robust"
    medians = (np.median(np.linalg.norm(own, axis=1)) for own in residuals[: len(problem.views)])
    models = [NoiseModel(np.full(2, max(m / _MEDIAN_LENGTH, 0.2)), robust=is_robust) for m in medians]
    models += [NoiseModel(_ROUGH_IMU, robust=False) for _ in problem.imus]
    return Noise(streams=models, random_walks=np.tile(_usual_walks(), (len(problem.imus), 1)))


def _levels(noise: Noise) -> Array:
    return np.concatenate(
        [*(own.sigma * np.sqrt(own.redundancy) for own in noise.streams), np.sqrt(noise.random_walks.ravel())]
    )


def _learnt_noise(
    problem: FreeProblem, state: State, noise: Noise, equations: NormalEquations, residuals: Sequence[Array]
) -> Noise:
    rng = np.random.default_rng(0)
    draws = [2.0 * rng.integers(0, 2, (own.residual.size, _PROBES), np.int8) - 1 for own in equations.rows]
    fitted = equations.solve(equations.gradient(draws))

    def redundancy(index: int) -> Array:
        left = draws[index] - equations.effect(index, fitted)
        return np.asarray(
            np.einsum("nk,nk->n", left, left).reshape(equations.rows[index].residual.shape) / _PROBES
        )

    config, stated = problem.rig.config, stated_noise(problem)
    models, walks = [], []
    for index, (stream, model, residual) in enumerate(
        zip(problem.streams, noise.streams, residuals, strict=True)
    ):
        weights = model.weights(residual)[:, None]
        squares, freedom = (weights * residual**2).sum(axis=0), (weights * redundancy(index)).sum(axis=0)
        if isinstance(stream, Views):
            sigma = max(np.sqrt(squares.sum() / max(freedom.sum(), 1)), _LEAST_PIXEL)
            sigmas = np.full(2, config.cameras[stream.stream.sensor].noise or sigma)
            repeats = _repeats(stream, weights * residual)
        else:
            repeats = 1.0
            found = np.maximum(np.sqrt(_by_triad(squares) / np.maximum(_by_triad(freedom), 1)), _LEAST_IMU)
            given = stated[stream.number]
            sigmas = np.where(np.isnan(given[:2]), found, given[:2] / np.sqrt(stream.period)).repeat(3)
            steps = np.diff(state.walks[:, stream.number], axis=0)
            squares = _by_triad((steps**2).sum(axis=0)) / (state.walk_times[1] - state.walk_times[0])
            freedom = _by_triad(redundancy(len(residuals) + stream.number).sum(axis=0))
            # The usual walk counts as one observation: a short recording hardly shows it.
            found = np.sqrt((squares + _usual_walks() ** 2) / (freedom + 1))
            walks.append(np.where(np.isnan(given[2:]), found, given[2:]))
        models.append(NoiseModel(sigmas, repeats, robust=config.solver.loss == "robust"))
    return Noise(streams=models, random_walks=np.array(walks))


def _repeats(views: Views, residual: Array) -> float:
    """Return how many rows are worth one: a lens's or a print's error at one point lasts from image to image.

    This is the design effect: the variance of a point's summed errors over a stretch, over that of lone rows.
    """
    stretch = (views.t / _LASTING).astype(int)
    _, group = np.unique(stretch * (views.identity.max() + 1) + views.identity, return_inverse=True)
    sums = np.array([np.bincount(group, axis) for axis in residual.T])
    return max(1.0, float(np.sum(sums**2) / max(np.sum(residual**2), 1e-300)))


def _by_triad(values: Array) -> Array:
    return np.asarray(values.reshape(2, 3).sum(axis=1))

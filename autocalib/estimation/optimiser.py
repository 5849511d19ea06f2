"""Levenberg-Marquardt with a robust loss, Gaussian priors and noise levels that follow the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.linear import Linear, evaluate_all, inverse_root, invert_information, linearise
from autocalib.estimation.noise import Noise, estimate_noise
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.sensors.measurement import Evaluation
from autocalib.sensors.parameters import Values

_FASTEST_TIGHTENING = 5.0  # of σ in one step: rows must not be set aside before the fit could reach them
_CATCH_UPS = 3
_NOISE_ROUNDS = 30  # after these the noise levels stay, so that the search cannot circle


@dataclass(frozen=True, eq=False)
class Options:
    """What to fit, and how far.

    `prior` (F, F) is the precision about the first guess; by default the parameters' own. `noises` fixes the
    noise levels. Rows of the groups `held_out` only move their own samples' unknowns. The search stops when a
    step is shorter than `tolerance` σ.
    """

    free: Array
    prior: Array | None = None
    noises: Sequence[Noise] | None = None
    held_out: Array | None = None
    tolerance: float = 0.03
    max_iterations: int | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """Where the search ended. `linear` and `evaluations` are taken there."""

    values: Values
    noises: Sequence[Noise]
    evaluations: Sequence[Evaluation]
    linear: Linear
    prior: Array
    converged: bool
    iterations: int


def default_prior(problem: Problem, free: Array) -> Array:
    """Return the precision (F, F) of the parameters' own priors."""
    return np.diag(problem.rig.parameters.prior_sigma[free] ** -2.0)


def optimise(problem: Problem, start: Values | Fit, options: Options) -> Fit:
    """Minimise the robust cost, from given values or from where another fit ended."""
    free, initial = options.free, problem.rig.parameters.initial[options.free]
    prior = default_prior(problem, free) if options.prior is None else options.prior
    values = start.values if isinstance(start, Fit) else start
    evaluations = start.evaluations if isinstance(start, Fit) else evaluate_all(problem, values, derive=True)
    noises = options.noises or (
        start.noises if isinstance(start, Fit) else _noises(problem, evaluations, None)
    )
    held_out = np.zeros(len(problem.group_names), bool)
    held_out[[] if options.held_out is None else options.held_out] = True

    def cost(at: Values, found: Sequence[Evaluation]) -> float:
        departure = at.shared[free] - initial
        rows = zip(found, noises, problem.groups, strict=True)
        total = sum(noise.costs(one.residual)[~held_out[groups]].sum() for one, noise, groups in rows)
        return float(total + departure @ prior @ departure)

    damping, converged, iteration = 0.0, False, 0
    noise_settled = options.noises is not None
    while True:
        linear = linearise(problem, evaluations, noises, free)
        J, residual, H = linear.jacobian, linear.residual, linear.information + prior
        if held_out.any():
            unused = held_out[linear.groups]
            residual, H = residual * ~unused, H - J[unused].T @ J[unused]
        gradient = J.T @ residual + prior @ (values.shared[free] - initial)
        W = inverse_root(H)
        remaining = np.sum((W.T @ gradient) ** 2) + _local_gain(evaluations, linear) / len(
            problem.sample_times
        )
        converged = converged or (remaining < options.tolerance**2 and noise_settled)
        if converged or iteration >= (options.max_iterations or problem.rig.config.solver.max_iterations):
            return Fit(values, noises, evaluations, linear, prior, converged, iteration)
        iteration += 1

        before = cost(values, evaluations)
        while True:
            step = -invert_information(H + damping * np.diag(np.diag(H))) @ gradient
            shared = values.shared.copy()
            shared[free] += step
            trial = Values(
                shared, values.local + linear.local_step / (1 + damping) - linear.local_response @ step
            )
            with np.errstate(all="ignore"):  # a wild step may overflow; its cost then refuses it
                found = evaluate_all(problem, trial, derive=True)
                # A sample's own unknowns follow the shared ones along a curve, which one step cuts short.
                for _ in range(_CATCH_UPS if trial.local.size else 0):
                    if not before + 1e-6 < cost(trial, found) < np.inf:
                        break
                    catch_up = linearise(problem, found, noises, np.zeros(0, int)).local_step
                    trial = Values(shared, trial.local + catch_up)
                    found = evaluate_all(problem, trial, derive=True)
                gain = before - cost(trial, found)
            if gain >= -1e-6:
                values, evaluations = trial, found
                if gain < -0.25 * step @ (2 * gradient + H @ step):  # it overshot the valley's floor
                    damping = max(damping * 3, 1e-7)
                else:
                    damping = damping / 10 if damping > 1e-9 else 0.0
                converged = bool(noise_settled and remaining < 1 and gain < options.tolerance**2)
                break
            damping = max(damping * 10, 1e-7)
            if damping > 1e4:  # no step helps: a minimum, to the precision that the arithmetic has
                converged = bool(remaining < 1)
                return Fit(values, noises, evaluations, linear, prior, converged, iteration)

        if options.noises is None and iteration <= _NOISE_ROUNDS:
            leverage = np.einsum("rf,rf->r", *(J @ W,) * 2) + linear.local_leverage
            noises, change = _eased(noises, _noises(problem, evaluations, linear.split(leverage)))
            noise_settled = change < max(options.tolerance, 0.02) or iteration == _NOISE_ROUNDS


def _local_gain(evaluations: Sequence[Evaluation], linear: Linear) -> float:
    """Return by how much the samples' own unknowns could still lower the cost."""
    if not linear.local_step.size:
        return 0.0
    whole = np.concatenate([evaluation.residual.ravel() for evaluation in evaluations]) * linear.scales
    return float(np.sum((whole - linear.residual) ** 2))


def _noises(
    problem: Problem, evaluations: Sequence[Evaluation], leverages: Sequence[Array] | None
) -> list[Noise]:
    return [
        estimate_noise(
            measurement, evaluations[i].residual, problem.groups[i], leverages[i] if leverages else None
        )
        for i, measurement in enumerate(problem.measurements)
    ]


def _eased(old: Sequence[Noise], new: Sequence[Noise]) -> tuple[list[Noise], float]:
    """Return the new noise levels, tightened no faster than is safe, and the largest relative change."""
    pairs = list(zip(old, new, strict=True))
    eased = [replace(b, sigma=np.maximum(b.sigma, a.sigma / _FASTEST_TIGHTENING)) for a, b in pairs]
    ratios = [b.sigma / a.sigma * np.sqrt(b.redundancy / a.redundancy) for a, b in pairs]
    return eased, float(np.abs(np.log(np.concatenate(ratios))).max())

"""Levenberg-Marquardt with a robust loss, Gaussian priors and noise levels that follow the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.linear import Linear, evaluate_all, inverse_root, linearise
from autocalib.estimation.noise import NoiseModel, estimate_noise
from autocalib.estimation.problem import Problem
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation
from autocalib.model.parameters import Values

_FASTEST_TIGHTENING = 5.0  # of σ in one step: rows must not be set aside before the fit could reach them
_CATCH_UPS = 3
_ROUNDING = 1e-6  # of the cost
_NOISE_ROUNDS = 30  # after these the noise levels stay, so that the search cannot circle


@dataclass(frozen=True, eq=False)
class FitOptions:
    """What to fit, and how far.

    `prior` (F, F) is the precision about the first guess; by default the parameters' own. `noises` fixes the
    noise levels. Rows of the groups `held_out` only move their own samples' unknowns. The search stops when a
    step is shorter than `tolerance` σ.
    """

    free: Array
    prior: Array | None = None
    noises: Sequence[NoiseModel] | None = None
    held_out: Array | None = None
    tolerance: float = 0.1
    max_iterations: int | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """Where the search ended. `linear` and `evaluations` are taken there."""

    values: Values
    noises: Sequence[NoiseModel]
    evaluations: Sequence[Evaluation]
    linear: Linear
    prior: Array
    converged: bool
    iterations: int


def default_prior(problem: Problem, free: Array) -> Array:
    """Return the precision (F, F) of the parameters' own priors."""
    return np.diag(problem.rig.parameters.prior_sigma[free] ** -2.0)


def optimise(problem: Problem, start: Values | Fit, options: FitOptions) -> Fit:
    """Minimise the robust cost, from given values or from where another fit ended."""
    search = _Search(problem, start, options)
    most = options.max_iterations or problem.rig.config.solver.max_iterations
    noise_settled, is_flat, iteration = options.noises is not None, False, 0
    while True:
        linear = linearise(problem, search.evaluations, search.noises, options.free)
        H, gradient = search.normal_equations(linear)
        W = inverse_root(H)
        remaining = np.sum((W.T @ gradient) ** 2) + _nuisance_gain(search.evaluations, linear)
        converged = is_flat or bool(noise_settled and remaining < options.tolerance**2)
        gain = None if converged or iteration == most else search.step(linear, H, W, gradient)
        if gain is None:
            # Where no step helps, this is a minimum to the precision that the arithmetic has.
            converged = converged or bool(iteration < most and remaining < 1)
            return Fit(
                search.values, search.noises, search.evaluations, linear, search.prior, converged, iteration
            )
        iteration += 1
        is_flat = bool(noise_settled and remaining < 1 and gain < options.tolerance**2)
        if options.noises is None and iteration <= _NOISE_ROUNDS:
            leverage = np.einsum("rf,rf->r", *(linear.jacobian @ W,) * 2) + linear.nuisance_leverage
            search.noises, change = _eased(
                search.noises, _noises(problem, search.evaluations, linear.split(leverage))
            )
            noise_settled = change < options.tolerance / 3 or iteration == _NOISE_ROUNDS


class _Search:
    """The best point so far, and the damping of the next step from it."""

    def __init__(self, problem: Problem, start: Values | Fit, options: FitOptions) -> None:
        self.problem, self.free = problem, options.free
        self.prior = default_prior(problem, self.free) if options.prior is None else options.prior
        if isinstance(start, Fit):
            self.values, self.evaluations = start.values, start.evaluations
            self.noises = options.noises or start.noises
        else:
            self.values, self.evaluations = start, evaluate_all(problem, start, derive=True)
            self.noises = options.noises or _noises(problem, self.evaluations, None)
        self.held_out = np.zeros(len(problem.group_names), bool)
        self.held_out[[] if options.held_out is None else options.held_out] = True
        self.damping = 0.0

    def _departure(self, values: Values) -> Array:
        return np.asarray((values.shared - self.problem.rig.parameters.initial)[self.free])

    def _cost(self, values: Values, evaluations: Sequence[Evaluation]) -> float:
        rows = zip(evaluations, self.noises, self.problem.groups, strict=True)
        total = sum(noise.costs(one.residual)[~self.held_out[groups]].sum() for one, noise, groups in rows)
        return float(total + self._departure(values) @ self.prior @ self._departure(values))

    def normal_equations(self, linear: Linear) -> tuple[Array, Array]:
        """Return half the cost's Gauss-Newton Hessian (F, F) and half its gradient (F,)."""
        J, residual, H = linear.jacobian, linear.residual, linear.information + self.prior
        if self.held_out.any():
            unused = self.held_out[linear.groups]
            residual, H = residual * ~unused, H - J[unused].T @ J[unused]
        return H, J.T @ residual + self.prior @ self._departure(self.values)

    def step(self, linear: Linear, H: Array, W: Array, gradient: Array) -> float | None:
        """Move downhill and return by how much the cost fell, or None if no step lowers it. W Wᵀ = H⁻¹."""
        before = self._cost(self.values, self.evaluations)
        while self.damping <= 1e4:
            root = inverse_root(H + self.damping * np.diag(np.diag(H))) if self.damping else W
            step = -root @ (root.T @ gradient)
            shared = self.values.shared.copy()
            shared[self.free] += step
            nuisance = (
                self.values.nuisance
                + linear.nuisance_step / (1 + self.damping)
                - linear.nuisance_response @ step
            )
            with np.errstate(all="ignore"):  # a wild step may overflow; its cost then refuses it
                values, evaluations, cost = self._try(Values(shared, nuisance), before)
            if cost <= before + _ROUNDING:
                self.values, self.evaluations = values, evaluations
                if before - cost < -0.25 * step @ (2 * gradient + H @ step):  # it overshot the valley's floor
                    self.damping = max(self.damping * 3, 1e-7)
                else:
                    self.damping = self.damping / 10 if self.damping > 1e-9 else 0.0
                return before - cost
            self.damping = max(self.damping * 10, 1e-7)
        return None

    def _try(self, values: Values, to_beat: float) -> tuple[Values, Sequence[Evaluation], float]:
        # A sample's nuisance parameters follow the shared ones along a curve, which one step cuts short.
        catch_ups = _CATCH_UPS if values.nuisance.size else 0
        while True:
            evaluations = evaluate_all(self.problem, values, derive=True)
            cost = self._cost(values, evaluations)
            if not (catch_ups and to_beat + _ROUNDING < cost < np.inf):
                return values, evaluations, cost
            catch_up = linearise(self.problem, evaluations, self.noises, np.zeros(0, int)).nuisance_step
            values, catch_ups = Values(values.shared, values.nuisance + catch_up), catch_ups - 1


def _nuisance_gain(evaluations: Sequence[Evaluation], linear: Linear) -> float:
    """Return by how much the nuisance parameters could still lower the cost, for each sample."""
    if not linear.nuisance_step.size:
        return 0.0
    whole = np.concatenate([evaluation.residual.ravel() for evaluation in evaluations]) * linear.scales
    return float(np.sum((whole - linear.residual) ** 2)) / len(linear.nuisance_step)


def _noises(
    problem: Problem, evaluations: Sequence[Evaluation], leverages: Sequence[Array] | None
) -> list[NoiseModel]:
    return [
        estimate_noise(
            measurement, evaluations[i].residual, problem.groups[i], leverages[i] if leverages else None
        )
        for i, measurement in enumerate(problem.measurements)
    ]


def _eased(old: Sequence[NoiseModel], new: Sequence[NoiseModel]) -> tuple[list[NoiseModel], float]:
    """Return the new noise levels, tightened no faster than is safe, and the largest relative change."""
    pairs = list(zip(old, new, strict=True))
    eased = [replace(b, sigma=np.maximum(b.sigma, a.sigma / _FASTEST_TIGHTENING)) for a, b in pairs]
    ratios = [b.sigma / a.sigma * np.sqrt(b.redundancy / a.redundancy) for a, b in pairs]
    return eased, float(np.abs(np.log(np.concatenate(ratios))).max())

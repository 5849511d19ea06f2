"""Levenberg-Marquardt with a robust loss, Gaussian priors, and variances that follow the residuals.

It minimises, over the shared values x, the posture effects u and the nuisance parameters n,

    Σ ρ(|r(x, u, n)|² / σ²) + Σ ρ(u² / σᵤ²) + (x − x₀)ᵀ Λ (x − x₀)

Each step eliminates n (see `linear`) and u (see `mixed`), and solves (H + λ diag H) δ = −g for x. Between
steps σ is estimated from the residuals, and σᵤ and Λ are learnt (see `variances`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.linear import Linear, evaluate_all, inverse_root, linearise
from autocalib.estimation.mixed import Marginal, MixedModel, Posterior
from autocalib.estimation.noise import NoiseModel, estimate_noise
from autocalib.estimation.problem import Problem
from autocalib.estimation.variances import Variances, learn
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation, Observation
from autocalib.model.parameters import Values

_FASTEST_TIGHTENING = 5.0  # of σ in one step: rows must not be set aside before the fit could reach them
_CATCH_UPS = 3
_ROUNDING = 1e-6  # of the cost
_NOISE_ROUNDS = 30  # after these the variances stay, so that the search cannot circle
_LEARNING_ROUNDS = 12  # in one step
_MOST_DAMPING = 1e4


@dataclass(frozen=True, eq=False)
class FitOptions:
    """What to fit, and how far.

    `noises` fixes the noise levels. `variances` are the priors, by default the typical ones or those of the
    fit that is continued; with `learns` they are only a start. `pin` (F, F) is a further precision about the
    first guess. The search stops when a step is shorter than `tolerance` σ; or one step earlier, where the
    caller `ends_by_a_step` of the linear model.
    """

    free: Array
    noises: Sequence[NoiseModel] | None = None
    variances: Variances | None = None
    learns: bool = False
    pin: Array | None = None
    tolerance: float = 0.1
    ends_by_a_step: bool = False
    max_iterations: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Where the search ended. The `evaluations` and the `marginal` model are taken there."""

    values: Values
    noises: Sequence[NoiseModel]
    variances: Variances
    evaluations: Sequence[Evaluation]
    marginal: Marginal
    prior: Array
    converged: bool
    iterations: int

    @property
    def linear(self) -> Linear:
        """The linearised rows."""
        return self.marginal.model.linear

    @property
    def free(self) -> Array:
        """The places (F,) of the values that were fitted."""
        return self.linear.free

    def outliers(self, problem: Problem) -> list[Array]:
        """Return for each measurement the rows (N,) that were set aside, alone or with their joints."""
        effects = self.linear.effects
        is_freed = self.variances.freed(effects) if effects.size else effects > 0
        return [
            noise.outliers(found.residual) | np.any(is_freed.take(m.effect_cells[m.instant_of]), axis=1)
            for m, found, noise in zip(problem.measurements, self.evaluations, self.noises, strict=True)
        ]


def optimise(problem: Problem, start: Values | Fit, options: FitOptions) -> Fit:
    """Minimise the robust cost, from given values or from where another fit ended."""
    search = _Search(problem, start, options)
    most = options.max_iterations or problem.rig.config.solver.max_iterations
    is_settled, is_flat, iteration, remaining = options.noises is not None, False, 0, 0.0
    while True:
        marginal, posterior = search.solve(learns=options.learns and iteration < _NOISE_ROUNDS)
        before, remaining = remaining, search.remaining(marginal, posterior)
        # Steps shrink about geometrically, so the last two foretell what one more would leave.
        is_ahead = options.ends_by_a_step and remaining < min(before, 1)
        left = remaining * (remaining / before if is_ahead else 1)
        converged = is_flat or (is_settled and left < options.tolerance**2)
        gain = None if converged or iteration == most else search.step(marginal, posterior)
        if gain is None:
            break
        iteration += 1
        is_flat = is_settled and remaining < 1 and gain < options.tolerance**2
        if options.noises is None and iteration <= _NOISE_ROUNDS:
            change = search.follow_residuals(marginal, posterior)
            is_settled = change < options.tolerance / 3 or iteration == _NOISE_ROUNDS
        del marginal  # so that the next one can take its memory
    return Fit(
        values=search.values,
        noises=search.noises,
        variances=search.variances,
        evaluations=search.evaluations,
        marginal=marginal,
        prior=search.prior,
        # Where no step helps, this is a minimum to the precision that the arithmetic has.
        converged=converged or (iteration < most and remaining < 1),
        iterations=iteration,
    )


class _Search:
    """The best point so far, and the damping of the next step from it."""

    def __init__(self, problem: Problem, start: Values | Fit, options: FitOptions) -> None:
        self.problem, self.options, self.free = problem, options, options.free
        if isinstance(start, Fit):
            self.values, self.evaluations = start.values, start.evaluations
            self.noises = options.noises or start.noises
            self.variances = options.variances or start.variances
        else:
            self.values, self.evaluations = start, evaluate_all(problem, start, derive=True)
            self.noises = options.noises or _first_noises(problem, start, self.evaluations)
            self.variances = options.variances or Variances.typical(problem)
        self.damping = 0.0

    @property
    def prior(self) -> Array:
        """The precision (F, F) about the first guess."""
        prior = self.variances.prior(self.free)
        return prior if self.options.pin is None else prior + self.options.pin

    def _departure(self, values: Values) -> Array:
        return np.asarray((values.shared - self.problem.rig.parameters.initial)[self.free])

    def _cost(self, values: Values, evaluations: Sequence[Evaluation]) -> float:
        departure = self._departure(values)
        cost = departure @ self.prior @ departure
        for found, noise in zip(evaluations, self.noises, strict=True):
            cost += noise.costs(found.residual).sum()
        if values.effects is not None:
            cost += self.variances.effect_cost(values.effects)
        return float(cost)

    def solve(self, *, learns: bool) -> tuple[Marginal, Posterior]:
        """Linearise at the best point, and solve for the Gauss-Newton step."""
        linear = linearise(self.problem, self.evaluations, self.noises, self.free, self.values.effects)
        model, departure = MixedModel(linear), self._departure(self.values)
        if learns:
            learnt = learn(model, self.variances, departure, _LEARNING_ROUNDS)
            self.variances = learnt.variances
            marginal = learnt.marginal
        else:
            marginal = self.variances.marginal(model, linear.effects)
        return marginal, marginal.posterior(self.prior, departure)

    def remaining(self, marginal: Marginal, posterior: Posterior) -> float:
        """Return by how much a step could lower the cost; of samples and postures, the mean one counts."""
        linear = marginal.model.linear
        remaining = -posterior.step @ posterior.gradient
        if linear.nuisance_response.size:
            whole = np.concatenate([found.residual.ravel() for found in self.evaluations]) * linear.scales
            remaining += np.sum((whole - linear.residual) ** 2) / len(linear.nuisance_response)
        if linear.effects.size:
            effect_step = marginal.effects(np.zeros(len(self.free))) - linear.effects
            remaining += np.sum((marginal.model.R @ effect_step[:, :, None]) ** 2) / len(effect_step)
        return float(remaining)

    def step(self, marginal: Marginal, posterior: Posterior) -> float | None:
        """Move downhill and return by how much the cost fell, or None if no step lowers it."""
        before = self._cost(self.values, self.evaluations)
        H, gradient = marginal.information + self.prior, posterior.gradient
        while self.damping <= _MOST_DAMPING:
            root = inverse_root(H + self.damping * np.diag(np.diag(H))) if self.damping else posterior.root
            step = -root @ (root.T @ gradient)
            values = stepped(self.values, marginal, step, 1 / (1 + self.damping))
            with np.errstate(all="ignore"):  # a wild step may overflow; its cost then refuses it
                values, evaluations, cost = self._try(values, before)
            if cost <= before + _ROUNDING:
                self.values, self.evaluations = values, evaluations
                promised = -step @ (2 * gradient + H @ step)
                if before - cost < 0.25 * promised:  # it overshot the valley's floor
                    self.damping = max(self.damping * 3, 1e-7)
                else:
                    self.damping = self.damping / 10 if self.damping > 1e-9 else 0.0
                return before - cost
            self.damping = max(self.damping * 10, 1e-7)
        return None

    def _try(self, values: Values, to_beat: float) -> tuple[Values, Sequence[Evaluation], float]:
        # Effects and nuisance parameters follow the shared values along a curve, which one step cuts short.
        catch_ups = _CATCH_UPS if values.nuisance.size or values.effects is not None else 0
        while True:
            evaluations = evaluate_all(self.problem, values, derive=True)
            cost = self._cost(values, evaluations)
            if not (catch_ups and to_beat + _ROUNDING < cost < np.inf):
                return values, evaluations, cost
            values, catch_ups = self._caught_up(values, evaluations), catch_ups - 1

    def _caught_up(self, values: Values, evaluations: Sequence[Evaluation]) -> Values:
        no_step = np.zeros(0)
        linear = linearise(self.problem, evaluations, self.noises, np.zeros(0, int), values.effects)
        effects = self.variances.marginal(MixedModel(linear), linear.effects).effects(no_step)
        nuisance = values.nuisance + linear.nuisance_step(no_step, effects - linear.effects)
        return Values(values.shared, nuisance, None if values.effects is None else effects)

    def follow_residuals(self, marginal: Marginal, posterior: Posterior) -> float:
        """Estimate the noise anew, tightening no faster than is safe. Return the largest relative change."""
        linear = marginal.model.linear
        leverages = linear.split(marginal.leverage(posterior.root) + linear.nuisance_leverage)
        rows = zip(self.problem.measurements, self.evaluations, self.problem.groups, leverages, strict=True)
        found = [estimate_noise(m, one.residual, groups, leverage) for m, one, groups, leverage in rows]
        pairs = list(zip(self.noises, found, strict=True))
        # One step reaches all of a signal's rows, since they err alike. Views may lie far apart.
        self.noises = [
            new if m.is_signal else replace(new, sigma=np.maximum(new.sigma, old.sigma / _FASTEST_TIGHTENING))
            for m, (old, new) in zip(self.problem.measurements, pairs, strict=True)
        ]
        ratios = [new.sigma / old.sigma * np.sqrt(new.redundancy / old.redundancy) for old, new in pairs]
        return float(np.abs(np.log(np.concatenate(ratios))).max())


def stepped(values: Values, marginal: Marginal, step: Array, share: float = 1.0) -> Values:
    """Take a step (F,). Effects and nuisance parameters follow it, and go a `share` of their own way."""
    linear = marginal.model.linear
    shared = values.shared.copy()
    shared[linear.free] += step
    in_place = marginal.effects(np.zeros(len(step)))
    effect_step = marginal.effects(step) - in_place + share * (in_place - linear.effects)
    nuisance = values.nuisance + linear.nuisance_step(step, effect_step, share)
    return Values(shared, nuisance, None if values.effects is None else linear.effects + effect_step)


def _first_noises(problem: Problem, start: Values, evaluations: Sequence[Evaluation]) -> list[NoiseModel]:
    noises = []
    for m, found, groups in zip(problem.measurements, evaluations, problem.groups, strict=True):
        rows = m.distinct_rows() if isinstance(m, Observation) else slice(None)
        noise = estimate_noise(m, found.residual, groups, None, rows)
        # What a posture's rows have in common is for its effects to explain, where it has any.
        has_effects = start.effects is not None and m.effect_cells.size > 0
        noises.append(replace(noise, redundancy=1.0) if has_effects else noise)
    return noises

"""Learning the σ of the joint terms and of the posture effects, on a linearised problem.

Each round solves the mixed model and takes one of MacKay's steps (see `scales`). An effect far beyond its σ,
as where something touched the robot, is set free by the robust loss and teaches nothing about that σ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.estimation.mixed import Marginal, MixedModel, Posterior
from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.problem import Problem
from autocalib.estimation.scales import Scales, effect_scales, term_scales
from autocalib.geometry import Array

_ROUNDS = 40
_SETTLED = 0.03  # relative change of any σ in one round
_LEAST_SHARE = 0.05
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Variances:
    """The priors of all shared values (P,), and of the posture effects (G, K) with their robust `loss`."""

    terms: Scales
    effects: Scales
    loss: NoiseModel

    @classmethod
    def typical(cls, problem: Problem) -> Variances:
        """Return the priors that hold before any data."""
        return cls(
            terms=term_scales(problem.rig.parameters),
            effects=effect_scales(problem.effects),
            loss=NoiseModel(np.ones(1), robust=problem.rig.config.solver.loss == "robust"),
        )

    def prior(self, free: Array) -> Array:
        """Return the precision (F, F) of some shared values."""
        return np.diag(self.terms.sigma[free] ** -2.0)

    def effect_weights(self, effects: Array) -> Array:
        """Return the robust weight (G, K) of each effect's prior."""
        return self.loss.weights((effects / self.effects.sigma).reshape(-1, 1)).reshape(effects.shape)

    def freed(self, effects: Array) -> Array:
        """Return which effects (G, K) lie so far out that their prior has mostly let go of them."""
        return self.loss.outliers((effects / self.effects.sigma).reshape(-1, 1)).reshape(effects.shape)

    def effect_cost(self, effects: Array) -> float:
        """Return the robust cost of effects (G, K)."""
        return float(self.loss.costs((effects / self.effects.sigma).reshape(-1, 1)).sum())

    def marginal(self, model: MixedModel, effects: Array) -> Marginal:
        """Integrate out a model's effects, weighted by their present estimates (G, K)."""
        if not effects.size:
            return model.marginal(effects)
        weights = np.maximum(self.effect_weights(effects), _LEAST_WEIGHT)
        return model.marginal(self.effects.sigma / np.sqrt(weights))


@dataclass(frozen=True, eq=False, kw_only=True)
class Learnt:
    """Where the learning ended, and the model solved with those variances."""

    variances: Variances
    marginal: Marginal
    posterior: Posterior

    def log_posterior(self, departure: Array) -> float:
        """Return what the learning maximises, less a constant: log p(rows | σ) + log p(σ)."""
        variances = self.variances
        prior = variances.prior(self.marginal.model.linear.free)
        of_prior = (np.log(np.diag(prior)).sum() - departure @ prior @ departure) / 2
        hyperpriors = variances.terms.log_hyperprior() + variances.effects.log_hyperprior()
        return float(self.marginal.log_evidence(prior, departure) + of_prior + hyperpriors)


def learn(model: MixedModel, variances: Variances, departure: Array, rounds: int = _ROUNDS) -> Learnt:
    """Maximise the marginal likelihood. `departure` (F,) is the values minus their priors' means."""
    free, effects = model.linear.free, model.linear.effects
    marginal, formed_with = variances.marginal(model, effects), variances.effects
    posterior = marginal.posterior(variances.prior(free), departure)
    for _ in range(rounds if variances.terms.members or effects.size else 0):
        terms = _updated_terms(variances.terms, free, departure, posterior)
        change, scales = terms.change_from(variances.terms), variances.effects
        # The effects cost far more than the terms, so they wait until those have slowed down.
        if effects.size and change < 10 * _SETTLED:
            effects = marginal.effects(posterior.step)
            scales = _updated_effects(variances, effects, marginal.determined(posterior.root))
            change = max(change, scales.change_from(variances.effects))
        if change < _SETTLED:
            break
        variances = Variances(terms=terms, effects=scales, loss=variances.loss)
        if scales is not formed_with:
            marginal, formed_with = variances.marginal(model, effects), scales
        posterior = marginal.posterior(variances.prior(free), departure)
    return Learnt(variances=variances, marginal=marginal, posterior=posterior)


def _updated_effects(variances: Variances, effects: Array, determined: Array) -> Scales:
    """Each effect is judged by the others' σ, or among few postures a wild one would hide in its own."""
    scales = variances.effects
    own_share = variances.effect_weights(effects) * (effects / scales.sigma) ** 2 / scales.freedom(determined)
    weights = variances.effect_weights(effects / np.sqrt(np.clip(1 - own_share, _LEAST_SHARE, 1)))
    return scales.updated(weights * effects**2, determined)


def _updated_terms(terms: Scales, free: Array, departure: Array, posterior: Posterior) -> Scales:
    if not terms.members:
        return terms
    squares, determined = np.zeros((2, len(terms.typical)))
    squares[free] = (departure + posterior.step) ** 2
    determined[free] = 1 - np.sum(posterior.root**2, axis=1) / terms.sigma[free] ** 2
    return terms.updated(squares, determined)

"""Priors whose σ is learnt from the data, by maximising the marginal likelihood.

An item of member j in family f has σ = σ₀ · s_f · t_j, where σ₀ is its typical size. With X the sum of a
member's squared estimates in units of σ₀, and γ how many of them the data determine, MacKay's update is

    t_j² ← (X_j / s_f² + ν) / (γ_j + ν)
    s_f² ← (Σ X_j / t_j² + s_f² / (1 + s_f²)) / (Σ γ_j + s_f² / (1 + s_f²))

So members are Student's t about their family, and a family's scale is half-Cauchy about 1: it stays typical
where the data say nothing, and shrinks to what they can just not see where the robot lacks the family.
Source: MacKay, "Bayesian Interpolation" (1992), with these two hyperpriors added.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.effects import EffectLayout
from autocalib.geometry import Array
from autocalib.model.parameters import Parameters

_NOTHING = 1e-8
_MEMBER_FREEDOM = 3.0  # ν
_TYPICAL_SHARE = 0.5  # of a joint term's own prior, which is made wide enough for most robots


@dataclass(frozen=True, eq=False)
class Scales:
    """The σ of some items. Where `member_of` is −1 an item keeps its `typical` one.

    `members` names each member, as (family, name), and `family_of` numbers its family.
    """

    typical: Array
    member_of: Array
    members: tuple[tuple[str, Hashable], ...]
    family_of: Array
    family_scales: Array
    member_scales: Array

    @classmethod
    def of(cls, typical: Array, member_of: Array, members: Sequence[tuple[str, Hashable]]) -> Scales:
        """Return scales at their typical sizes."""
        families, family_of = np.unique([family for family, _ in members], return_inverse=True)
        return cls(
            typical, member_of, tuple(members), family_of, np.ones(len(families)), np.ones(len(members))
        )

    @property
    def factors(self) -> Array:
        """Each member's σ, as a multiple of the typical one."""
        return np.asarray(self.family_scales[self.family_of] * self.member_scales)

    @property
    def sigma(self) -> Array:
        """Each item's σ."""
        return np.asarray(self.typical * np.append(self.factors, 1.0)[self.member_of])

    def log_plausibility(self, items: Array) -> float:
        """Return the log of the hyperprior, over its peak, for the families of some learnt items."""
        s = self.family_scales[np.unique(self.family_of[self.member_of[items]])]
        return float(np.log(2 * s / (1 + s**2)).sum())

    def log_hyperprior(self) -> float:
        """Return the log density of all the scales' logarithms, less a constant."""
        s, t = self.family_scales, self.member_scales
        of_members = -_MEMBER_FREEDOM * (np.log(t) + 0.5 / t**2)
        return float(np.log(s / (1 + s**2)).sum() + of_members.sum())

    def with_family_scale(self, family: str, scale: float) -> Scales:
        """Return these scales with one family's σ at a multiple of its typical one."""
        own = self.family_of[[name == family for name, _ in self.members]]
        family_scales = self.family_scales.copy()
        family_scales[own] = scale
        return replace(self, family_scales=family_scales)

    def without(self, items: Array) -> Scales:
        """Return scales that hold some items at their priors' means."""
        typical, member_of = self.typical.copy(), self.member_of.copy()
        typical[items], member_of[items] = _NOTHING * typical[items], -1
        return replace(self, typical=typical, member_of=member_of)

    def starting_from(self, other: Scales) -> Scales:
        """Return these scales with what `other` has learnt about the members that both have."""
        families, members = self.family_scales.copy(), self.member_scales.copy()
        for theirs, member in enumerate(other.members):
            if member in self.members:
                ours = self.members.index(member)
                members[ours] = other.member_scales[theirs]
                families[self.family_of[ours]] = other.family_scales[other.family_of[theirs]]
        return replace(self, family_scales=families, member_scales=members)

    def freedom(self, determined: Array) -> Array:
        """Return for each item on how many values, the hyperprior's included, its member's σ rests."""
        gamma = np.bincount(self.member_of.ravel() + 1, np.maximum(determined.ravel(), 0))
        return np.asarray(gamma[self.member_of + 1] + _MEMBER_FREEDOM)

    def updated(self, squares: Array, determined: Array) -> Scales:
        """Take one step, given each item's squared estimate and its γ = 1 − posterior / prior variance."""
        learnt = self.member_of >= 0
        member_of, count = self.member_of[learnt], len(self.members)
        X = np.bincount(member_of, (squares / self.typical**2)[learnt], count)
        gamma = np.bincount(member_of, np.maximum(determined[learnt], 0), count)

        s2 = self.family_scales**2
        pull = s2 / (1 + s2)
        family_squares = np.bincount(self.family_of, X / self.member_scales**2, len(s2))
        s2 = (family_squares + pull) / (np.bincount(self.family_of, gamma, len(s2)) + pull)
        t2 = (X / s2[self.family_of] + _MEMBER_FREEDOM) / (gamma + _MEMBER_FREEDOM)
        # The data fix only the products. At the optimum Σ 1/t² = count, so go along that valley at once.
        balance = np.bincount(self.family_of, 1 / t2, len(s2)) / np.bincount(self.family_of)
        balance = self._balance(balance, pull)
        t2, s2 = t2 * balance[self.family_of], s2 / balance
        return replace(self, family_scales=np.sqrt(s2), member_scales=np.sqrt(t2))

    def _balance(self, mean_precision: Array, pull: Array) -> Array:
        """Return the factor on each family's t² that suits both hyperpriors best."""
        hyperprior_slope = (1 - 2 * pull) / (_MEMBER_FREEDOM * np.bincount(self.family_of))
        return np.asarray(mean_precision / (1 + hyperprior_slope))

    def change_from(self, other: Scales) -> float:
        """Return the largest relative change of a member's σ."""
        return float(np.abs(np.log(self.factors / other.factors)).max(initial=0))


def term_scales(parameters: Parameters) -> Scales:
    """Return the priors (P,): a family for each joint term that `auto` adds, and a member for each joint."""
    members = list(dict.fromkeys((p.term, p.owner) for p in parameters.items if p.optional or p.adaptive))
    places = {member: place for place, member in enumerate(members)}
    member_of = np.array(
        [places[p.term, p.owner] if p.optional or p.adaptive else -1 for p in parameters.items], int
    )
    return Scales.of(parameters.prior_sigma * np.where(member_of < 0, 1, _TYPICAL_SHARE), member_of, members)


def effect_scales(layout: EffectLayout) -> Scales:
    """Return the priors (G, K) of the posture effects: a member for each joint."""
    typical = np.array([*(source.typical for source in layout.sources), 1.0])[layout.source_of]
    return Scales.of(typical, layout.source_of, [(source.family, source) for source in layout.sources])

"""The unknowns: their names, units, first guesses and priors."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autocalib.geometry import Array

POSE_VALUES = ("dx", "dy", "dz", "rx", "ry", "rz")
POSE_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
POSE_TERMS = ("position",) * 3 + ("rotation",) * 3


@dataclass(frozen=True)
class Parameter:
    """One value, `<owner>.<label>`, that belongs to the config's `term`.

    `prior` is its σ about `initial` before any data. With a σ over `tolerance` it is only `weak`.
    A `loose` prior just keeps the fit finite, and says nothing about what is plausible.
    An `optional` value is one that `estimate: auto` may leave out. The σ of its prior is learnt from the
    data, and so is that of an `adaptive` one, which always stays.
    """

    owner: str
    label: str
    term: str
    unit: str
    initial: float
    prior: float
    tolerance: float = np.inf
    estimated: bool = False
    loose: bool = True
    optional: bool = False
    of_joint: bool = False
    adaptive: bool = False

    @property
    def name(self) -> str:
        """The name in results."""
        return f"{self.owner}.{self.label}"

    @property
    def family(self) -> str:
        """The `term`, all six values of a joint's origin being one."""
        return "origin" if self.of_joint and self.term in POSE_TERMS else self.term


@dataclass(frozen=True, eq=False)
class Parameters:
    """All values of a rig, estimated or not, in the order of `Values.shared`."""

    items: Sequence[Parameter]

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each name's place."""
        return {item.name: place for place, item in enumerate(self.items)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names, in order."""
        return tuple(self.index)

    @cached_property
    def initial(self) -> Array:
        """The first guesses (P,), which are the priors' means."""
        return np.array([item.initial for item in self.items], float)

    @cached_property
    def prior_sigma(self) -> Array:
        """The priors' σ (P,)."""
        return np.array([item.prior for item in self.items], float)

    @cached_property
    def estimated(self) -> Array:
        """Which values (P,) the config asks for."""
        return np.array([item.estimated for item in self.items], bool)

    def columns(self, owner: str, labels: Sequence[str]) -> Array:
        """Return the places of one owner's values."""
        return np.array([self.index[f"{owner}.{label}"] for label in labels], int)

    def vector(self, by_name: Mapping[str, float]) -> Array:
        """Return all values (P,): the given ones, and the first guess of the rest."""
        return np.array([by_name.get(item.name, item.initial) for item in self.items], float)


@dataclass(frozen=True, eq=False)
class Values:
    """A point in the search: `shared` (P,) holds for all samples; each sample has its `nuisance` (S, L).

    `effects` (G, K) say how far the joints stood from their model in each posture. With None they stood just
    there, which is all that a prediction can assume.
    """

    shared: Array
    nuisance: Array
    effects: Array | None = None


def wanted_pose_axes(estimate: Collection[str], whole: str = "pose") -> list[bool]:
    """Return which of the six pose values an `estimate` list asks for."""
    return [
        bool({whole, term, axis} & set(estimate)) for term, axis in zip(POSE_TERMS, POSE_AXES, strict=True)
    ]

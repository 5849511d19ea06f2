"""Posture effects: how far each joint stood from its model, anew in each posture.

A joint that makes the postures has one effect in each. A joint that only looks has one for each view.
A pose that a controller reports has six: three shifts and three turns in its own frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.postures import looking_and_posing
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.model.parameters import POSE_TERMS, POSE_VALUES
from autocalib.model.trajectories import JointTrajectories
from autocalib.robot.model import Robot

_MOST_VIEWS = 6  # in one posture; further ones, and the images of a sweep, share their neighbours' effects
_SAME_VIEW = 2e-3  # rad or m
_TYPICAL = {"rad": 1e-3, "m": 3e-4}


@dataclass(frozen=True)
class Source:
    """What does not repeat: a joint, or a reported pose's `position` or `rotation`."""

    name: str
    family: str
    unit: str

    @property
    def typical(self) -> float:
        """Its σ on a usual robot, in `unit`."""
        return _TYPICAL[self.unit]


@dataclass(frozen=True, eq=False)
class EffectLayout:
    """`source_of` (G, K) gives each posture's effects by their places in `sources`; −1 pads the rows."""

    sources: tuple[Source, ...]
    source_of: Array


def source_of(robot: Robot, effect: str) -> Source:
    """Return the source of one of a chain's `effects`."""
    if effect in robot.joints:
        return Source(name=effect, family="joints", unit="m" if robot.joints[effect].is_prismatic else "rad")
    target, _, axis = effect.rpartition("/")
    term = POSE_TERMS[POSE_VALUES.index(axis)]
    return Source(name=f"{target}.{term}", family=term, unit="m" if term == "position" else "rad")


def lay_out_effects(
    trajectories: JointTrajectories, measurements: Sequence[Measurement], groups: Sequence[Array], count: int
) -> EffectLayout:
    """Number the effects of `count` postures, and give each measurement its `effect_cells`."""
    postures = {}
    for measurement, row_groups in zip(measurements, groups, strict=True):
        if isinstance(measurement, Observation) and measurement.patches is None and measurement.chain.effects:
            postures[measurement] = np.zeros(len(measurement.instants), int)
            postures[measurement][measurement.instant_of] = row_groups
    if not postures:
        return EffectLayout((), np.zeros((count, 0), int))
    names = list(dict.fromkeys(name for m in postures for name in m.chain.effects))
    looking, _ = looking_and_posing(list(postures))
    views = _views(trajectories, postures, looking)

    # One number for each posture, effect and view. Sorted, a posture's effects stand side by side.
    keys = {}
    for m, posture in postures.items():
        effects = np.array([names.index(name) for name in m.chain.effects])
        own_views = views[m][:, None] * np.isin(m.chain.effects, looking)
        keys[m] = (posture[:, None] * len(names) + effects) * _MOST_VIEWS + own_views
    used = np.unique(np.concatenate([own.ravel() for own in keys.values()]))
    used_postures, used_effects = np.divmod(used // _MOST_VIEWS, len(names))
    columns = np.arange(len(used)) - np.searchsorted(used_postures, used_postures)
    width = int(columns.max()) + 1
    for m, own in keys.items():
        m.effect_cells = (used_postures * width + columns)[np.searchsorted(used, own)]

    of_effect = [source_of(measurements[0].rig.robot, name) for name in names]
    sources = tuple(dict.fromkeys(of_effect))
    table = np.full((count, width), -1)
    table[used_postures, columns] = np.array([sources.index(source) for source in of_effect])[used_effects]
    return EffectLayout(sources, table)


def _views(
    trajectories: JointTrajectories, postures: dict[Observation, Array], looking: list[str]
) -> dict[Observation, Array]:
    """Return the number (n,) of each instant's view within its posture."""
    t, first = np.unique(np.concatenate([m.instants for m in postures]), return_index=True)
    posture = np.concatenate(list(postures.values()))[first]
    moved = np.zeros(len(t), bool)
    for name in looking:
        moved[1:] |= np.abs(np.diff(np.interp(t, trajectories.t, trajectories.readings[name]))) > _SAME_VIEW
    stand = np.cumsum(moved)
    stand -= stand[np.searchsorted(posture, posture)]
    stands = stand[np.searchsorted(posture, posture, side="right") - 1] + 1
    view = stand * _MOST_VIEWS // np.maximum(stands, _MOST_VIEWS)
    return {m: view[np.searchsorted(t, m.instants)] for m in postures}

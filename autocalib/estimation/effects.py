"""Posture effects: how far each joint stood from its model, anew in each posture.

Within a posture, a joint has one effect for each stretch of its travel: each view of a head that looks
around, and each part of an arm's way to the next posture. A joint that stands still has one.
A pose that a controller reports has six: three shifts and three turns in its own frame.

Views of a board that share their joints' effects still differ, as the robot shakes or the light changes.
So each has a shift in the image, or the board's many corners would force that difference on the geometry.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.model.parameters import POSE_TERMS, POSE_VALUES
from autocalib.model.steps import GivenPose
from autocalib.model.trajectories import JointTrajectories
from autocalib.robot.model import Robot

MOST_STRETCHES = 6  # of one joint in one posture; a longer way has longer stretches
_STILL = 2e-3  # rad or m from one instant to the next
_STRETCH = 0.15  # rad or m of travel, over which a joint's error changes little
_TYPICAL = {"rad": 1e-3, "m": 3e-4, "px": 0.1}
VIEW_SHIFT = "view_shift"


@dataclass(frozen=True)
class Source:
    """What does not repeat: a joint, a reported pose's `position` or `rotation`, or a camera's views."""

    name: str
    family: str
    unit: str

    @property
    def typical(self) -> float:
        """Its σ on a usual robot, in `unit`."""
        return _TYPICAL[self.unit]


@dataclass(frozen=True, eq=False)
class EffectLayout:
    """`source_of` (G, K) gives each posture's effects by their places in `sources`; −1 pads the rows.

    It ends with the last posture that has any: the blocks of a signal, which come after, have no row.
    """

    sources: tuple[Source, ...]
    source_of: Array


class _Effect(NamedTuple):
    source: Source
    inputs: Sequence[str]  # whose travel renews it


def source_of(robot: Robot, effect: str) -> Source:
    """Return the source of one of a chain's `effects`."""
    if effect in robot.joints:
        return Source(name=effect, family="joints", unit="m" if robot.joints[effect].is_prismatic else "rad")
    target, _, axis = effect.rpartition("/")
    term = POSE_TERMS[POSE_VALUES.index(axis)]
    return Source(name=f"{target}.{term}", family=term, unit="m" if term == "position" else "rad")


def lay_out_effects(
    trajectories: JointTrajectories, measurements: Sequence[Measurement], groups: Sequence[Array]
) -> EffectLayout:
    """Number the postures' effects, and give each measurement its `effect_cells`."""
    postures = {}
    for measurement, row_groups in zip(measurements, groups, strict=True):
        if isinstance(measurement, Observation) and measurement.patches is None and measurement.chain.effects:
            postures[measurement] = np.zeros(len(measurement.instants), int)
            postures[measurement][measurement.instant_of] = row_groups
    if not postures:
        return EffectLayout((), np.zeros((1, 0), int))
    t, first = np.unique(np.concatenate([m.instants for m in postures]), return_index=True)
    posture_at = np.concatenate(list(postures.values()))[first]
    knots = np.searchsorted(trajectories.t, t).clip(0, len(trajectories.t) - 1)
    shifted = _boards_that_share(postures) if trajectories.at_rest else []
    effects = {m: _effects_of(m, is_shifted=m in shifted) for m in postures}
    by_name = {name: effect for own in effects.values() for name, effect in own.items()}
    names = list(by_name)
    stretches = np.column_stack(
        [_stretches(trajectories, effect.inputs, knots, posture_at) for effect in by_name.values()]
    )

    # One number for each posture, effect and stretch. Sorted, a posture's effects stand side by side.
    keys = {}
    for m, posture in postures.items():
        places = np.array([names.index(name) for name in effects[m]])
        own_stretches = stretches[np.ix_(np.searchsorted(t, m.instants), places)]
        keys[m] = (posture[:, None] * len(names) + places) * MOST_STRETCHES + own_stretches
    used = np.unique(np.concatenate([own.ravel() for own in keys.values()]))
    used_postures, used_effects = np.divmod(used // MOST_STRETCHES, len(names))
    columns = np.arange(len(used)) - np.searchsorted(used_postures, used_postures)
    width = int(columns.max()) + 1
    for m, own in keys.items():
        m.effect_cells = (used_postures * width + columns)[np.searchsorted(used, own)]

    of_effect = [effect.source for effect in by_name.values()]
    sources = tuple(dict.fromkeys(of_effect))
    table = np.full((used_postures[-1] + 1, width), -1)
    table[used_postures, columns] = np.array([sources.index(source) for source in of_effect])[used_effects]
    return EffectLayout(sources, table)


def _boards_that_share(postures: Mapping[Observation, Array]) -> list[Observation]:
    """Return the boards' measurements if a posture has several views, given each instant's posture (n,)."""
    boards = [m for m in postures if m.has_view_shifts and not len(m.nuisance_columns)]
    seen = [posture for m in boards for posture in postures[m].tolist()]
    return boards if len(set(seen)) < len(seen) else []


def _effects_of(measurement: Observation, *, is_shifted: bool) -> dict[str, _Effect]:
    """Return a measurement's effects by name, in the order of its Jacobian."""
    robot, (_, sensor, target) = measurement.rig.robot, measurement.stream
    effects = {
        name: _Effect(
            source_of(robot, name),
            [name] if name in robot.joints else GivenPose(name.rpartition("/")[0]).inputs,
        )
        for name in measurement.chain.effects
    }
    inputs = [name for effect in effects.values() for name in effect.inputs]
    shift = _Effect(Source(name=sensor, family=VIEW_SHIFT, unit="px"), inputs)
    return effects | {f"{sensor}/{target}/{axis}": shift for axis in "uv" if is_shifted}


def _stretches(trajectories: JointTrajectories, inputs: Sequence[str], knots: Array, posture: Array) -> Array:
    """Return for each of the `knots` (n,) the number of its stretch of travel within its `posture` (n,)."""
    readings = [trajectories.readings[name][knots] for name in inputs]
    steps = np.abs(np.diff(readings, axis=1)).max(axis=0)
    # Samples of a robot at rest do not show the way between them, so there any move renews the effect.
    renewal = (steps > _STILL) * (1.0 if trajectories.at_rest else np.minimum(steps / _STRETCH, 1.0))
    travel = np.concatenate([[0.0], np.cumsum(renewal)])
    travel -= travel[np.searchsorted(posture, posture)]
    return stretch_numbers(travel, travel[np.searchsorted(posture, posture, side="right") - 1] + 1)


def stretch_numbers(travel: Array, whole: Array | int) -> Array:
    """Return the stretch (n,) in which each `travel` (n,) lies, of a way that is `whole` stretches long."""
    return np.asarray(travel * MOST_STRETCHES // np.maximum(whole, MOST_STRETCHES), int)

"""What can move: a sensor or target on its mount, sensors that share one, a joint's zero, a lens's focus."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from autocalib.geometry import Array, invert, transform_from_vector, vector_from_transform
from autocalib.live.watch.baseline import Baseline
from autocalib.model.parameters import POSE_VALUES

# The σ of a usual mishap: m, rad, and a share of the focal length.
_SHIFT, _TURN, _ZOOM = 0.005, 0.02, 0.01
_STEP = 1e-4  # of those, for differences


@dataclass(frozen=True, eq=False, kw_only=True)
class Suspect:
    """`parts` that change as one. A usual mishap has the `sigma` (k,), and moves the values by `root` (P, k).

    For a mount these are a shift and a turn in the frame of the first part; a point has only the shift.
    """

    kind: Literal["mount", "turning joint", "sliding joint", "lens"]
    parts: tuple[str, ...]
    sigma: Array
    root: Array

    @property
    def name(self) -> str:
        """A name for programs, such as `left`, `left+right` or `left.lens`."""
        return "+".join(self.parts) + (".lens" if self.kind == "lens" else "")

    def figures(self, size: Array) -> dict[str, float]:
        """Return a change (k,), given in units of `sigma`, as a `shift` in m, a `turn` in rad or a `zoom`."""
        change = size * self.sigma
        if self.kind != "mount":
            return {
                {"turning joint": "turn", "sliding joint": "shift", "lens": "zoom"}[self.kind]: change.item()
            }
        turn = {"turn": float(np.linalg.norm(change[3:]))} if len(change) > 3 else {}
        return turn | {"shift": float(np.linalg.norm(change[:3]))}

    def describe(self, size: Array) -> str:
        """Return a clause that says what happened."""
        units = {"turn": ("°", math.degrees(1)), "shift": (" mm", 1e3), "zoom": (" %", 100)}
        figures = self.figures(size).items()
        amount = " and ".join(
            f"{x * units[key][1]:.{1 if key == 'shift' else 2}f}{units[key][0]}" for key, x in figures
        )
        names = " and ".join(f"'{part}'" for part in self.parts)
        if self.kind == "mount":
            return f"{names} moved {'together' if len(self.parts) > 1 else 'on its mount'} by {amount}"
        if self.kind == "lens":
            return f"the focal length of {names} changed by {amount}"
        return f"joint {names} slipped by {amount}"


def suspects_of(baseline: Baseline) -> list[Suspect]:
    """Return all that could change what the watched streams see."""
    rig, index = baseline.rig, baseline.rig.parameters.index
    sensors = list(dict.fromkeys(stream.sensor for stream in baseline.streams))
    targets = dict.fromkeys(stream.target for stream in baseline.streams)
    suspects = [_mount(baseline, (name,)) for name in (*sensors, *targets)]
    suspects += [_mount(baseline, group) for group in _rigid_groups(baseline, sensors)]
    for name in baseline.joints:
        slides = rig.robot.joints[name].is_prismatic
        sigma, root = np.array([_SHIFT if slides else _TURN]), np.zeros((len(index), 1))
        root[index[f"{name}.offset"]] = sigma
        suspects.append(
            Suspect(
                kind="sliding joint" if slides else "turning joint", parts=(name,), sigma=sigma, root=root
            )
        )
    for name in (name for name in sensors if name in rig.lenses):
        columns, root = (
            rig.parameters.columns(name, rig.lenses[name].family.focal_terms),
            np.zeros((len(index), 1)),
        )
        root[columns, 0] = _ZOOM * baseline.mean[columns]
        suspects.append(Suspect(kind="lens", parts=(name,), sigma=np.array([_ZOOM]), root=root))
    return suspects


def _rigid_groups(baseline: Baseline, sensors: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Yield the sensors that no joint parts. One that is mounted on another moves with that anyway."""
    robot, mounted = baseline.rig.robot, baseline.rig.config.mounted
    groups = {name: [name] for name in sensors if mounted[name].frame in robot.links}
    for first, second in combinations(list(groups), 2):
        sides = robot.joints_between(mounted[first].frame, mounted[second].frame)
        if first in groups and second in groups and not any(j.is_movable for side in sides for j in side):
            groups[first] += groups.pop(second)
    yield from (tuple(group) for group in groups.values() if len(group) > 1)


def _mount(baseline: Baseline, parts: tuple[str, ...]) -> Suspect:
    rig, target = baseline.rig, baseline.rig.config.targets.get(parts[0])
    sigma = np.repeat([_SHIFT, _TURN], 3)[: 3 if target and target.is_point else 6]
    root = np.zeros((len(baseline.mean), len(sigma)))
    for part in parts:
        columns = rig.parameters.columns(part, POSE_VALUES)
        T_guess_part = transform_from_vector(baseline.mean[columns])
        T_first_part = rig.relative_pose(baseline.mean, {}, parts[0], part) if len(parts) > 1 else np.eye(4)
        moves = transform_from_vector(_STEP * sigma[:, None] * np.eye(len(sigma), 6))
        moved = vector_from_transform(T_guess_part @ invert(T_first_part) @ moves @ T_first_part)
        root[columns] = (moved - vector_from_transform(T_guess_part)).T / _STEP
    root[np.abs(root) < 1e-9] = 0  # rounding
    return Suspect(kind="mount", parts=parts, sigma=sigma, root=root)

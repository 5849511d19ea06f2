"""Postures as people and files give them, and their checks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autocalib.config.loading import validate
from autocalib.config.motion import Posture, PostureFile
from autocalib.errors import InputError, suggest
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.geometry import Array
from autocalib.planning.postures.sweeps import centred, sweep_views
from autocalib.planning.scene import Scene, hull_hint
from autocalib.planning.space import JointSpace

_AT_LIMIT = 0.005  # rad or m; a joint taught against its stop reads a little past it
_ELSEWHERE = 0.02  # rad or m


@dataclass(frozen=True, eq=False)
class Visit:
    """A checked posture: its position `q` (n,), and the free `views` (V, n) that the robot goes through."""

    name: str
    target: str | None
    joints: Array
    q: Array
    views: Array

    def posture(self, space: JointSpace) -> Posture:
        """Return it as files hold it. Only `joints` (n,), and those that sweep, are named."""

        def named(q: Array, mask: Array) -> dict[str, float]:
            return {space.names[i]: float(q[i]) for i in np.flatnonzero(mask)}

        swept = (self.views != self.q).any(axis=0)
        views = tuple(named(view, swept) for view in self.views)
        return Posture(name=self.name, target=self.target, positions=named(self.q, self.joints), views=views)


def read_postures(path: Path) -> tuple[Posture, ...]:
    """Read a file of taught or planned postures."""
    return validate(PostureFile, read_yaml(path), path).postures


def write_postures(path: Path, postures: Iterable[Posture]) -> None:
    """Write a file of postures; a crash leaves the old one or the new one."""
    keys = ("name", "target", "positions", "views")
    dumped = (posture.model_dump(mode="json") for posture in postures)
    write_yaml(path, {"version": 1, "postures": [{k: p[k] for k in keys if p[k]} for p in dumped]})


def positions_of(scene: Scene, postures: Sequence[Posture], source: Path) -> Array:
    """Return all places (N, n) that postures name. One outside the limits is an error."""
    return np.vstack(
        [_as_given(scene, p, p.name or str(i + 1), source, []).views for i, p in enumerate(postures)]
    )


def check_postures(scene: Scene, postures: Sequence[Posture], source: Path) -> tuple[list[Visit], list[str]]:
    """Return a visit for each posture, and notes. One outside the limits or in collision is an error."""
    notes: list[str] = []
    given = [_as_given(scene, p, p.name or str(i + 1), source, notes) for i, p in enumerate(postures)]
    views = np.vstack([visit.views for visit in given])
    owners = [visit for visit in given for _ in visit.views]
    for row in np.flatnonzero(~scene.checker.free_postures(views))[:1]:
        cure = "Move the posture clear; or if they may touch, list the pair under motion.may_touch."
        problem = f"posture {owners[row].name}: {'; '.join(map(str, scene.checker.contacts(views[row])))}"
        raise InputError(source, problem, cure + hull_hint(scene.checker))
    unswept = [i for i, posture in enumerate(postures) if not posture.views]
    for i, visit in zip(unswept, _with_sweeps(scene, [given[i] for i in unswept], notes), strict=True):
        given[i] = visit
    return given, list(dict.fromkeys(notes))


def _as_given(scene: Scene, posture: Posture, name: str, source: Path, notes: list[str]) -> Visit:
    space, targets = scene.space, scene.config.targets
    if posture.target is not None and posture.target not in targets:
        problem = f"posture {name}: '{posture.target}' is not a target"
        raise InputError(source, problem, suggest(posture.target, targets))
    q, *views = (
        _vector(space, {**posture.positions, **view}, name, source, notes) for view in ({}, *posture.views)
    )
    joints = np.isin(space.names, list(posture.positions)) & space.is_owned
    if not joints.any():
        problem = f"posture {name}: no controller owns any of its joints"
        raise InputError(source, problem, "Add their controller under 'controllers'.")
    return Visit(name, posture.target, joints, q, np.array(views or [q]))


def _vector(
    space: JointSpace, positions: Mapping[str, float], name: str, source: Path, notes: list[str]
) -> Array:
    q = space.start.copy()
    for joint, value in positions.items():
        if joint not in space.robot.joints:
            problem = f"posture {name}: '{joint}' is not a joint of {space.robot.source}"
            raise InputError(source, problem, suggest(joint, space.names))
        if joint not in space.names:
            mimic = space.robot.joints[joint].mimic
            if mimic is not None and mimic.driver not in positions:
                problem = f"posture {name}: '{joint}' only mimics '{mimic.driver}'"
                raise InputError(source, problem, f"Give the position of '{mimic.driver}'.")
            continue
        i = space.names.index(joint)
        if not space.is_owned[i]:
            if abs(value - q[i]) > _ELSEWHERE:
                notes.append(
                    f"No controller owns '{joint}': it stays where it stands, not where postures say."
                )
        elif space.lower[i] - _AT_LIMIT <= value <= space.upper[i] + _AT_LIMIT:
            q[i] = np.clip(value, space.lower[i], space.upper[i])
        else:
            limits = f"{space.lower[i]:.4g} to {space.upper[i]:.4g}"
            problem = f"posture {name}: '{joint}' is at {value:.4g}, outside its limits of {limits}"
            raise InputError(
                source, problem, f"Correct it; the unit is {'m' if space.is_prismatic[i] else 'rad'}."
            )
    return q


def _with_sweeps(scene: Scene, visits: Sequence[Visit], notes: list[str]) -> list[Visit]:
    """Give each visit its target and its views; the cameras take turns at being aimed."""
    if not visits or not scene.sightlines:
        return list(visits)
    slant = scene.detectable_slant
    q = np.array([visit.q for visit in visits])
    targets = [
        visit.target or best for visit, best in zip(visits, _best_targets(scene, q, slant), strict=True)
    ]
    views: dict[int, Array] = {}
    for target, all_lines in scene.sightlines.items():
        lines = [line for line in all_lines if line.sweeps.any()] or all_lines
        own = [i for i, name in enumerate(targets) if name == target]
        for attempt, camera in np.ndindex(len(lines), len(lines)):
            rows = [
                i for turn, i in enumerate(own) if i not in views and (turn + attempt) % len(lines) == camera
            ]
            if rows:
                found = sweep_views(scene, lines[camera], q[rows], np.array(rows), slant)
                views |= {i: swept for i, swept in zip(rows, found, strict=True) if len(swept)}
    unseen = [
        v.name for i, v in enumerate(visits) if i not in views and targets[i] in (None, *scene.sightlines)
    ]
    if unseen:
        notes.append(f"No target is expected in view, so there is no sweep, at postures {', '.join(unseen)}.")
    return [Visit(v.name, targets[i], v.joints, v.q, views.get(i, v.views)) for i, v in enumerate(visits)]


def _best_targets(scene: Scene, q: Array, slant: float) -> list[str | None]:
    """Prefer a target that is in view as taught, then one that the posture moves, then a frontal one."""
    best, names = np.zeros(len(q)), np.full(len(q), None)
    for name, lines in scene.sightlines.items():
        for line in lines:
            aimed = centred(line, q, line.sweeps)
            carriers = scene.space.drivers(scene.space.robot.joints_to(line.target.link))
            is_moved = (np.abs(q - scene.space.start)[:, carriers] > _ELSEWHERE).any(axis=1)
            score = np.cos(line.distance_and_slant(line.T_camera_target(aimed))[1])
            score = (score + is_moved + 2 * line.in_view(q, slant)) * line.sees(
                scene.checker.body, aimed, slant
            )
            names[score > best], best = name, np.maximum(best, score)
    return list(names)

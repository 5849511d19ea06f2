"""A first guess of a sensor that sees planes, and of those planes.

In the view v the chain puts the sensor at (Aᵥ, aᵥ) in a plane's frame. Let it truly be turned by R and
shifted by t from there, and the plane be n · p = d. The view's directions l and its centre c then give

    n · Aᵥ R l = 0,    n · (Aᵥ (R c + t) + aᵥ) = d

For any R the best n is an eigenvector, so R is searched for over all rotations; t and d are then linear.
A touch shows no direction, so there the search is over n. What the views leave open stays at its guess.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import (
    Array,
    apply,
    cross,
    invert,
    rotate,
    rotation_from_quaternion,
    rotation_from_vector,
    transform,
    transform_from_vector,
    vector_from_rotation,
    vector_from_transform,
)
from autocalib.measurements.planes import PointsOnPlane
from autocalib.model.parameters import Values
from autocalib.model.placing import moved
from autocalib.model.rig import Rig

_VIEWS = 48  # of each plane
_ROTATIONS, _STARTS, _TRIES = 1500, 5, 80
_ZOOMS = (0.2, 0.12, 0.06, 0.03, 0.015, 0.007)  # rad
_DISTINCT = 0.7  # rad between starts
_LOYALTY = 0.005  # rad of misfit that a turn of 1 rad from the guess must be worth
_EXACT_ENOUGH = 0.01  # rad of misfit that no wrong rotation reaches
_STIFFNESS = 0.01  # m of misfit that a shift of 1 m must be worth
_CLEARLY_BETTER = 0.8
_LEVER = 0.3  # m; makes a misfit of the directions a length
_TILTED = np.cos(0.5)  # a plane further from its guess needs a new one
_STEEPEST = 0.2  # cosine, up to which dz can still move a plane
_Z = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Seen:
    """Views of one plane: T_plane_sensor (V, 4, 4), and what they show. The plane may `tilt` and `shift`."""

    plane: str
    T_plane_sensor: Array
    centres: Array
    directions: Array
    tilts: bool
    shifts: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class _Guess:
    """A move of the sensor in its own frame, each plane as (n, d), and the typical misfit in m."""

    T_old_new: Array
    planes: Sequence[tuple[Array, float]]
    misfit: float


def guess_from_planes(
    views: Mapping[PointsOnPlane, Array],
    values: Values,
    movable: Array,
    settled: Collection[str],
    *,
    anywhere: bool = False,
) -> Values:
    """Place one sensor and its planes by the usable instants (n,) of each of its measurements.

    Only `movable` (P,) values change, and none of what is `settled`. With `anywhere`, a plane that has no
    guess or a wrong one gets all six values of its pose, estimated or not.
    """
    rig, sensor = next((m.rig, m.stream.sensor) for m in views)
    seen = [_seen(m, usable, values, movable, settled) for m, usable in views.items() if usable.any()]
    if not seen:
        return values
    axes = movable[rig.mounts[sensor].correction.places] & (sensor not in settled)
    best = _completed(seen, np.eye(3), may_shift=False)
    for R in _rotations(seen) if axes[3:].all() else [np.eye(3)]:
        guess = _completed(seen, R, may_shift=bool(axes[:3].all()))
        if guess.misfit < _CLEARLY_BETTER * best.misfit:
            best = guess
    values = moved(rig, values, sensor, best.T_old_new) if axes.any() else values
    shared = values.shared.copy()
    for own, (normal, offset) in zip(seen, best.planes, strict=True):
        places = rig.mounts[own.plane].correction.places
        if anywhere and own.tilts and own.shifts and _needs_a_guess(rig, own.plane, normal):
            T_old_new = _frame_on(own, best.T_old_new, normal, offset)
            shared[places] = vector_from_transform(transform_from_vector(shared[places]) @ T_old_new)
        elif own.tilts or own.shifts:
            wanted = _correction(shared[places], normal, offset)
            shared[places] = np.where(movable[places], wanted, shared[places])
    return Values(shared, values.nuisance)


def _seen(m: PointsOnPlane, usable: Array, values: Values, movable: Array, settled: Collection[str]) -> _Seen:
    plane, instants = m.stream.target, np.flatnonzero(usable)
    instants = instants[:: (len(instants) - 1) // _VIEWS + 1]
    axes = movable[m.rig.mounts[plane].correction.places] & (plane not in settled)
    return _Seen(
        plane=plane,
        T_plane_sensor=invert(m.pose(values).T_sensor_target[instants]),
        centres=m.centres[instants],
        directions=m.directions[instants],
        tilts=bool(axes[3:5].all()),
        shifts=bool(axes[2]),
    )


def _rotations(seen: Sequence[_Seen]) -> Iterator[Array]:
    """Yield the rotations that suit the views' directions, the guess's own first."""
    yield np.eye(3)
    seen = [own for own in seen if own.directions.any()]

    def cost(R: Array) -> Array:
        misfit = np.mean([_normals(own, R)[1] for own in seen], axis=0)
        return np.asarray(misfit + _LOYALTY * np.linalg.norm(vector_from_rotation(R), axis=1))

    if not seen:
        return
    rng = np.random.default_rng(0)
    near = _zoomed(np.eye(3), cost, rng)
    yield near
    is_scan = not any(own.directions[:, 1].any() for own in seen)
    if not is_scan and cost(near[None])[0] < _EXACT_ENOUGH:
        return
    R = rotation_from_quaternion(rng.normal(size=(_ROTATIONS, 4)))
    costs, found = cost(R), []
    for _ in range(_STARTS):
        start = R[costs.argmin()]
        costs[np.linalg.norm(vector_from_rotation(R @ start.T), axis=1) < _DISTINCT] = np.inf
        found.append(_zoomed(start, cost, rng))
    found.sort(key=lambda R: float(cost(R[None])[0]))
    yield from found
    if is_scan:  # its lines have the same directions after half a turn within the scan
        lines = np.concatenate([own.directions[:, 0] for own in seen])
        half_turn = rotation_from_vector(np.pi * np.linalg.eigh(lines.T @ lines)[1][:, 0])
        yield from (R @ half_turn for R in (near, found[0]))


def _zoomed(R: Array, cost: Callable[[Array], Array], rng: np.random.Generator) -> Array:
    """Return the best of ever closer random neighbours of a rotation."""
    for spread in _ZOOMS:
        near = np.concatenate([R[None], R @ rotation_from_vector(rng.normal(0, spread, (_TRIES, 3)))])
        R = near[cost(near).argmin()]
    return R


def _normals(seen: _Seen, R: Array) -> tuple[Array, Array]:
    """Return for rotations (K, 3, 3) the plane's normal (K, 3), and the mean sine (K,) of the misfits."""
    view, which = np.nonzero(seen.directions.any(axis=2))
    A, directions = seen.T_plane_sensor[view, :3, :3], seen.directions[view, which]
    by_entry = np.einsum("vij,vl->jlvi", A, directions).reshape(9, -1)
    turned = (R.reshape(-1, 9) @ by_entry).reshape(len(R), -1, 3)
    sines, normals = np.abs(turned[:, :, 2]), np.tile(_Z, (len(R), 1))
    weights = np.ones(sines.shape)
    for _ in range(3 if seen.tilts else 0):
        normals = np.linalg.eigh((turned * weights[:, :, None]).transpose(0, 2, 1) @ turned)[1][:, :, 0]
        sines = np.abs(turned @ normals[:, :, None])[:, :, 0]
        weights = 1 / (sines**2 + np.median(sines, axis=1, keepdims=True) ** 2 + 1e-8)
    return normals, sines.mean(axis=1)


def _completed(seen: Sequence[_Seen], R: Array, *, may_shift: bool) -> _Guess:
    """Return the guess that follows from a rotation of the sensor."""
    normals, slants, design, sides = [], [0.0], [], []
    for column, own in enumerate(seen):
        centres = apply(own.T_plane_sensor, own.centres @ R.T)
        A = own.T_plane_sensor[:, :3, :3] * may_shift
        if own.directions[:, 1].any() or (own.directions.any() and not own.tilts):
            (normal,), (slant,) = _normals(own, R[None])
        else:
            directions = rotate(own.T_plane_sensor[:, :3, :3], own.directions[:, 0] @ R.T)
            normal = _normal_of_points(centres, directions, A) if own.tilts else _Z
            slant = np.abs(directions @ normal).mean()
        by_offsets = np.zeros((len(centres), len(seen)))
        by_offsets[:, column] = -float(own.shifts)
        normals.append(normal)
        slants.append(slant)
        design.append(np.hstack([normal @ A, by_offsets]))
        sides.append(-centres @ normal)
    solution, errors = _solve_robustly(np.vstack(design)[None], np.concatenate(sides)[None])
    return _Guess(
        T_old_new=transform(R, solution[0, :3]),
        planes=list(zip(normals, solution[0, 3:].tolist(), strict=True)),
        misfit=float(np.median(errors) + _LEVER * np.mean(slants)),
    )


def _normal_of_points(points: Array, directions: Array, A: Array) -> Array:
    """Return the normal (3,) of the plane that holds p + A t (V, 3) for some t, and the directions (V, 3)."""

    def cost(R: Array) -> Array:
        normals = R[:, :, 2]
        design = np.concatenate([np.einsum("ki,vij->kvj", normals, A), -np.ones((len(R), len(A), 1))], axis=2)
        errors = _solve_robustly(design, -normals @ points.T)[1] + _LEVER * np.abs(normals @ directions.T)
        typical = np.sort(errors, axis=1)[:, : (3 * len(A) + 3) // 4].mean(axis=1)
        return np.asarray(typical + _LOYALTY * _STIFFNESS * (1 - np.abs(normals[:, 2])))

    rng = np.random.default_rng(0)
    R = np.concatenate([np.eye(3)[None], rotation_from_quaternion(rng.normal(size=(_ROTATIONS // 3, 4)))])
    return np.asarray(_zoomed(R[cost(R).argmin()], cost, rng)[:, 2])


def _solve_robustly(design: Array, sides: Array) -> tuple[Array, Array]:
    """Solve K systems (K, V, 3 + J) for t and the offsets; return those (K, 3 + J) and the errors (K, V)."""
    ridge = np.diag(np.where(np.arange(design.shape[2]) < 3, _STIFFNESS**2, 1e-12))
    weights = np.ones(sides.shape)
    for _ in range(4):
        weighted = (design * (weights / weights.sum(axis=1, keepdims=True))[:, :, None]).transpose(0, 2, 1)
        solution = np.linalg.solve(weighted @ design + ridge, weighted @ sides[:, :, None])
        errors = np.abs((design @ solution)[:, :, 0] - sides)
        weights = 1 / (errors**2 + (2 * np.median(errors, axis=1, keepdims=True)) ** 2 + 1e-10)
    return solution[:, :, 0], errors


def _needs_a_guess(rig: Rig, plane: str, normal: Array) -> bool:
    return not rig.config.targets[plane].has_guess or abs(normal[2]) < _TILTED


def _turn_from_z(normal: Array) -> Array:
    """Return the shortest rotation vector (3,) that takes z to a unit normal."""
    axis = cross(_Z, normal)
    sine = float(np.linalg.norm(axis))
    return (axis / sine if sine > 1e-9 else np.eye(3)[0]) * float(np.arctan2(sine, normal[2]))


def _frame_on(seen: _Seen, T_old_new: Array, normal: Array, offset: float) -> Array:
    """Return a frame on the plane, in the middle of what was seen, and facing the sensor."""
    T_plane_sensor = seen.T_plane_sensor @ T_old_new
    middle = np.median(apply(T_plane_sensor, seen.centres), axis=0)
    is_behind = np.median(T_plane_sensor[:, :3, 3] @ normal) < offset if seen.centres.any() else normal[2] < 0
    turn = _turn_from_z(-normal if is_behind else normal)
    return transform(rotation_from_vector(turn), middle - (middle @ normal - offset) * normal)


def _correction(present: Array, normal: Array, offset: float) -> Array:
    """Return the pose values (6,), with only dz, rx and ry, of a plane n · p = d after the `present` ones."""
    T_guess_plane = transform_from_vector(present)
    normal = T_guess_plane[:3, :3] @ normal
    offset += float(normal @ T_guess_plane[:3, 3])
    if abs(normal[2]) < _STEEPEST:
        return present
    return np.concatenate([_Z * offset / normal[2], _turn_from_z(normal * np.sign(normal[2]))])

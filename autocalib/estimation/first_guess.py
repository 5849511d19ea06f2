"""A start for the fit that comes from the data, by closed forms.

Where a sensor sees whole poses, the hand-eye problem A X = Y B gives both its extrinsics and the target's
pose: the rotations from the leading singular vectors of Σ R_A ⊗ R_B (Shah's Kronecker method), and then the
translations by linear least squares. Each measurement adds guesses of its own. The best one is kept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain as concatenated

import numpy as np

from autocalib.estimation.problem import Problem
from autocalib.geometry import (
    Array,
    invert,
    nearest_rotation,
    transform,
    transform_from_vector,
    vector_from_rotation,
    vector_from_transform,
)
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.measurements.planes import PointsOnPlane
from autocalib.measurements.tracks import Tracks
from autocalib.model.parameters import Values
from autocalib.model.placing import moved

_ANGLE_STEPS = 8
_KNOWN_VIEWS = 6  # at least
_CLEARLY_BETTER = np.log(0.8)  # the user's guess stays unless the data beat it by this much


def first_guess(
    problem: Problem, values: Values, keep: Sequence[int] = (), *, planes_anywhere: bool = False
) -> Values:
    """Place what is free in each sample, and any sensor or target whose guess the data contradict.

    The shared values at the places `keep` stay as they are. With `planes_anywhere`, a plane may move
    in values that are not estimated too.
    """
    placed = np.zeros(values.nuisance.shape, bool)
    movable = problem.rig.parameters.estimated.copy()
    movable[list(keep)] = False

    def order(m: Measurement) -> tuple[bool, bool, bool, int]:
        is_movable = bool(movable[problem.rig.mounts[m.stream.sensor].correction.places].any())
        has_angles = len(m.nuisance_columns) > 6 * len(m.chain.free_poses)
        return bool(m.chain.free_poses), has_angles, is_movable or not m.stream.target, -len(m.t)

    done: list[Measurement] = []
    views = [m.only(m.distinct_rows()) if isinstance(m, Observation) else m for m in problem.measurements]
    planes = [m for m in sorted(views, key=order) if isinstance(m, PointsOnPlane)]
    for whole in sorted((m for m in views if m not in planes), key=order):
        measurement = _with_few_known(whole, placed)
        instants, T_seen = measurement.observed_poses(values)
        known = _known(measurement, placed)
        usable = known[instants]
        values = _place_angles(measurement, values, instants[usable], T_seen[usable])
        if movable.any() and known.any():
            guesses = _from_poses(measurement, values, instants[usable], T_seen[usable])
            if known.all():
                guesses = concatenated(guesses, measurement.guesses(values))
            allowed = [
                Values(np.where(movable, guess.shared, values.shared), guess.nuisance) for guess in guesses
            ]
            values = _best(values, allowed, measurement, known, [m for m in done if not m.chain.free_poses])
        values = _place_free(measurement, values, instants, T_seen, placed)
        done.append(measurement)
    if planes:
        settled = {name for m in done if m.places_target for name in m.stream.names}
        values = _from_planes(planes, values, movable, placed, settled, anywhere=planes_anywhere)
    if tracks := [m for m in views if isinstance(m, Tracks)]:
        from autocalib.estimation.landmark_guess import guess_from_tracks  # few robots have landmarks

        values = guess_from_tracks(tracks, values, movable)
    return values


def _known(measurement: Measurement, placed: Array) -> Array:
    """Return at which instants (n,) all that is free on a measurement's chain has been `placed`."""
    free = measurement.chain.free_poses
    return (
        placed[measurement.samples, free[0].nuisance_columns[0]]
        if free
        else np.ones(len(measurement.samples), bool)
    )


def _with_few_known(measurement: Measurement, placed: Array) -> Measurement:
    """Keep few of the views whose free pose is `placed`: each of them alone gives the sensor's pose."""
    chain = measurement.chain
    if not (isinstance(measurement, Observation) and chain.free_poses and not chain.inputs):
        return measurement
    is_known = _known(measurement, placed)
    stride = max(int(is_known.sum()) // _KNOWN_VIEWS, 1)
    is_kept = ~is_known | (np.cumsum(is_known) % stride == 0)
    return measurement.only(is_kept[measurement.instant_of])


def _from_planes(
    planes: Sequence[PointsOnPlane],
    values: Values,
    movable: Array,
    placed: Array,
    settled: set[str],
    *,
    anywhere: bool,
) -> Values:
    """Place each sensor by all its planes at once: one alone may show too little."""
    from autocalib.estimation.plane_guess import guess_from_planes  # few rigs have planes

    def is_open(sensor: str) -> bool:
        return sensor not in settled and bool(movable[planes[0].rig.mounts[sensor].correction.places].any())

    for sensor in sorted(dict.fromkeys(m.stream.sensor for m in planes), key=is_open):
        own = {m: _known(m, placed) for m in planes if m.stream.sensor == sensor}
        if movable.any():
            values = guess_from_planes(own, values, movable, settled, anywhere=anywhere)
        for measurement in own:
            values = _place_free(measurement, values, *measurement.observed_poses(values), placed)
        settled = settled | {m.stream.target for m in own}
    return values


def _best(
    values: Values, guesses: list[Values], measurement: Measurement, known: Array, others: list[Measurement]
) -> Values:
    """Return the guess that suits a measurement best, counting the harm to those already settled."""

    @cache
    def badness(m: Measurement, at: Values) -> float:
        with np.errstate(all="ignore"):
            residual = m.evaluate(at).residual[known[m.instant_of] if m is measurement else slice(None)]
        return float(
            np.mean([np.log(np.median(np.linalg.norm(residual[:, a], axis=1)) + 1e-12) for _, a in m.axes()])
        )

    best, best_change = values, _CLEARLY_BETTER
    for guess in guesses:
        changed = np.flatnonzero(guess.shared != values.shared)
        affected = [m for m in (measurement, *others) if np.isin(changed, m.columns).any()]
        change = sum(badness(m, guess) - badness(m, values) for m in affected)
        if change < best_change:
            best, best_change = guess, change
    return best


def _from_poses(measurement: Measurement, values: Values, instants: Array, T_seen: Array) -> Iterator[Values]:
    """Yield moves of the sensor, the target or both, so that T_predicted · X = Y · T_seen."""
    if not len(instants) or not measurement.stream.target or not isinstance(measurement, Observation):
        return
    rig, (_, sensor, target) = measurement.rig, measurement.stream
    T_predicted = measurement.pose(values).T_sensor_target[instants]
    yield moved(rig, values, sensor, _middle(T_predicted @ invert(T_seen)))
    if not measurement.chain.free_poses:
        yield moved(rig, values, target, _middle(invert(T_predicted) @ T_seen))
        if len(instants) >= 3:
            X, Y = hand_eye(T_predicted, T_seen)
            yield moved(rig, moved(rig, values, target, X), sensor, Y)


def _middle(T: Array) -> Array:
    return transform(nearest_rotation(np.median(T[:, :3, :3], axis=0)), np.median(T[:, :3, 3], axis=0))


def hand_eye(A: Array, B: Array) -> tuple[Array, Array]:
    """Solve A X = Y B for transforms X and Y, given pairs (n, 4, 4), some of which may be wrong."""
    rows = np.ones(len(A), bool)
    for _ in range(3):
        R_A, R_B = A[rows, :3, :3], B[rows, :3, :3]
        # Σ R_A R_X R_Bᵀ is linear in R_X, and longest where all its terms agree.
        U, _, Vt = np.linalg.svd(np.einsum("nij,nkl->ikjl", R_A, R_B).reshape(9, 9))
        sign = np.sign(np.linalg.det(Vt[0].reshape(3, 3))) or 1.0
        R_X, R_Y = (
            nearest_rotation(sign * Vt[0].reshape(3, 3)),
            nearest_rotation(sign * U[:, 0].reshape(3, 3)),
        )
        design = np.concatenate([R_A, np.broadcast_to(-np.eye(3), R_A.shape)], axis=2).reshape(-1, 6)
        shifts = np.linalg.lstsq(design, (B[rows, :3, 3] @ R_Y.T - A[rows, :3, 3]).ravel(), rcond=1e-3)[0]
        X, Y = transform(R_X, shifts[:3]), transform(R_Y, shifts[3:])
        error = np.linalg.norm(A @ X - Y @ B, axis=(1, 2))
        rows = error <= 2 * np.median(error)
    return X, Y


def _place_angles(measurement: Measurement, values: Values, instants: Array, T_seen: Array) -> Values:
    """Turn the joints that have no encoders until the target is about where it was seen."""
    chain = measurement.chain
    unread = np.flatnonzero(np.isin(chain.nuisance_columns, list(chain.rig.angle_columns.values())))
    if not len(instants) or not len(unread) or not isinstance(measurement, Observation):
        return values
    values = Values(values.shared, values.nuisance.copy())
    cells = np.ix_(measurement.samples[instants], chain.nuisance_columns[unread])
    for _ in range(_ANGLE_STEPS):
        posed = measurement.pose(values, derive=True)
        T = posed.T_sensor_target[instants]
        turn = vector_from_rotation(T_seen[:, :3, :3] @ T[:, :3, :3].transpose(0, 2, 1))
        error = np.hstack([T_seen[:, :3, 3] - T[:, :3, 3], turn])
        parts = posed.derive_points(instants, np.zeros(3), np.eye(3)), posed.derive_turns(instants, np.eye(3))
        J = np.concatenate(parts, axis=1)[:, :, len(chain.columns) + unread]
        Jt = J.transpose(0, 2, 1)
        step = np.linalg.solve(Jt @ J + 0.05 * np.eye(len(unread)), Jt @ error[..., None])[..., 0]
        values.nuisance[cells] += np.clip(step, -0.5, 0.5)
    return values


def _place_free(
    measurement: Measurement, values: Values, instants: Array, T_seen: Array, placed: Array
) -> Values:
    """Put a free body where it was seen, at the instants that are not `placed` (S, L) yet, and mark those."""
    fresh = ~_known(measurement, placed)[instants]
    instants, T_seen = instants[fresh], T_seen[fresh]
    if not len(instants) or not isinstance(measurement, Observation):
        return values
    chain, step = measurement.chain, measurement.chain.free_poses[0]
    cells = np.ix_(measurement.samples[instants], np.array(step.nuisance_columns))
    placed[cells] = True
    posed = measurement.pose(values)
    T_base_sensor, T_base_target = posed.T_base_sensor[instants], posed.T_base_target[instants]
    on_sensor = step in chain.sensor_steps
    T_old, T_new = (
        (T_base_sensor, T_base_target @ invert(T_seen))
        if on_sensor
        else (T_base_target, T_base_sensor @ T_seen)
    )
    T_body_end = measurement.rig.mounts[
        measurement.stream.sensor if on_sensor else measurement.stream.target
    ].pose(values.shared)
    nuisance = values.nuisance.copy()
    T_step = transform_from_vector(nuisance[cells]) @ T_body_end @ invert(T_old) @ T_new @ invert(T_body_end)
    nuisance[cells] = vector_from_transform(T_step)
    return Values(values.shared, nuisance)

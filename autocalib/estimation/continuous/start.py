"""A free rig's first guess: clocks and rotations from rates, then a path from the board or the gyroscope."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from autocalib.errors import InputError
from autocalib.estimation.continuous import alignment
from autocalib.estimation.continuous.alignment import Alignment, Turns
from autocalib.estimation.continuous.problem import FreeProblem
from autocalib.estimation.continuous.spline import ORDER, PoseSpline
from autocalib.estimation.continuous.state import State
from autocalib.estimation.continuous.views import Views
from autocalib.geometry import (
    Array,
    cross,
    invert,
    nearest_rotation,
    quaternion_from_rotation,
    rotate,
    transform,
)
from autocalib.measurements.imu.accelerometer import Accelerometer, imu_columns
from autocalib.measurements.pixels import resect
from autocalib.model.landmarks import Landmarks
from autocalib.model.parameters import Values
from autocalib.model.placing import moved

_KNOT_SPACING, _SAMPLES_A_KNOT = 0.025, 2.5  # s, or more for a slow IMU
_WALK_SPACING = 0.5  # s
_MARGIN = 0.05  # s of IMU data that an image needs on either side
_FEWEST_TURNS = 5
_POSE_PERIOD, _POINTS_A_POSE = 0.09, 40  # s between the images that are resected
_SAME_MOMENT = 1e-3  # s
_FARTHEST = 1e-2  # 1/m
_ANGLE_STEPS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Start:
    """The part of a problem that the IMU covers, its first guess, and each sensor against that IMU."""

    problem: FreeProblem
    state: State
    alignments: dict[str, Alignment]


def first_guess(problem: FreeProblem) -> Start:
    rig, imu = problem.rig, problem.imus[0]
    shared = rig.parameters.initial.copy()
    alignments: dict[str, Alignment] = {}
    rigid = [views for views in problem.views if not views.has_angles]
    poses = {views: _resected(views) for views in rigid if views.board is not None}
    for views in rigid:
        turns = _turns_seen(views, shared, poses.get(views))
        if len(turns.start) >= _FEWEST_TURNS:
            name, is_first = views.stream.sensor, not alignments
            alignments[name] = found = _align(problem, turns, views.delay(shared))
            if found.is_clear:
                T_camera_imu = _T_camera_imu(views, shared, views.stamps[:1])[0]
                shared = _aligned(problem, shared, views, found, T_camera_imu, may_move_imu=is_first)
    if not alignments:
        problem_text = "no camera that is fixed to the IMU sees enough of its target, in images close in time"
        raise InputError("the recording", problem_text, "Record for longer, at 10 images a second or more.")
    for other in problem.imus[1:]:
        name = other.stream.sensor
        start = np.arange(other.t[0], other.t[-1] - alignment.INTERVAL, alignment.INTERVAL / 2)
        end = start + alignment.INTERVAL
        before, after = (alignment.integral(other.t, other.values[:, :3], t) for t in (start, end))
        R_first_own = other.pose(shared).T_sensor_target[0, :3, :3]
        turns = Turns(start=start, end=end, vectors=(after - before) @ R_first_own.T)
        alignments[name] = found = _align(problem, turns, other.delay(shared))
        if found.is_clear:
            shared = _turned(problem, shared, name, R_first_own.T @ found.R_sensor_gyro.T @ R_first_own)
            shared = _delayed(problem, shared, name, found.delay - other.delay(shared))

    best = next(iter(alignments.values()))
    bias = best.bias if best.is_clear else best.bias * 0
    shared[imu_columns(rig, imu.first, "gyro_bias")] = bias
    problem = _overlapping(problem, shared)
    spline = _spline(problem, shared, bias, poses)
    imu = problem.imus[0]
    force = Accelerometer(rig, imu.first).force(shared, imu.values[:, 3:])
    up = rotate(spline.at(imu.t).R, force).mean(axis=0)
    shared[problem.gravity_places] = -up / np.linalg.norm(up) * np.linalg.norm(rig.config.gravity)
    return Start(problem=problem, state=_state(problem, shared, spline), alignments=alignments)


def _resected(views: Views) -> tuple[Array, Array]:
    """Return the stamps (m,) of some images, and T_board_camera (m, 4, 4) in them."""
    assert views.board is not None
    edges, rng = np.searchsorted(views.image, np.arange(len(views.stamps) + 1)), np.random.default_rng(0)
    stamps, poses = [-np.inf], []
    for image, stamp in enumerate(views.stamps):
        if stamp >= stamps[-1] + _POSE_PERIOD:
            rows = rng.permutation(np.arange(edges[image], edges[image + 1]))[:_POINTS_A_POSE]
            if (T_camera_board := resect(views.board[rows], views.rays[rows])) is not None:
                stamps.append(stamp)
                poses.append(T_camera_board)
    return np.array(stamps[1:]), invert(np.reshape(poses, (-1, 4, 4)))


def _T_camera_imu(views: Views, shared: Array, stamps: Array) -> Array:
    rig = views.chain.rig
    t = stamps + shared[rig.parameters.index[f"{views.stream.sensor}.time_offset"]]
    return views.chain.pose(shared, np.zeros((len(t), rig.nuisance_size)), t).T_sensor_target


def _turns_seen(views: Views, shared: Array, poses: tuple[Array, Array] | None) -> Turns:
    """Return how the IMU turned by a camera's account, if it were mounted as `shared` says."""
    if poses is None:
        return alignment.turns_of_tracks(views, invert(_T_camera_imu(views, shared, views.stamps))[:, :3, :3])
    stamps, T_board_camera = poses
    return alignment.turns_of_attitudes(
        stamps, (T_board_camera @ _T_camera_imu(views, shared, stamps))[:, :3, :3]
    )


def _align(problem: FreeProblem, turns: Turns, delay: float) -> Alignment:
    imu = problem.imus[0]
    return alignment.align(turns, imu.t, imu.values[:, :3], delay, problem.rig.config.solver.max_time_offset)


def _aligned(
    problem: FreeProblem,
    shared: Array,
    views: Views,
    found: Alignment,
    T_camera_imu: Array,
    *,
    may_move_imu: bool,
) -> Array:
    """Apply an alignment to the IMU as far as its values are free, and otherwise to the camera."""
    camera, R, R_camera_imu = views.stream.sensor, found.R_sensor_gyro, T_camera_imu[:3, :3]
    turning = problem.rig.mounts[views.imu].correction.places[3:]
    if may_move_imu and np.isin(turning, np.intersect1d(problem.free, views.chain.columns)).any():
        shared = _turned(problem, shared, views.imu, R)
    else:
        shared = _turned(problem, shared, camera, R_camera_imu @ R.T @ R_camera_imu.T)
    if may_move_imu:
        shared = _delayed(problem, shared, views.imu, views.delay(shared) - found.delay)
    return _delayed(problem, shared, camera, found.delay - views.delay(shared))


def _turned(problem: FreeProblem, shared: Array, sensor: str, R_old_new: Array) -> Array:
    wanted = moved(problem.rig, Values(shared, np.zeros((0, 0))), sensor, transform(R_old_new, np.zeros(3)))
    return np.where(np.isin(np.arange(len(shared)), problem.free), wanted.shared, shared)


def _delayed(problem: FreeProblem, shared: Array, sensor: str, change: float) -> Array:
    place, shared = problem.rig.parameters.index[f"{sensor}.time_offset"], shared.copy()
    if place in problem.free:
        shared[place] += change
    return shared


def _overlapping(problem: FreeProblem, shared: Array) -> FreeProblem:
    """Keep the images that the first IMU covers, and the readings around them."""
    first, last = problem.imus[0].t[[0, -1]] + [_MARGIN, -_MARGIN]
    views = [own.only(_between(own.t + own.delay(shared), first, last)) for own in problem.views]
    views = [own for own in views if len(own.t)]
    if all(own.has_angles for own in views):
        cure = "Stamp all topics from one clock, or give the IMU's 'time_offset'."
        raise InputError("the recording", "the images and the IMU's readings do not overlap in time", cure)
    times = np.concatenate([own.stamps + own.delay(shared) for own in views])
    first, last = times.min() - _MARGIN, times.max() + _MARGIN
    imus = [own.only(_between(own.t + own.delay(shared), first, last)) for own in problem.imus]
    for own in (own for own in imus if len(own.t) < _FEWEST_TURNS):
        problem_text = f"the readings of '{own.stream.sensor}' do not overlap in time with the images"
        raise InputError("the recording", problem_text, "Stamp all topics from one clock.")
    return replace(problem, views=views, imus=imus)


def _between(t: Array, first: float, last: float) -> Array:
    return (t >= first) & (t <= last)


def _spline(
    problem: FreeProblem, shared: Array, bias: Array, poses: dict[Views, tuple[Array, Array]]
) -> PoseSpline:
    """Follow the gyroscope. Where a board was seen, bend the attitude toward it, and take the position."""
    imu = problem.imus[0]
    spacing = max(_KNOT_SPACING, _SAMPLES_A_KNOT * imu.period)
    segments = max(int((imu.t[-1] - imu.t[0]) / spacing), 1)
    spacing = (imu.t[-1] - imu.t[0]) / segments
    times = PoseSpline.control_times(imu.t[0], spacing, segments + ORDER - 1)
    R = alignment.integrated_attitudes(imu.t, imu.values[:, :3] - bias, times)
    spline = PoseSpline(imu.t[0], spacing, np.zeros((len(times), 3)), _continuous_quaternions(R))
    if not poses:
        return spline
    views = next(
        own for own in poses if len(poses[own][0]) >= _FEWEST_TURNS
    )  # the one that was aligned first
    stamps, T_board_camera = poses[views]
    T_board_imu, t = T_board_camera @ _T_camera_imu(views, shared, stamps), stamps + views.delay(shared)
    drift = T_board_imu[:, :3, :3] @ spline.at(np.clip(t, imu.t[0], imu.t[-1])).R.swapaxes(1, 2)
    table = np.hstack([drift.reshape(-1, 9), T_board_imu[:, :3, 3]])
    # A running median drops the views in which a flat board's pose has flipped.
    table = np.median(
        np.lib.stride_tricks.sliding_window_view(np.pad(table, ((2, 2), (0, 0)), "edge"), 5, 0), 2
    )
    table = np.column_stack([np.interp(times, t, column) for column in table.T])
    R = nearest_rotation(table[:, :9].reshape(-1, 3, 3)) @ R
    return replace(spline, positions=table[:, 9:], quaternions=_continuous_quaternions(R))


def _continuous_quaternions(R: Array) -> Array:
    q = quaternion_from_rotation(R)
    q[1:] *= np.cumprod(np.where(np.sum(q[1:] * q[:-1], axis=1) < 0, -1, 1))[:, None]
    return q


def _state(problem: FreeProblem, shared: Array, spline: PoseSpline) -> State:
    first, last = problem.imus[0].t[[0, -1]]
    walk_times = np.linspace(first, last, 2 + int((last - first) / _WALK_SPACING))
    moments = [own.stamps + own.delay(shared) for own in problem.views if own.has_angles]
    angle_times = np.sort(np.concatenate([np.zeros(0), *moments]))
    angle_times = angle_times[np.diff(angle_times, prepend=-np.inf) > _SAME_MOMENT]
    count = max((int(own.point.max()) + 1 for own in problem.views if own.point is not None), default=0)
    return State(
        shared=shared,
        spline=spline,
        walk_times=walk_times,
        walks=np.zeros((len(walk_times), len(problem.imus), 6)),
        angle_times=angle_times,
        angles=np.zeros((len(angle_times), len(problem.rig.angle_columns))),
        landmarks=Landmarks.along(np.zeros((count, 3)), np.tile([0.0, 0, 1], (count, 1))),
    )


def with_triangulated(problem: FreeProblem, state: State, noise: float) -> State:
    """Place the landmarks anew from the path. `noise` is a ray's σ in rad."""
    if not len(state.landmarks):
        return state
    poses = np.concatenate([own.T_world_camera(state)[own.image, :3] for own in problem.views])
    rays = rotate(poses[:, :, :3], np.concatenate([own.rays for own in problem.views]))
    point = np.concatenate([own.point for own in problem.views if own.point is not None])
    first = np.zeros(len(state.landmarks), int)
    seen, rows = np.unique(point, return_index=True)
    first[seen] = rows
    landmarks = Landmarks.along(poses[first, :, 3], rays[first]).triangulated(
        point, poses[:, :, 3], rays, noise
    )
    landmarks.values[:, 2] = np.maximum(landmarks.values[:, 2], _FARTHEST)
    return replace(state, landmarks=landmarks)


def with_angles(views: Views, state: State) -> State:
    """Turn the joints without encoders until a camera's rays point at what it sees."""
    images, points = np.arange(len(views.stamps)), views.points(state)
    cells = np.ix_(views.angle_rows(state), views.chain.nuisance_columns)
    for step in range(_ANGLE_STEPS):
        motion, posed = views.pose(state, views.stamps, images, derive=True)
        T_imu_camera = invert(posed.T_sensor_target)[views.image, :3]
        wanted = (
            rotate(invert(motion.T_world_body)[views.image, :3], points)
            - points[:, 3:] * T_imu_camera[:, :, 3]
        )
        distance = np.linalg.norm(wanted, axis=1, keepdims=True)
        errors = wanted / distance - rotate(T_imu_camera[:, :, :3], views.rays)
        twists = posed.twists_in_target[views.image, len(views.chain.columns) : -1]
        J = cross(twists[:, :, :3], wanted[:, None]) + points[:, 3:, None] * twists[:, :, 3:]
        J /= distance[:, :, None]
        weighted = J / (1 + np.sum(errors**2, axis=1) * 4.0**step)[:, None, None]
        starts = np.searchsorted(views.image, images)
        H = np.add.reduceat(weighted @ J.swapaxes(1, 2), starts) + 1e-3 * np.eye(J.shape[1])
        angles = state.angles.copy()
        angles[cells] -= np.linalg.solve(H, np.add.reduceat(weighted @ errors[:, :, None], starts))[:, :, 0]
        state = replace(state, angles=angles)
    return state

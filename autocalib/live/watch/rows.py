"""Views as a few white rows each, and how those scatter on a robot on which nothing has moved.

    r = A x + Z u + e

x is the calibration's error, with the belief's covariance. It grows wherever the calibration never was.
u is how far each joint stands from its model, and e is the sensor's noise. Work repeats its postures and
leaves joints standing, so neither is new in each view. Each joint errs three times over by its repeatability:
anew each second, anew whenever it has moved, and alike whenever it returns to a reading. The sensor errs
twice over by its noise: anew in each view, and alike in the same posture.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from autocalib.estimation.batches import rows_by_group
from autocalib.estimation.noise import NoiseModel
from autocalib.geometry import Array
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.views import View
from autocalib.model.parameters import POSE_VALUES, Values

_MOMENT = 1.0  # s
_SAME_POSTURE, _SAME_READING = 0.05, 0.3  # rad or m
_LONGEST_VISIT = 10.0  # s
_CURVATURE = 0.03  # of a residual, which a linear model gets wrong when a sensor turns by a few degrees
_WIDEST = 7  # a pose and a focal length


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """For V views, padded with zeros to d rows, of which `count` (V,) are real.

    `residual` (V, d) and its Jacobians: `by_values` (V, d, W) by the belief's white noise, `by_joints`
    (V, d, J) by the joints' positions, and `by_changes` (V, d, K) by the columns of a given root.
    `miss` (V,) is the shift of the sensor, in m, that comes nearest to each residual.
    """

    residual: Array
    by_values: Array
    by_joints: Array
    by_changes: Array
    count: Array
    miss: Array

    def __getitem__(self, views: Array | slice) -> Rows:
        return Rows(**{field.name: getattr(self, field.name)[views] for field in fields(self)})

    def __add__(self, later: Rows) -> Rows:
        return Rows(
            **{f.name: np.concatenate([getattr(self, f.name), getattr(later, f.name)]) for f in fields(self)}
        )

    def without(self, views: Array) -> Rows:
        """Return these rows with some views (V,) saying nothing."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return Rows(**{name: (array.T * ~views).T for name, array in arrays.items()})


def linearise_views(
    baseline: Baseline, views: Sequence[View], changes: Array, at: Array | None = None
) -> Rows:
    """Return the rows of views, for `changes` (P, K). They are exact `at` values (P,), or at the mean."""
    at = baseline.mean if at is None else at
    problem, parameters = baseline.bind(views), baseline.rig.parameters
    offsets = np.eye(len(at))[:, [parameters.index[f"{name}.offset"] for name in baseline.joints]]
    directions = np.column_stack([baseline.mean - at, baseline.root, offsets, changes])
    systems = np.zeros((len(views), _depth(baseline), directions.shape[1]))
    count, miss = np.zeros(len(views), int), np.zeros(len(views))
    for m in problem.measurements:
        found = m.evaluate(Values(at, problem.initial_values().nuisance), derive=True)
        known, sensor = baseline.noise(m.stream), m.stream.sensor
        lens = baseline.rig.lenses.get(sensor)
        labels = (*POSE_VALUES, *(lens.family.focal_terms[:1] if lens else ()))
        own = [
            m.columns.tolist().index(column)
            for column in parameters.columns(sensor, labels)
            if column in m.columns
        ]
        for instant, rows in zip(m.instants, rows_by_group(m.instant_of), strict=True):
            white = np.dstack([found.residual[rows], found.jacobian[rows]]) / known.noise[:, None]
            if not np.isfinite(white).all():
                continue
            system = _condensed(white, np.add(own, 1)) / np.sqrt(min(known.redundancy, len(rows)))
            view, residual, J = int(instant) // 2, system[:, 0], system[:, 1:]
            count[view] = len(system)
            miss[view] = np.linalg.norm(np.linalg.lstsq(J[:, own[:3]], residual, rcond=1e-6)[0])
            systems[view, : len(system)] = J @ directions[m.columns]
            systems[view, : len(system), 0] += residual
            systems[view] /= np.hypot(1.0, _CURVATURE * np.linalg.norm(residual) / np.sqrt(len(system)))
    ends = np.cumsum([1, baseline.root.shape[1], len(baseline.joints)])
    residual, by_values, by_joints, by_changes = np.split(systems, ends, axis=2)
    return Rows(
        residual=residual[:, :, 0],
        by_values=by_values,
        by_joints=by_joints,
        by_changes=by_changes,
        count=count,
        miss=miss,
    )


def _depth(baseline: Baseline) -> int:
    targets = baseline.rig.config.targets
    sizes = (
        len(baseline.noise(s).noise) if targets[s.target].is_point else _WIDEST for s in baseline.streams
    )
    return max(sizes)


def _condensed(white: Array, pose: Array) -> Array:
    """Return a view's white rows [r J] (N, D, C) as far as the columns of the sensor's `pose` reach them."""
    count, size, width = white.shape
    flat = white.reshape(-1, width)
    if len(flat) <= _WIDEST:
        return flat
    for _ in range(3):  # corners that no pose explains are set aside
        basis = np.linalg.qr(flat[:, pose])[0]
        step = np.linalg.lstsq(flat[:, pose], flat[:, 0], rcond=None)[0]
        left = white[:, :, 0] - white[:, :, pose] @ step
        scatter = max(1.0, float(np.median(np.linalg.norm(left, axis=1))))
        weights = NoiseModel(np.full(size, scatter)).weights(left)
        condensed = basis.T @ flat
        flat = (white * np.sqrt(weights).reshape(count, 1, 1)).reshape(-1, width)
    return np.asarray(condensed)


def scatter_of(baseline: Baseline, views: Sequence[View], rows: Rows) -> Array:
    """Return the covariance (V d, V d) of Z u + e."""
    count, depth = rows.residual.shape
    readings, travel, directions = (
        np.array([getattr(view, name) for view in views]).T for name in ("readings", "travel", "directions")
    )
    same_moment = _likeness(np.array([view.time for view in views]), _MOMENT)
    numbers = {stream: number for number, stream in enumerate(baseline.streams)}
    streams = np.array([numbers[view.stream] for view in views])
    same_posture = (streams[:, None] == streams).astype(float)
    scatter = np.zeros((count, count, depth, depth))
    for joint, name in enumerate(baseline.joints):
        own = np.flatnonzero(rows.by_joints[:, :, joint].any(axis=1))
        pairs, Z = np.ix_(own, own), rows.by_joints[own, :, joint].ravel()
        same_posture[pairs] *= _likeness(readings[joint, own], _SAME_POSTURE)
        likeness = same_moment[pairs] + _likeness(travel[joint, own], _SAME_POSTURE)
        likeness += _likeness(readings[joint, own], _SAME_READING)
        # Until a joint has moved, it may stand at either end of its backlash.
        slack = (directions[joint, own] == 0) * baseline.value(f"{name}.backlash")
        covariance = baseline.repeatability[joint] ** 2 * likeness + np.outer(slack, slack)
        levers = np.outer(Z, Z).reshape(len(own), depth, len(own), depth).transpose(0, 2, 1, 3)
        scatter[pairs] += levers * covariance[:, :, None, None]
    is_real = np.arange(depth) < rows.count[:, None]
    for row in range(depth):
        scatter[:, :, row, row] += np.eye(count) + same_posture * np.outer(is_real[:, row], is_real[:, row])
    return scatter.transpose(0, 2, 1, 3).reshape(count * depth, count * depth)


def _likeness(x: Array, length: float) -> Array:
    """Return the squared-exponential kernel (n, n) of positions (n,)."""
    return np.asarray(np.exp(-0.5 * np.minimum(((x - x[:, None]) / length) ** 2, 100.0)))


def visits_of(baseline: Baseline, views: Sequence[View]) -> Array:
    """Number the visits (V,): runs of views in one posture, which one accident could all spoil."""
    moves = {stream: baseline.moves(stream) for stream in baseline.streams}
    is_new, first = np.zeros(len(views), int), views[0]
    for place, view in enumerate(views):
        distance = np.abs(view.readings - first.readings)[moves[view.stream]].max(initial=0)
        if distance > _SAME_POSTURE or abs(view.time - first.time) >= _LONGEST_VISIT:
            is_new[place], first = 1, view
    return np.cumsum(is_new)

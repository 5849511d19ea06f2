"""Grouping rows by posture: the unit that is held out, and whose errors count as independent."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.stamps import period_of

_SAME_POSTURE = 0.01  # rad or m
ENOUGH = 8  # fewer postures than this are cut up further, or too little could be held out
_BLOCKS = 24
_LONGEST_MOVE, _SHORT_MOVE = (
    8.0,
    3.0,
)  # s of motion that count as one posture, with and without looking joints
_SIGNAL_BLOCK = 1.0  # s at least
_LONGEST_REST = 2.0  # s
_FEWEST_AT_REST = 5  # instants


def _looking_and_posing(views: Sequence[Measurement]) -> tuple[list[str], list[str]]:
    """Return the inputs that give other views of one posture, and those that make the postures.

    Those that move a sensor only look, unless nothing else moves, as with a camera on the hand.
    """
    read = {name for m in views for name in m.chain.inputs if name not in m.rig.angle_columns}
    looking = read & {name for m in views for step in m.chain.sensor_steps for name in step.inputs}
    if looking == read:
        return [], sorted(read)
    return sorted(looking), sorted(read - looking)


def without_long_rests(measurement: Measurement) -> Measurement:
    """Return a measurement with each long rest thinned evenly to as many instants as a short one has.

    A rest's rows share their errors. Were all kept, a pause would outweigh the postures around it.
    """
    if not isinstance(measurement, Observation) or measurement.patches is not None:
        return measurement
    is_new = np.zeros(len(measurement.instants), bool)
    is_new[measurement.instant_of] = measurement.distinct_rows()
    if is_new.all():
        return measurement
    starts, rest_of = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    most = max(_LONGEST_REST / period_of(measurement.instants), _FEWEST_AT_REST)
    strides = np.ceil(np.bincount(rest_of) / most).astype(int)
    is_kept = (np.arange(len(is_new)) - starts[rest_of]) % strides[rest_of] == 0
    return measurement if is_kept.all() else measurement.only(is_kept[measurement.instant_of])


def group_rows(
    trajectories: JointTrajectories,
    measurements: Sequence[Measurement],
    sample_times: Array,
    labels: Sequence[str] | None,
) -> tuple[tuple[Array, ...], tuple[str, ...], int]:
    """Return each measurement's group numbers (N,), each group's name, and how many postures were cut up."""
    views = [m for m in measurements if not m.is_signal and m.patches is None]
    looking, posing = _looking_and_posing(views)
    readings = (
        np.array([trajectories.readings[name] for name in posing]).reshape(len(posing), len(trajectories.t)).T
    )
    # Rows that share per-sample unknowns must share their group.
    times = {
        m: (sample_times[m.samples] if len(m.nuisance_columns) else m.instants)[m.instant_of] for m in views
    }
    groups: dict[Measurement, Array] = {}
    names: list[str] = []
    cut_up = 0
    if views:
        seen = np.unique(np.concatenate(list(times.values())))
        starts = (
            _sample_starts(trajectories, posing, readings, seen)
            if trajectories.at_rest
            else _starts(trajectories.t, readings, seen, _LONGEST_MOVE if looking else _SHORT_MOVE)
        )
        if len(starts) < min(ENOUGH, len(seen)):
            cut_up = len(starts)
            starts = (
                seen if trajectories.at_rest else np.unique(seen[np.arange(_BLOCKS) * len(seen) // _BLOCKS])
            )
        groups = {m: np.searchsorted(starts, t, side="right") - 1 for m, t in times.items()}
        names = [f"sample '{labels[int(t)]}'" if labels else f"the posture at {t:.0f} s" for t in starts]
    for measurement in measurements:
        if measurement.patches is not None:
            patches, patch_of = np.unique(measurement.patches, return_inverse=True)
            groups[measurement] = len(names) + patch_of
            names += [f"part {patch + 1} of the image of '{measurement.stream.sensor}'" for patch in patches]
    for signal in (m for m in measurements if m.is_signal):
        duration = len(signal.t) * float(np.median(np.diff(signal.t)))
        count = int(np.clip(duration / _SIGNAL_BLOCK, 1, max(2 * _BLOCKS, duration / 4)))
        block = np.arange(len(signal.t)) * count // len(signal.t)
        groups[signal] = len(names) + block
        names += [f"'{signal.stream.sensor}' at {t:.0f} s" for t in signal.t[np.diff(block, prepend=-1) > 0]]
    return tuple(groups[m] for m in measurements), tuple(names), cut_up


def _sample_starts(trajectories: JointTrajectories, posing: list[str], readings: Array, seen: Array) -> Array:
    changed = np.abs(np.diff(readings[seen.astype(int)], axis=0)).max(axis=1, initial=0) > _SAME_POSTURE
    starts: Array = seen[np.concatenate([[True], changed]) | ~trajectories.covers(posing, seen)]
    return starts


def _starts(t: Array, readings: Array, seen: Array, longest: float) -> Array:
    """Cut in the middle of each move from one posture to the next, and all along a long one."""
    cuts = []
    if readings.size:
        ticks = np.arange(seen[0], seen[-1], 0.5)
        coarse = readings[np.searchsorted(t, ticks).clip(0, len(t) - 1)]
        moving = np.abs(np.diff(coarse, axis=0)).max(axis=1, initial=0) > _SAME_POSTURE
        edges = ticks[np.flatnonzero(np.diff(moving, prepend=False, append=False))]
        longest = max(longest, (seen[-1] - seen[0]) / _BLOCKS)
        for start, end in edges.reshape(-1, 2):
            cuts += list(np.linspace(start, end, int((end - start) / longest) + 3)[1:-1])
    starts: Array = seen[np.unique(np.searchsorted(seen, [seen[0], *cuts]).clip(0, len(seen) - 1))]
    return starts

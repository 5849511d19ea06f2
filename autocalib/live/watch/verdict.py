"""What a judgement means for the user: only what is large enough to matter counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autocalib.geometry import Array, vector_from_rotation
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.changes import Change, Judgement, stray_limits
from autocalib.live.watch.rows import Rows, visits_of
from autocalib.live.watch.views import View
from autocalib.measurements.measurement import Observation
from autocalib.model.parameters import Values

_REACH = 0.2  # m from a target at which a turn counts: a hand's length
_LATEST = 20  # views of one sensor
_FEWEST_VISITS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """The changes that matter, how far they together `shift` a target in m, and the sensors that are
    `contradicted` in a way that no change explains. It `is_doubtful` while a change rests on too few visits.
    """

    changes: tuple[Change, ...] = ()
    shift: float = 0.0
    contradicted: tuple[str, ...] = ()
    is_doubtful: bool = False

    @property
    def holds(self) -> bool:
        return not (self.changes or self.contradicted)

    def describe(self) -> str:
        """Return sentences on what is wrong."""
        sentences = []
        for change in self.changes:
            clauses = [one.suspect.describe(one.size) for one in change.explanations]
            doubt = "; the views so far cannot tell which" if len(clauses) > 1 else ""
            sentences.append(", or ".join(clauses) + doubt)
        if self.changes:
            sentences.append(f"targets are {1e3 * self.shift:.1f} mm from where the calibration puts them")
        sentences += [
            f"most views of '{name}' are off, and no single movement explains it"
            for name in self.contradicted
        ]
        return " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences)


def verdict_on(
    baseline: Baseline, views: Sequence[View], rows: Rows, judgement: Judgement, tolerance: float
) -> Verdict:
    """Weigh a judgement against the `tolerance` in m. A change that a later one has undone does not count."""
    verdict = Verdict(
        contradicted=_contradicted(baseline, views, rows, judgement, tolerance),
        is_doubtful=any(
            rows.miss[one.start :].max() > tolerance for one in judgement.changes if not one.is_sure
        ),
    )
    all_steps = steps_of(baseline, judgement)
    steps = {change: step for change, step in all_steps.items() if change.is_sure}
    if not steps:
        return verdict
    measurements = baseline.bind(views[min(change.start for change in steps) :]).measurements
    observations = [m for m in measurements if isinstance(m, Observation)]
    # A sure step may only be the end of an accident.
    shift = min(
        _shift(baseline, observations, np.sum(list(own.values()), axis=0)) for own in (steps, all_steps)
    )
    if shift <= tolerance:
        return replace(verdict, shift=shift)
    shifts = {change: _shift(baseline, observations, step) for change, step in steps.items()}
    least = min(tolerance, max(shifts.values()))
    changes = tuple(change for change in steps if shifts[change] >= least)
    return replace(verdict, changes=changes, shift=shift)


def steps_of(baseline: Baseline, judgement: Judgement) -> dict[Change, Array]:
    """Return how each change has moved the values (P,), estimated together."""
    prediction = judgement.prediction
    unknowns = -prediction.signal.T @ (prediction.precision @ prediction.rows.residual.ravel())
    steps, start = {}, baseline.root.shape[1]
    for change in judgement.changes:
        root = change.root
        steps[change] = root @ unknowns[start : start + root.shape[1]]
        start += root.shape[1]
    return steps


def _shift(baseline: Baseline, observations: Sequence[Observation], step: Array) -> float:
    """Return the RMS in m by which a step (P,) moves a target and what is near it, in the worst stream."""
    shifts = []
    for m in observations:
        nuisance = np.zeros((int(m.samples.max()) + 1, baseline.rig.nuisance_size))
        before, after = (
            m.pose(Values(x, nuisance)).T_sensor_target for x in (baseline.mean, baseline.mean + step)
        )
        moves = after[:, :3, 3] - before[:, :3, 3]
        if m.stream.sensor in baseline.rig.lenses:  # a longer focal length looks like a nearer target
            old, new = (baseline.rig.lens(m.stream.sensor, baseline.mean + x).values[0] for x in (0, step))
            moves[:, 2] += after[:, 2, 3] * (old / new - 1)
        turns = vector_from_rotation(after[:, :3, :3] @ before[:, :3, :3].transpose(0, 2, 1))
        shifts.append(np.sqrt(np.mean(np.sum(moves**2 + (_REACH * turns) ** 2, axis=1))))
    return float(max(shifts))


def _contradicted(
    baseline: Baseline, views: Sequence[View], rows: Rows, judgement: Judgement, tolerance: float
) -> tuple[str, ...]:
    is_off = judgement.is_stray | (judgement.prediction.misfits > stray_limits(rows.count))
    is_off &= (rows.miss > tolerance) & ~judgement.have_passed
    if is_off.sum() < _FEWEST_VISITS:
        return ()
    visits, sensors = visits_of(baseline, views), np.array([view.stream.sensor for view in views])
    latest = {name: np.flatnonzero(sensors == name)[-_LATEST:] for name in dict.fromkeys(sensors.tolist())}
    return tuple(
        name
        for name, own in latest.items()
        if is_off[own].mean() > 0.5 and len(np.unique(visits[own[is_off[own]]])) >= _FEWEST_VISITS
    )

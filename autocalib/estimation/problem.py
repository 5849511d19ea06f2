"""The least-squares problem: measurements bound to a rig, with their rows numbered by sample and posture."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from autocalib.estimation.effects import EffectLayout, lay_out_effects
from autocalib.estimation.postures import group_rows
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.stamps import period_of

_PREVIEW_VIEWS = 120
_WORTH_IT = 0.45  # share of a stream's rows
_SAME_INSTANT = 0.02  # s within which two sensors' stamps count as one sample


@dataclass(frozen=True, eq=False)
class Problem:
    """Measurements bound to a rig. Times count from `epoch`.

    `groups` gives for each measurement its rows' posture (N,), numbered in order of time: the rows of one
    posture share their errors, so they are held out together. `findings` say what was left out.
    `effects` lays out what errs anew in each posture. `stamp_variances` says for each sensor how well the
    mean of its jittery stamps is known, in s², which no residual can show.
    Where there were only `postures_cut_up` postures, the groups are parts of them.
    """

    rig: Rig
    trajectories: JointTrajectories
    measurements: tuple[Measurement, ...]
    groups: tuple[Array, ...]
    group_names: tuple[str, ...]
    sample_times: Array
    effects: EffectLayout
    postures_cut_up: int = 0
    epoch: float = 0.0
    stamp_variances: Mapping[str, float] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()

    def initial_values(self) -> Values:
        """Return the config's first guess, with all per-sample unknowns at zero."""
        return Values(
            self.rig.parameters.initial.copy(), np.zeros((len(self.sample_times), self.rig.nuisance_size))
        )

    def with_effects(self, values: Values) -> Values:
        """Return values that hold posture effects, all at zero; as they are if nothing can have any."""
        shape = self.effects.source_of.shape
        return replace(values, effects=np.zeros(shape)) if self.effects.sources else values

    @cached_property
    def posture_count(self) -> int:
        """How many groups hold views of a target, or readings at rest."""
        views = [groups for m, groups in zip(self.measurements, self.groups, strict=True) if not m.is_signal]
        return len(np.unique(np.concatenate(views or self.groups)))


def assemble(
    rig: Rig, trajectories: JointTrajectories, measurements: list[Measurement], labels: tuple[str, ...] | None
) -> Problem:
    """Number the samples and postures of measurements; `labels` names the samples of a robot at rest."""
    own = [m for m in measurements if len(m.nuisance_columns)]
    if trajectories.at_rest:
        sample_times = trajectories.t
        for measurement in measurements:
            measurement.samples = measurement.instants.astype(int)
    else:
        times = [m.instants + rig.config.sensors[m.stream.sensor].time_offset for m in own]
        stamps = np.unique(np.concatenate([np.zeros(0), *times]))
        tolerance = min([_SAME_INSTANT, *(0.3 * period_of(t) for t in times)])
        sample_times = stamps[np.diff(stamps, prepend=-np.inf) > tolerance] if own else np.zeros(1)
        for measurement, t in zip(own, times, strict=True):
            measurement.samples = np.searchsorted(sample_times, t, side="right") - 1
    groups, names, cut_up = group_rows(trajectories, measurements, sample_times, labels)
    return Problem(
        rig=rig,
        trajectories=trajectories,
        measurements=tuple(measurements),
        groups=groups,
        group_names=names,
        sample_times=sample_times,
        effects=lay_out_effects(trajectories, measurements, groups),
        postures_cut_up=cut_up,
    )


def subsampled(problem: Problem) -> Problem:
    """Return a problem with a few views from each stream: enough to get near the answer, and far quicker."""
    if problem.rig.nuisance_size or problem.rig.config.base:
        return problem
    kept = []
    for m, groups in zip(problem.measurements, problem.groups, strict=True):
        if isinstance(m, Observation):
            instants = np.unique(m.instant_of[m.distinct_rows()])
            stride = len(instants) // max(_PREVIEW_VIEWS, 4 * len(np.unique(groups)))
            kept.append((m, groups, np.isin(m.instant_of, instants[:: max(stride, 1)])))
    if all(rows.mean() > _WORTH_IT for _, _, rows in kept):
        return problem
    measurements = tuple(m.only(rows) for m, _, rows in kept)
    return replace(problem, measurements=measurements, groups=tuple(g[rows] for _, g, rows in kept))

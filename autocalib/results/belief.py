"""All that a calibration has learnt about its robot, as a Gaussian: what later measurements are held against.

It is the wide model's, so it has the terms that the config leaves out too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autocalib.errors import InputError
from autocalib.estimation.solver import Solution
from autocalib.files.arrays import read_arrays, write_arrays
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.measurements.pixels import Pixels
from autocalib.measurements.tracker import TrackedTarget
from autocalib.recording.model import Stream

BELIEF = "belief.npz"
_VERSION = 1
_POSTURES = 100  # of each stream


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamBelief:
    """A stream's `noise` (D,), how many of its rows are worth one, and readings (N, J) at which it saw."""

    noise: Array
    redundancy: float
    postures: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Belief:
    """The values `names` have the `mean` (W,) and the `covariance` (W, W).

    When they change by x, the calibration's own values change by `reduction` (W, W) · x.
    `joints` names the columns of each stream's postures. It rests on `posture_count` postures.
    """

    names: tuple[str, ...]
    mean: Array
    covariance: Array
    reduction: Array
    joints: tuple[str, ...]
    streams: Mapping[Stream, StreamBelief]
    posture_count: int


def belief_of(solution: Solution) -> Belief | None:
    """Return a solution's belief; None if joint readings alone predict none of its streams."""
    problem, wide, uncertainty = solution.problem, solution.wide, solution.uncertainty
    trajectories, parameters = problem.trajectories, wide.problem.rig.parameters
    joints = tuple(name for name in trajectories.readings if name in problem.rig.robot.joints)
    readings = [trajectories.readings[name] for name in joints]
    streams = {}
    for m, noise in zip(problem.measurements, wide.noises, strict=True):
        if isinstance(m, Observation) and _is_predictable(m):
            instants = m.instants[np.unique(m.instant_of[m.distinct_rows()])]
            postures = trajectories.values_at(readings, instants[:: len(instants) // _POSTURES + 1])
            streams[m.stream] = StreamBelief(
                noise=noise.sigma, redundancy=noise.redundancy, postures=postures
            )
    if not streams:
        return None
    kept = np.flatnonzero(~wide.is_ruled_out)
    block = np.ix_(kept, kept)
    # As for each σ, postures that disagree by more than the model expects widen the covariance.
    excess = np.diag(uncertainty.empirical) / np.diag(uncertainty.model)
    return Belief(
        names=tuple(parameters.names[column] for column in wide.free[kept]),
        mean=(parameters.initial[wide.free] + wide.estimate)[kept],
        covariance=wide.covariance[block] * max(1.0, float(excess.mean()) if len(excess) else 1.0),
        reduction=wide.projected(solution.calibration.chosen, np.eye(len(wide.free)))[block],
        joints=joints,
        posture_count=problem.postures_cut_up or problem.posture_count,
        streams=streams,
    )


def _is_predictable(measurement: Measurement) -> bool:
    """Return whether a camera or tracker views a target here, with only read joints between them."""
    return (
        isinstance(measurement, (Pixels, TrackedTarget))
        and not len(measurement.nuisance_columns)
        and measurement.rig.robot.joints.keys() >= set(measurement.chain.inputs)
    )


def write_belief(belief: Belief, path: Path) -> None:
    """Write a belief as numpy's archive of arrays."""
    arrays = {
        key: np.asarray(getattr(belief, key)) for key in ("mean", "covariance", "reduction", "posture_count")
    }
    arrays |= {key: np.array(list(getattr(belief, key)), str) for key in ("names", "joints", "streams")}
    for place, own in enumerate(belief.streams.values()):
        arrays |= {f"{key}_{place}": np.asarray(value) for key, value in vars(own).items()}
    write_arrays(path, _VERSION, arrays)


def read_belief(path: Path) -> Belief:
    """Invert `write_belief`."""
    cure = "Remove the file, or solve again."
    arrays = read_arrays(path, _VERSION, cure)
    try:
        streams = {
            Stream(*names): StreamBelief(
                noise=arrays[f"noise_{place}"],
                redundancy=float(arrays[f"redundancy_{place}"]),
                postures=arrays[f"postures_{place}"],
            )
            for place, names in enumerate(arrays["streams"].tolist())
        }
        count = len(arrays["names"])
        return Belief(
            names=tuple(arrays["names"].tolist()),
            mean=arrays["mean"].reshape(count),
            covariance=arrays["covariance"].reshape(count, count),
            reduction=arrays["reduction"].reshape(count, count),
            joints=tuple(arrays["joints"].tolist()),
            posture_count=int(arrays["posture_count"]),
            streams=streams,
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(path, f"is damaged ({type(error).__name__}: {error})", cure) from error

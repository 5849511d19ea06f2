"""What planes leave undetermined of a sensor's pose, and errors of depth that the config leaves out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.hypotheses import is_significant
from autocalib.distributions import student_tails
from autocalib.finding import Finding
from autocalib.geometry import Array, cross, transform_from_vector
from autocalib.measurements.planes import PointsOnPlane
from autocalib.model.priors import DEPTH_VALUES

_ALONG = np.cos(0.1)  # a direction this near to an axis is called by its name
_SMALLEST = {"": 0.01, "m": 0.005}  # by unit; errors in the links' lengths can pass for less


def check(evidence: Evidence) -> Iterator[Finding]:
    planes = [m for m in evidence.problem.measurements if isinstance(m, PointsOnPlane)]
    yield from _unshared(evidence, planes)
    for sensor in dict.fromkeys(m.stream.sensor for m in planes):
        yield from _open_directions(evidence, sensor, [m for m in planes if m.stream.sensor == sensor])
        yield from _depth_errors(evidence, sensor)


def _unshared(evidence: Evidence, planes: list[PointsOnPlane]) -> Iterator[Finding]:
    for own in planes:
        others = [
            m
            for m in evidence.problem.measurements
            if m is not own and m.chain.free_poses == own.chain.free_poses
        ]
        if own.chain.free_poses and not any(np.isin(m.samples, own.samples).any() for m in others):
            yield Finding(
                code="plane_unshared",
                severity="warn",
                problem=f"'{own.stream.target}' is free, and no other sensor sees it when "
                f"'{own.stream.sensor}' does, so it shows nothing.",
                cure="If it stands still, give it a link as its 'frame', and 'estimate: pose'.",
                subjects=own.stream.names,
            )


def _open_directions(evidence: Evidence, sensor: str, planes: list[PointsOnPlane]) -> Iterator[Finding]:
    mount, frame = evidence.rig.mounts[sensor], evidence.rig.config.trackers[sensor].frame
    values, places = evidence.solution.values.shared, mount.correction.places
    # The pose values count along the axes of the first guess.
    R_link_guess = mount.pose(values)[:3, :3] @ transform_from_vector(values[places])[:3, :3].T
    shifts, turns = (R_link_guess @ _vague_directions(evidence, part) for part in np.split(places, 2))
    if not (shifts.size or turns.size):
        return
    parts = [f"a shift {_in_words(shifts, 'along')}"] if shifts.size else []
    parts += [f"a turn {_in_words(turns, 'about')}"] if turns.size else []
    if any(m.chain.inputs or m.chain.free_poses for m in planes):
        cure = "Add views in which it is tilted against the planes, about two axes."
    elif any(evidence.rig.config.targets[m.stream.target].estimate for m in planes):
        cure = "No joint moves it against them, so give where they are, and do not estimate them."
    else:
        cure = "Add a plane that faces another way, or estimate only what is determined."
    yield Finding(
        code="plane_directions",
        severity="warn",
        problem=f"The planes leave the pose of '{sensor}' undetermined by {', and '.join(parts)}, "
        f"in the axes of {mount.link or frame}.",
        cure=cure,
        subjects=(sensor,),
        figures={"shifts": shifts.shape[1], "turns": turns.shape[1]},
    )


def _vague_directions(evidence: Evidence, places: Array) -> Array:
    """Return the unit directions (3, k) in which three values have a σ beyond their tolerance."""
    uncertainty = evidence.solution.uncertainty
    is_free = np.isin(places, uncertainty.free)
    at = np.searchsorted(uncertainty.free, places[is_free])
    covariance = np.zeros((3, 3))
    covariance[np.ix_(is_free, is_free)] = uncertainty.model[np.ix_(at, at)]
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions[:, variances > evidence.rig.parameters.items[places[0]].tolerance ** 2])


def _in_words(directions: Array, preposition: str) -> str:
    """Name the space that orthonormal directions (3, k) span."""
    count = directions.shape[1]
    axes = [
        axis for axis, share in zip("xyz", np.linalg.norm(directions, axis=1), strict=True) if share > _ALONG
    ]
    if count == 3:
        return f"{preposition} any axis"
    if len(axes) == count:
        return f"{preposition} {' or '.join(axes)}"
    vector = directions[:, 0] if count == 1 else cross(*directions.T)
    vector = np.round(vector * np.sign(vector[np.abs(vector).argmax()]), 2) + 0.0
    numbers = f"({', '.join(f'{value:g}' for value in vector)})"
    return (
        f"{preposition} {numbers}" if count == 1 else f"{preposition} any axis at right angles to {numbers}"
    )


def _depth_errors(evidence: Evidence, sensor: str) -> Iterator[Finding]:
    wide = evidence.wide
    columns = evidence.rig.parameters.columns(sensor, DEPTH_VALUES)
    left_out = np.setdiff1d(np.intersect1d(columns, wide.free), evidence.solution.fit.free)
    errors = {}
    for column, at in zip(left_out, np.searchsorted(wide.free, left_out), strict=True):
        error, sigma = float(wide.estimate[at]), float(np.sqrt(wide.covariance[at, at]))
        p_value = student_tails(max(evidence.problem.posture_count - 1, 1), error / sigma)
        parameter = evidence.rig.parameters.items[column]
        if abs(error) > _SMALLEST[parameter.unit] and is_significant(p_value, len(left_out)):
            errors[parameter.label] = error
    if errors:
        amounts = [
            f"{error:+.1%}" if label == "depth_scale" else f"{1e3 * error:+.0f} mm"
            for label, error in errors.items()
        ]
        yield Finding(
            code="depth_error",
            severity="warn",
            problem=f"The ranges of '{sensor}' need a correction of {' and '.join(amounts)}.",
            cure="Estimate its 'depth_scale', with a camera's 'depth_offset' or a lidar's 'range_offset'.",
            subjects=(sensor,),
            figures=errors,
        )

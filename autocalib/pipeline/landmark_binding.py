"""Turning the tracks of cameras that joints move into landmarks.

The fit takes postures as independent, and holds them out whole. So neighbouring postures are joined until
each has several views, and a track is a new landmark in each.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.config.section import FREE
from autocalib.errors import InputError
from autocalib.estimation.effects import MOST_STRETCHES, lay_out_effects
from autocalib.estimation.landmark_scale import hold_unknown_scales
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.problem import Problem
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.registry import describe
from autocalib.measurements.tracks import Tracks
from autocalib.model.rig import Rig
from autocalib.recording.model import Recording

_NEW_VIEW = 0.02  # rad or m of a joint's travel
_MOST_VIEWS = 200  # of one camera
_FEWEST_VIEWS = 3  # of a landmark: two cannot tell a wrong match along the epipolar line


def check_landmarks(rig: Rig, recording: Recording) -> None:
    """Refuse tracks without landmarks, landmarks without tracks, and cameras whose motion nothing tells."""
    scene = rig.config.landmarks
    cameras = [s.sensor for s in recording.streams if s.kind == "tracks" and s.sensor in rig.config.cameras]
    if scene is None:
        cure = "Add the target 'scene: {type: landmarks, frame: free}', or remove the table."
        raise InputError(recording.source, "has tracks.csv, but the config has no landmarks", cure)
    if not cameras:
        problem = f"has neither tracks.csv nor images for the landmarks '{scene}'"
        raise InputError(recording.source, problem, "Record the cameras' images too.")
    frame = rig.config.targets[scene].frame
    steps = [step for name in (*cameras, frame) if name != FREE for step in rig.path(name)]
    joints = {name for step in steps for name in step.inputs}
    is_unread = any(step.nuisance_columns for step in steps) or joints & rig.angle_columns.keys()
    if not joints or is_unread or rig.config.base:
        raise InputError(
            recording.source,
            f"does not tell how the cameras moved, which the landmarks '{scene}' need",
            "Record an IMU with a gyroscope, move the cameras only by joints with encoders, or use a board.",
        )


def with_landmarks(problem: Problem, recording: Recording) -> Problem:
    """Return a problem in which each landmark is a sample, after those that it had."""
    groups: dict[Measurement, Array] = {}
    for m, own in zip(problem.measurements, problem.groups, strict=True):
        if isinstance(m, Tracks):
            rows = _new_views(m)
            groups[m.only(rows)] = own[rows]
        else:
            groups[m] = own
    joined = _joined(problem, {m: own for m, own in groups.items() if isinstance(m, Tracks)})
    groups = {m: joined[own] for m, own in groups.items()}
    bound, first_seen = _numbered(problem, {m: own for m, own in groups.items() if isinstance(m, Tracks)})

    kept: dict[Measurement, Array] = {}
    findings = list(problem.findings)
    for m, own in groups.items():
        measurement, own_groups = bound.get(m, (m, own))
        if len(own_groups):
            kept[measurement] = own_groups
            continue
        words = f"None of the {describe(m.stream)} lasts through {_FEWEST_VIEWS} different views."
        cure = "Move the joints in smaller steps, before things with texture."
        findings.append(
            Finding(
                code="stream_unusable", severity="warn", problem=words, cure=cure, subjects=m.stream.names
            )
        )
    if not kept:
        raise InputError(recording.source, findings[-1].problem.rstrip("."), findings[-1].cure)
    hold_unknown_scales(list(kept), problem.initial_values())
    used, numbers = np.unique(np.concatenate(list(kept.values())), return_inverse=True)
    numbered = tuple(np.split(numbers, np.cumsum([len(own) for own in kept.values()])[:-1]))
    return replace(
        problem,
        measurements=tuple(kept),
        groups=numbered,
        group_names=tuple(problem.group_names[first] for first in np.searchsorted(joined, used)),
        sample_times=np.concatenate([problem.sample_times, first_seen]),
        effects=lay_out_effects(problem.trajectories, list(kept), numbered),
        findings=tuple(findings),
    )


def _new_views(tracks: Tracks) -> Array:
    """Return the rows (N,) of images that lie some way apart. A camera that stays put keeps a few."""
    chain, count = tracks.chain, len(tracks.instants)
    if not chain.inputs:
        return np.asarray(tracks.instant_of % (count // _MOST_VIEWS + 1) == 0)
    readings = chain.readings_at(tracks.instants)
    spacing = max(_NEW_VIEW, np.abs(np.diff(readings, axis=0)).max(axis=1).sum() / _MOST_VIEWS)
    kept = [0]
    for image in range(1, count):
        if np.abs(readings[image] - readings[kept[-1]]).max() >= spacing:
            kept.append(image)
    return np.isin(tracks.instant_of, kept)


def _joined(problem: Problem, groups: dict[Tracks, Array]) -> Array:
    """Return the new number (G,) of each posture."""
    views = np.zeros(len(problem.group_names), int)
    for m, own in groups.items():
        of_images = own[np.unique(m.instant_of, return_index=True)[1]]
        views = np.maximum(views, np.bincount(of_images, minlength=len(views)))
    wanted = np.clip(views.sum() // ENOUGH, _FEWEST_VIEWS, MOST_STRETCHES)
    numbers, number, gathered = np.zeros(len(views), int), -1, wanted
    for posture, (count, left) in enumerate(zip(views, np.cumsum(views[::-1])[::-1], strict=True)):
        is_a_remainder = 0 < left < _FEWEST_VIEWS and posture > 0
        if (gathered >= wanted or not gathered or not left) and not is_a_remainder:
            number, gathered = number + 1, 0
        numbers[posture], gathered = number, gathered + count
    return numbers


def _numbered(
    problem: Problem, groups: dict[Tracks, Array]
) -> tuple[dict[Measurement, tuple[Tracks, Array]], Array]:
    """Return each camera's rows that show a landmark, with their groups; and each one's first time (L,)."""
    camera = np.concatenate([np.full(len(m.t), number) for number, m in enumerate(groups)])
    moves = np.array([bool(m.chain.inputs) for m in groups])[camera]
    _, track = np.unique(np.concatenate([m.track for m in groups]), return_inverse=True)
    pieces = np.concatenate(list(groups.values())) * len(track) + track
    _, first, piece, counts = np.unique(pieces, return_index=True, return_inverse=True, return_counts=True)
    is_kept = (counts >= _FEWEST_VIEWS) & (np.bincount(piece, moves) > 0)
    landmark = np.where(is_kept, len(problem.sample_times) + np.cumsum(is_kept) - 1, -1)[piece]

    guess, names = problem.initial_values(), [m.stream.sensor for m in groups]
    centres = np.concatenate([m.T_scene_camera(guess)[m.instant_of, :3, 3] for m in groups])
    origins = centres[first][piece]
    bound: dict[Measurement, tuple[Tracks, Array]] = {}
    for number, (m, own) in enumerate(groups.items()):
        rows = camera == number
        reference = camera[first][piece[rows & (landmark >= 0)]].min(initial=number)
        tracks = m.with_landmarks(landmark[rows], origins[rows], names[reference])
        bound[m] = tracks, own[landmark[rows] >= 0]
    return bound, np.concatenate([m.t for m in groups])[first[is_kept]]

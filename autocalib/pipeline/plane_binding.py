"""What binding does for planes alone: giving them a first guess, and pairing their views with others'."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from autocalib.config import Config
from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.problem import Problem
from autocalib.geometry import transform_from_vector
from autocalib.model.rig import Rig
from autocalib.model.unplaced import with_poses
from autocalib.recording.model import Series, Stream

SAME_VIEW = 0.11  # s; a lidar's sweep takes about as long


def with_planes_placed(problem: Problem) -> Config | None:
    """Return the config with a guess from the data for each plane that lacks a usable one; None if none does.

    A plane has only the values dz, rx and ry, which cannot turn a floor into a wall.
    """
    rig = problem.rig
    planes = {m.stream.target for m in problem.measurements if m.stream.target in rig.config.planes}
    places = {name: rig.mounts[name].correction.places for name in planes}
    places = {name: own for name, own in places.items() if rig.parameters.estimated[own[2:5]].all()}
    if not places:
        return None
    shared = first_guess(problem, problem.initial_values(), planes_anywhere=True).shared
    poses = {
        name: rig.config.targets[name].T_frame_guess @ transform_from_vector(shared[own])
        for name, own in places.items()
        if shared[own[[0, 1, 5]]].any() or not rig.config.targets[name].has_guess
    }
    return with_poses(rig.config, poses) if poses else None


def on_shared_instants(rig: Rig, streams: Mapping[Stream, Series]) -> dict[Stream, Series]:
    """Move each view of a free plane to the nearest instant at which another sensor saw the same body.

    Only views of one instant share a pose, and a lidar does not run in step with a camera.
    """
    config, paired = rig.config, dict(streams)
    bodies = {
        stream: [step for step in rig.path(stream.target) if step.nuisance_columns]
        for stream in sorted(streams, key=lambda stream: stream.kind == "points")
        if stream.target
    }
    for stream, body in bodies.items():
        leader = next(other for other in bodies if bodies[other] == body)
        if body and stream.kind == "points" and stream.target in config.planes and leader != stream:
            lead = config.sensors[leader.sensor].time_offset - config.sensors[stream.sensor].time_offset
            instants, t = np.unique(streams[leader].t) + lead, streams[stream].t
            nearest = instants[np.searchsorted((instants[1:] + instants[:-1]) / 2, t)]
            t = np.where(np.abs(nearest - t) < SAME_VIEW, nearest, t)
            paired[stream] = Series(t, streams[stream].values)[np.argsort(t, kind="stable")]
    return paired

"""From places to visit to the checked, timed segments that go there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.planning.paths.point_speed import slowed
from autocalib.planning.paths.routes import find_detour
from autocalib.planning.paths.trajectories import Pace, Phase, Segment, timed_move
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene, build_scene
from autocalib.planning.space import require_positions

_THERE = 1e-6  # rad or m
_CREPT = 0.002  # rad or m; more than an encoder's noise


@dataclass(frozen=True, eq=False)
class Stop:
    """A free posture (n,) to go to; `label` names it in errors, and the rest goes into its segments."""

    q: Array
    label: str
    phase: Phase
    posture: int | None = None
    target: str | None = None
    dwell: float = 0.0


def visit_stops(scene: Scene, visits: Sequence[Visit], first: int = 0) -> list[Stop]:
    """Return the stops of the visits from index `first` on."""
    return [
        Stop(
            view,
            f"posture {visit.name}",
            "sweep" if k else "travel",
            i,
            visit.target,
            scene.dwell_at(len(visit.views)),
        )
        for i, visit in enumerate(visits)
        for k, view in enumerate(visit.views)
        if i >= first
    ]


def way_back(scene: Scene) -> Stop:
    """Return the stop that ends every run."""
    return Stop(scene.space.start, "the start", "return")


def situated(scene: Scene, positions: Mapping[str, float]) -> tuple[Scene, Array]:
    """Return the scene in which the robot can leave the measured `positions`, and those as q (n,)."""
    space = scene.space
    require_positions(positions, [name for name in space.names if name in space.commanded])
    q = space.vector({name: position for name, position in positions.items() if np.isfinite(position)})
    crept = ~space.is_owned & (np.abs(space.difference(space.start, q)) > _CREPT)
    if crept.any():  # a joint that no controller owns is an obstacle, and has moved
        space = replace(space, start=np.where(crept, q, space.start))
        scene = build_scene(scene.rig, space).within(space)
    q = np.where(space.is_owned, q, space.start)
    return scene.standing_at(q), q


def drive_through(scene: Scene, q: Array, stops: Sequence[Stop]) -> tuple[Segment, ...]:
    """Return the segments from q (n,) through all stops: straight where that is free, else round."""
    space, point_speed = scene.space, scene.config.motion.point_speed
    places = [q]
    for stop in stops:
        step = space.difference(places[-1], stop.q)
        reached = np.where(space.is_continuous, places[-1] + step, stop.q)
        places.append(np.where(np.abs(step) < _THERE, places[-1], reached))
    is_free = scene.checker.free_moves(np.array(places[:-1]), np.array(places[1:]))
    segments: list[Segment] = []
    for i, (stop, (q_from, q_to)) in enumerate(zip(stops, pairwise(places), strict=True)):
        if (q_from == q_to).all() and stop.posture is None:
            continue
        pace, way = _pace(scene, stop.phase), np.array([q_from, q_to])
        if not is_free[i]:
            way = _detour(scene, pace, way, stops[i - 1] if i else None, stop)
        pieces = [
            piece
            for a, b in pairwise(way)
            for piece in timed_move(space, a, b, slowed(scene.checker.body, pace, a, b, point_speed))
        ]
        pieces[-1] = replace(pieces[-1], dwell=stop.dwell)
        segments += [replace(p, phase=stop.phase, posture=stop.posture, target=stop.target) for p in pieces]
    return tuple(segments)


def _pace(scene: Scene, phase: Phase) -> Pace:
    speeds = {"sweep": scene.config.motion.sweep_speed, "imu": scene.config.motion.imu_speed}
    return scene.pace(speeds[phase]) if phase in speeds else scene.travel


def _detour(scene: Scene, pace: Pace, ends: Array, first: Stop | None, second: Stop) -> Array:
    way = find_detour(scene.checker, pace, ends[0], ends[1], scene.config.motion.seed)
    if way is None:
        origin = first.label if first else "where the robot stands"
        problem = f"no free way was found from {origin} to {second.label}"
        cure = "Add a posture between them, remove one, lower motion.margin, or try another motion.seed."
        raise InputError(scene.config.path, problem, cure)
    return way

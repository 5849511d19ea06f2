"""From the range sensors' clouds of a recording to rows of points on planes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from autocalib.config import Config
from autocalib.detection.planes.association import NARROW, frame_of
from autocalib.detection.planes.finder import Found, PlaneFinder
from autocalib.detection.planes.own_links import OwnLinks
from autocalib.errors import InputError
from autocalib.estimation.solver import fit_asked_values
from autocalib.geometry import Array
from autocalib.measurements.pixels import resect
from autocalib.model.rig import Rig, build_rig
from autocalib.model.trajectories import JointTrajectories, joint_trajectories
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.plane_binding import SAME_VIEW
from autocalib.recording.clouds import Cloud
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.model import Robot

_ROWS_A_VIEW = 400
_MOST_VIEWS, _FEWEST_VIEWS, _ENOUGH_STANDS = 100, 12, 6
_WINDOW = 0.15  # s before and after a cloud in which nothing may move
_STILL_JOINT, _STILL_PIXEL = 2e-3, 1.0  # rad or m; px


def with_planes(
    recording: Recording,
    config: Config,
    robot: Robot,
    clouds: Mapping[str, Sequence[Cloud]],
    progress: Callable[[str, float], None] | None = None,
) -> Recording:
    """Return a recording with the points of each tracker's `clouds` that lie on the config's planes."""
    rig = build_rig(config, robot, recording.camera_info, recording.static_transforms)
    own_links, trajectories = OwnLinks(rig), _all_joints(rig, recording)
    finders: dict[str, PlaneFinder] = {}
    found: dict[str, Found] = {}
    notes = list(own_links.notes)
    for number, (sensor, own) in enumerate(clouds.items()):
        if progress:
            progress("Finding planes", number / len(clouds))
        delay = 0.0 if trajectories.at_rest else config.trackers[sensor].time_offset
        chosen = own if trajectories.at_rest else _chosen(config, recording, sensor, own)
        t = np.array([cloud.t + delay for cloud in chosen])
        finder = PlaneFinder(rig, own_links, trajectories, sensor, t, [cloud.points for cloud in chosen])
        seen = _seen_by_trackers(finder, finders, found) | _seen_by_cameras(finder, recording)
        finders[sensor], found[sensor] = finder, finder.find(seen)
        stamped = _other_frame(config, sensor, own)
        if not any(found[sensor].values()):
            problem = f"none of the planes was found in {len(chosen)} clouds of '{sensor}'"
            cure = "Check its 'frame', and give it and them a first guess good to 20° and 0.2 m."
            raise InputError(recording.source, problem, " ".join([cure, *stamped]))
        notes += [*stamped, *finder.notes]
    _match_again(rig, _with_rows(recording, finders, found), finders, found)
    for sensor, planes in found.items():
        counts = ", ".join(f"'{name}' in {len(views)}" for name, views in planes.items())
        notes.append(f"Of {len(finders[sensor].t)} clouds of '{sensor}', planes were found: {counts}.")
    return replace(_with_rows(recording, finders, found), notes=(*recording.notes, *notes))


def _all_joints(rig: Rig, recording: Recording) -> JointTrajectories:
    """Return the joints in the recording's own time. One that it lacks, such as a finger's, is at zero."""
    known = joint_trajectories(rig, recording, 0.0, {})
    zeros = {name: np.zeros(len(known.t)) for name in rig.robot.joints}
    return replace(known, readings={**zeros, **known.readings})


def _other_frame(config: Config, sensor: str, clouds: Sequence[Cloud]) -> list[str]:
    tracker, stamped = config.trackers[sensor], clouds[0].frame if clouds else ""
    if not stamped or stamped.endswith(tracker.frame) or tracker.has_guess or tracker.driver:
        return []
    return [
        f"The clouds of '{sensor}' are stamped with the frame {stamped}, but the config says {tracker.frame}."
    ]


def _chosen(config: Config, recording: Recording, sensor: str, clouds: Sequence[Cloud]) -> list[Cloud]:
    """Return clouds from each time that all stood still. A latency takes motion, as does never stopping."""
    t = np.array([cloud.t + config.trackers[sensor].time_offset for cloud in clouds])
    signals = [(series.t, series.values / _STILL_JOINT) for series in recording.positions.values()]
    for stream, series in recording.streams.items():
        if stream.kind == "pixels" and any(plane.frame == stream.target for plane in config.planes.values()):
            stamps, first, counts = np.unique(series.t, return_index=True, return_counts=True)
            middles = np.add.reduceat(series.values[:, :2], first) / counts[:, None] / _STILL_PIXEL
            signals += [(stamps + config.cameras[stream.sensor].time_offset, axis) for axis in middles.T]
    is_still, has_moved = np.ones(len(t), bool), np.zeros(len(t), bool)
    for stamps, signal in signals:
        before, now, after = (np.interp(t + step, stamps, signal) for step in (-_WINDOW, 0, _WINDOW))
        is_still &= np.ptp([before, now, after], axis=0) < 1
        has_moved[1:] |= np.abs(np.diff(now)) > 2
    stand_of = np.cumsum(has_moved | ~is_still)
    stands = [np.flatnonzero(is_still & (stand_of == stand)) for stand in np.unique(stand_of[is_still])]
    rows = np.arange(len(t))
    if (
        "time_offset" not in config.trackers[sensor].estimate
        and stands
        and (len(stands) >= _ENOUGH_STANDS or is_still.all())
    ):
        rows = np.concatenate([_evenly(own, -(-_FEWEST_VIEWS // len(stands))) for own in stands])
    return [clouds[row] for row in _evenly(rows, _MOST_VIEWS)]


def _evenly(rows: Array, most: int) -> Array:
    return rows if len(rows) <= most else rows[((np.arange(most) + 0.5) * len(rows) / most).astype(int)]


def _nearest(instants: Array, t: float) -> int | None:
    nearest = int(np.abs(instants - t).argmin())
    return nearest if abs(instants[nearest] - t) < SAME_VIEW else None


def _seen_by_cameras(finder: PlaneFinder, recording: Recording) -> dict[str, Array]:
    """Return T_sensor_plane (V, 4, 4) for the planes on boards that a camera saw; NaN where none did."""
    rig = finder.rig
    seen: dict[str, Array] = {}
    for stream, series in recording.streams.items():
        planes = [name for name, plane in rig.config.planes.items() if stream.target in (name, plane.frame)]
        if stream.kind != "pixels" or stream.sensor not in rig.lenses or not planes:
            continue
        T_sensor_camera = finder.poses(rig, rig.path(stream.sensor))
        t = series.t + (
            0.0 if recording.samples is not None else rig.config.cameras[stream.sensor].time_offset
        )
        for view, when in enumerate(finder.t):
            nearest = _nearest(t, when)
            rows = series.values[t == t[nearest]] if nearest is not None else series.values[:0]
            T_camera_board = resect(rows[:, 2:], rig.lenses[stream.sensor].unproject(rows[:, :2]))
            for name in planes if T_camera_board is not None else ():
                T_board_plane = np.eye(4) if name == stream.target else rig.config.targets[name].T_frame_guess
                T_sensor_plane = T_sensor_camera[view] @ T_camera_board @ T_board_plane
                T_sensor_plane[:3, 1:3] *= -np.sign(
                    T_sensor_plane[:3, 2] @ (T_sensor_plane - T_sensor_camera[view])[:3, 3]
                )
                seen.setdefault(name, np.full((len(finder.t), 4, 4), np.nan))[view] = T_sensor_plane
    return seen


def _seen_by_trackers(
    finder: PlaneFinder, earlier: Mapping[str, PlaneFinder], found: Mapping[str, Found]
) -> dict[str, Array]:
    """Return the same for the free planes that other range sensors found."""
    rig = finder.rig
    seen: dict[str, Array] = {}
    for sensor, other in earlier.items():
        T_sensor_other = finder.poses(rig, rig.path(sensor))
        for name in (name for name in found[sensor] if rig.mounts[name].link is None):
            seen.setdefault(name, np.full((len(finder.t), 4, 4), np.nan))
            for view, when in enumerate(finder.t):
                if (nearest := _nearest(other.t, when)) in found[sensor][name]:
                    seen[name][view] = T_sensor_other[view] @ frame_of(found[sensor][name][nearest or 0])
    return seen


def _match_again(
    rig: Rig, recording: Recording, finders: Mapping[str, PlaneFinder], found: dict[str, Found]
) -> None:
    """Match the planes on links anew, narrowly, after a rough fit: a box may have passed for the floor."""
    fixed = [name for name in rig.config.planes if rig.mounts[name].link is not None]
    streams = {stream: rows for stream, rows in recording.streams.items() if stream.target in fixed}
    if not streams or any(rig.config.targets[name].frame in rig.config.targets for name in fixed):
        return
    problem = build_problem(rig, replace(recording, streams=streams))
    values = fit_asked_values(problem).values.shared
    for sensor, finder in finders.items():
        planes = [name for name in fixed if found[sensor].get(name)]
        again = finder.match(
            {name: finder.poses(problem.rig, problem.rig.path(name), values) for name in planes}, NARROW
        )
        # Where most views disagree with the fit, the config lacks something, and the verdict must see that.
        found[sensor] |= {name: own for name, own in again.items() if 2 * len(own) > len(found[sensor][name])}


def _with_rows(
    recording: Recording, finders: Mapping[str, PlaneFinder], found: Mapping[str, Found]
) -> Recording:
    rng, streams = np.random.default_rng(0), dict(recording.streams)
    for sensor, finder in finders.items():
        delay = 0.0 if recording.samples is not None else finder.rig.config.trackers[sensor].time_offset
        for name, views in found[sensor].items():
            points = [rng.permutation(segment.points)[:_ROWS_A_VIEW] for segment in views.values()]
            if points:
                t = np.repeat(finder.t[list(views)] - delay, list(map(len, points)))
                streams[Stream("points", sensor, name)] = Series(t, np.concatenate(points))
    return replace(recording, streams=streams)

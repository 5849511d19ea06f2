"""Simulated range sensors, fingertips and ball bars, with their true poses. Tests use these too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import autocalib
from autocalib.config import Config, parse_config
from autocalib.geometry import Array, apply, invert, transform, transform_from_origin
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.model import Robot
from autocalib.robot.urdf import parse_urdf
from autocalib.simulation.sight import target_points
from autocalib.simulation.truth import draw_left_out, draw_truth
from autocalib.simulation.world import TrueRobot
from benchmarks.cases import merged
from benchmarks.rough_robots import six_axis_arm

HOME = np.array([0.0, -1.0, 1.2, 0.0, 0.4, 0.0])
SPREAD = np.array([1.0, 0.6, 0.7, 1.4, 1.1, 2.4])
ON_HAND = {"frame": "l6", "xyz": [0.05, 0.02, 0.04], "rpy": [0, np.pi / 2, 0]}
ROOM = {
    "floor": {"type": "plane", "frame": "l0", "xyz": [0.8, 0, -0.3], "estimate": ["pose"]},
    "wall": {
        "type": "plane",
        "frame": "l0",
        "xyz": [1.6, 0, 0.4],
        "rpy": [0, -np.pi / 2, 0],
        "estimate": ["pose"],
    },
}
BOARD = {"type": "checkerboard", "corners": [7, 5], "square_size": 0.1, "frame": "free"}
BOARD_SIZE = (1.0, 0.8)
_RIG = parse_urdf('<robot name="rig"><link name="rig"/></robot>', Path("rig.urdf"))
_FEWEST_HITS = 0.1  # of the rays, for a plane to count as seen


@dataclass(frozen=True)
class Scene:
    """What the solver is given, and the `world` as it is. The tracker is named `sensor`."""

    content: dict[str, Any]
    recording: Recording
    world: TrueRobot

    def config(self, **changes: Any) -> Config:
        return parse_config(merged(self.content, changes))

    def solve(self, **changes: Any) -> autocalib.Result:
        return autocalib.solve(self.config(**changes), self.recording)

    def errors(self, result: autocalib.Result) -> tuple[float, float]:
        """Return how far the sensor was found from its true pose on its link, in mm and degrees."""
        T_found_true = invert(result.rig.mounts["sensor"].pose(result.values)) @ self.world.mount("sensor")[1]
        turn = Rotation.from_matrix(T_found_true[:3, :3]).magnitude()
        return 1e3 * float(np.linalg.norm(T_found_true[:3, 3])), float(np.degrees(turn))

    def scores(self, result: autocalib.Result) -> list[float]:
        """Return error/σ of the sensor's and the joints' values that a result states as measured."""
        return [
            (found.value - self.world.values[name]) / found.sigma
            for name, found in result.parameters.items()
            if found.status in ("estimated", "weak") and name.startswith(("sensor.", "j"))
            if name in self.world.values
        ]


def camera_rays(count: int, rng: np.random.Generator) -> Array:
    """Return unit rays (N, 3) over a depth camera's view of 70° by 55°."""
    rays = np.column_stack([rng.uniform(-1, 1, (count, 2)) * (0.7, 0.52), np.ones(count)])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def lidar_rays(rings: int, step: float) -> Array:
    """Return the unit rays (N, 3) of a spinning lidar with rings 2° apart and a `step` in degrees."""
    up, around = np.meshgrid(
        np.radians(2 * np.arange(rings) - rings + 1), np.radians(np.arange(-180, 180, step))
    )
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=-1)
    return rays.reshape(-1, 3)


def cast(rays: Array, surfaces: Sequence[tuple[Array, tuple[float, float] | None]]) -> tuple[Array, Array]:
    """Return each ray's range (N,) and which surface (N,) it hits: T_sensor_surface, and any size."""
    ranges = np.full((len(surfaces), len(rays)), np.inf)
    for own, (T, size) in zip(ranges, surfaces, strict=True):
        with np.errstate(all="ignore"):
            reach = T[:3, 2] @ T[:3, 3] / (rays @ T[:3, 2])
            within = np.abs(apply(invert(T), reach[:, None] * rays)[:, :2]) < np.array(size or np.inf) / 2
        is_hit = (reach > 0) & within.all(axis=1)
        own[is_hit] = reach[is_hit]
    return ranges.min(axis=0), ranges.argmin(axis=0)


def true_world(content: dict[str, Any], robot: Robot, seed: int, *, rough: bool) -> TrueRobot:
    """Return a robot with errors in what the config estimates; a rough one has some in all joint terms."""
    nominal = TrueRobot.nominal(parse_config(content), robot)
    return nominal.changed(draw_truth(nominal, seed) | draw_left_out(nominal, seed, 0.5 * rough))


def true_poses(
    world: TrueRobot, q: Array, names: Sequence[str], slack: Array | float = 0.0
) -> dict[str, Array]:
    """Return T_root_item (N, 4, 4) at readings (N, 6), with the joints a further `slack` rad off."""
    readings = dict(zip(world.robot.actuated, q.T, strict=True))
    angles = world.angles(readings, world.efforts(readings), {name: np.zeros(len(q)) for name in readings})
    slipped = np.array([angles[name] for name in readings]).T + slack
    poses = world.poses(dict(zip(readings, slipped.T, strict=True)), names)
    return {name: np.broadcast_to(T, (len(q), 4, 4)) for name, T in poses.items()}


def recording_of(robot: Robot, q: Array, rows: Mapping[Stream, Sequence[Array]]) -> Recording:
    """Return a recording at rest, from readings (N, J) and each stream's rows in each sample."""
    t = np.arange(len(q), dtype=float)
    streams = {
        stream: Series(np.repeat(t, list(map(len, own))), np.concatenate(own)) for stream, own in rows.items()
    }
    return Recording(
        source=Path("simulation"),
        samples=tuple(map(str, range(len(q)))),
        positions={name: Series(t, column) for name, column in zip(robot.actuated, q.T, strict=True)},
        streams=streams,
        robot_description=robot.urdf,
    )


def looking_postures(
    world: TrueRobot, count: int, rays: Array, rng: np.random.Generator, spread: Array
) -> Array:
    """Return readings (N, 6) at which the sensor sees its planes from 0.3 to 2.5 m, each about as often."""
    q = HOME + spread * rng.uniform(-1, 1, (20 * count, 6))
    planes = list(world.config.planes)
    poses, chosen = true_poses(world, q, ["sensor", *planes]), []
    for k, T_root_sensor in enumerate(poses["sensor"]):
        surfaces = [(invert(T_root_sensor) @ poses[name][k], None) for name in planes]
        ranges, hit = cast(rays, surfaces)
        is_wanted = (hit == len(chosen) % len(planes)) & (ranges < 2.5)
        if is_wanted.mean() > 2 * _FEWEST_HITS and ranges.min() > 0.3 and len(chosen) < count:
            chosen.append(k)
    return q[chosen]


def hand_sensor(
    seed: int,
    *,
    postures: int = 30,
    points: int = 200,
    noise: float = 0.002,
    along_rays: bool = True,
    rough: bool = False,
    outliers: float = 0.0,
    scanner: bool = False,
    depth: tuple[float, float] = (1.0, 0.0),
    spread: Array = SPREAD,
    **changes: Any,
) -> Scene:
    """Return a depth camera or a 2D `scanner` on an arm, before a floor and a wall.

    The true depth is depth[0] · reading + depth[1]. A rough arm repeats to 0.5 mrad a joint.
    """
    rng = np.random.default_rng([seed, 11])
    robot = six_axis_arm(rng)
    content = {"version": 1, "trackers": {"sensor": ON_HAND | {"estimate": ["pose"]}}, "targets": ROOM}
    content = merged(content | ({"joints": {"j*": {"estimate": "offset"}}} if rough else {}), changes)
    world = true_world(content, robot, seed, rough=rough)
    rays = lidar_rays(1, 360 / points) if scanner else camera_rays(points, rng)
    q, planes = looking_postures(world, postures, rays, rng, spread), list(world.config.planes)
    poses = true_poses(world, q, ["sensor", *planes], rng.normal(0, 5e-4 * rough, q.shape))
    rows: dict[Stream, list[Array]] = {Stream("points", "sensor", name): [] for name in planes}
    for k, T_root_sensor in enumerate(poses["sensor"]):
        ranges, hit = cast(rays, [(invert(T_root_sensor) @ poses[name][k], None) for name in planes])
        for index, own in enumerate(rows.values()):
            is_seen = (hit == index) & (ranges < 3)
            is_seen &= is_seen.mean() > _FEWEST_HITS
            seen = rays[is_seen] * ranges[is_seen, None]
            seen *= 1 if scanner else (1 - depth[1] / seen[:, 2:]) / depth[0]
            errors = rng.normal(0, noise, seen.shape)
            seen += errors[:, :1] * rays[is_seen] if along_rays else errors
            is_wild = rng.random((len(seen), 1)) < outliers
            own.append(np.where(is_wild, seen * rng.uniform(0.5, 1.0, (len(seen), 1)), seen))
    return Scene(content, recording_of(robot, q, rows), world)


def _reaching(
    world: TrueRobot, target: str, gap: Any, count: int, rng: np.random.Generator, *, rough: bool
) -> Array:
    """Return readings (N, 6) at which `gap` of the sensor's origin in the target's frame is zero."""
    slack, q = rng.normal(0, 5e-4 * rough, (count, 6)), HOME + 0.7 * SPREAD * rng.uniform(-1, 1, (count, 6))

    def gaps(flat: Array) -> Array:
        poses = true_poses(world, flat.reshape(-1, 6), ["sensor", target], slack)
        return np.ravel(gap((invert(poses[target]) @ poses["sensor"])[:, :3, 3]))

    pattern = np.kron(np.eye(count), np.ones((len(gaps(q)) // count, 6)))
    return least_squares(gaps, q.ravel(), jac_sparsity=pattern, gtol=1e-12).x.reshape(-1, 6)


def fingertip(seed: int, *, touches: int = 30, rough: bool = False, **changes: Any) -> Scene:
    """Return an arm whose fingertip touches a table and a wall, so many times each, to 0.1 mm."""
    rng = np.random.default_rng([seed, 12])
    robot = six_axis_arm(rng)
    tip = {"frame": "l6", "xyz": [0.12, 0.02, 0.03], "estimate": ["position"]}
    near = {"floor": {"xyz": [0.5, 0, 0.15]}, "wall": {"xyz": [0.65, 0, 0.4]}}
    content = {"version": 1, "trackers": {"sensor": tip}, "targets": merged(ROOM, near)}
    content = merged(content | ({"joints": {"j*": {"estimate": "offset"}}} if rough else {}), changes)
    world = true_world(content, robot, seed, rough=rough)
    planes, errors = list(world.config.planes), rng.normal(0, 1e-4, (2, touches))
    q = np.vstack(
        [
            _reaching(world, name, lambda p, own=own: p[:, 2] - own, touches, rng, rough=rough)
            for name, own in zip(planes, errors, strict=False)
        ]
    )
    rows = {
        Stream("points", "sensor", name): [np.zeros((int(k // touches == index), 3)) for k in range(len(q))]
        for index, name in enumerate(planes)
    }
    return Scene(content, recording_of(robot, q, rows), world)


def ball_bar(
    seed: int, *, postures: int = 40, length: float = 0.3, rough: bool = False, **changes: Any
) -> Scene:
    """Return an arm whose tool stays at a `length` from a socket in the room, to 0.05 mm."""
    rng = np.random.default_rng([seed, 13])
    robot = six_axis_arm(rng)
    tip = {"frame": "l6", "xyz": [0.12, 0.02, 0.03], "estimate": ["position"]}
    socket = {"type": "marker", "frame": "l0", "xyz": [0.5, 0.1, 0.4], "estimate": ["position"]}
    content = {"version": 1, "trackers": {"sensor": tip}, "targets": {"socket": socket}}
    content = merged(content | ({"joints": {"j*": {"estimate": "offset"}}} if rough else {}), changes)
    world = true_world(content, robot, seed, rough=rough)
    errors = rng.normal(0, 5e-5, (postures, 3))

    def gap(p: Array) -> Array:
        return np.linalg.norm(p + errors, axis=1) - length if length else p + errors

    q = _reaching(world, "socket", gap, postures, rng, rough=rough)
    rows = {Stream("distances", "sensor", "socket"): [np.full((1, 1), length)] * postures}
    return Scene(content, recording_of(robot, q, rows), world)


def held_boards(world: TrueRobot, count: int, rng: np.random.Generator) -> Array:
    """Return T_rig_board (N, 4, 4) for a board held 1.5 to 3.5 m ahead, at slants of up to 45°."""
    reach, bearing = rng.uniform(1.5, 3.5, count), rng.uniform(-0.45, 0.45, count)
    places = np.column_stack([reach * np.cos(bearing), reach * np.sin(bearing), rng.normal(0, 0.1, count)])
    facing = Rotation.from_euler("z", bearing[:, None]) * Rotation.from_euler("xz", [np.pi / 2, -np.pi / 2])
    T_rig_board = transform(
        (facing * Rotation.from_rotvec(rng.uniform(-0.6, 0.6, (count, 3)))).as_matrix(), places
    )
    return (
        world.mount("camera")[1]
        @ invert(transform_from_origin((0, 0, 0), (-np.pi / 2, 0, -np.pi / 2)))
        @ T_rig_board
    )


def lidar_and_camera(
    seed: int, *, views: int = 30, noise: float = 0.02, whole_clouds: bool = False, **changes: Any
) -> Scene:
    """Return a 16-ring lidar and a camera (0.2 px) that see one board; `noise` is that of the range.

    With `whole_clouds`, the stream of the face holds all returns, also those of the room.
    """
    rng = np.random.default_rng([seed, 14])
    lens = {"model": "plumb_bob", "size": [1920, 1200], "intrinsics": {"fx": 1100, "fy": 1100}}
    content = {
        "version": 1,
        "cameras": {"camera": {"frame": "rig", "rpy": [-np.pi / 2, 0, -np.pi / 2], **lens}},
        "trackers": {"sensor": {"frame": "rig", "xyz": [-0.1, 0.05, 0.15], "estimate": ["pose"]}},
        "targets": {"board": BOARD, "face": {"type": "plane", "frame": "board", "size": BOARD_SIZE}},
    }
    content = merged(content, changes)
    world = true_world(content, _RIG, seed, rough=False)
    corners, rays = target_points(world.config.targets["board"]), lidar_rays(16, 0.2)
    T_sensor_rig, T_camera_rig = (invert(world.mount(name)[1]) for name in ("sensor", "camera"))
    room = [
        (T_sensor_rig @ transform_from_origin(xyz, rpy), size)
        for xyz, rpy, size in (
            ((0, 0, -1.1), (0, 0, 0), None),
            ((5, 0, 0), (0, 1.57, 0.1), None),
            ((0, 4, 0), (1.57, 0, 0), None),
            ((2.5, -2.8, 0), (1.57, 0, 0.5), (0.9, 0.9)),  # a screen, about the size of the board
            ((-2, 1, -0.1), (0, 1.57, 0), (0.8, 1.0)),
        )
    ]
    pixels, points = [], []
    for T_rig_board in held_boards(world, views, rng):
        seen = world.lens("camera").project(apply(T_camera_rig @ T_rig_board, corners))
        pixels.append(np.hstack([seen + rng.normal(0, 0.2, seen.shape), corners]))
        ranges, hit = cast(rays, [(T_sensor_rig @ T_rig_board, BOARD_SIZE), *room])
        is_kept = (ranges < 30) & (whole_clouds | (hit == 0))
        points.append((ranges + rng.normal(0, noise, len(rays)))[is_kept, None] * rays[is_kept])
    rows = {Stream("pixels", "camera", "board"): pixels, Stream("points", "sensor", "face"): points}
    return Scene(content, recording_of(_RIG, np.zeros((views, 0)), rows), world)


def with_rows(scene: Scene, stream: Stream, series: Series) -> Scene:
    """Return a scene with one stream replaced."""
    streams = {**scene.recording.streams, stream: series}
    return replace(scene, recording=replace(scene.recording, streams=streams))

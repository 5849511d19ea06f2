"""Everything that planning knows of one robot, put together from its config."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from autocalib.config import Config
from autocalib.config.targets import Target
from autocalib.errors import InputError
from autocalib.geometry import Array, transform
from autocalib.model.rig import Rig
from autocalib.model.unplaced import unplaced
from autocalib.planning.collision.body import Body
from autocalib.planning.collision.checker import Checker
from autocalib.planning.collision.pairs import TOUCHING, abridged, choose_pairs
from autocalib.planning.joint_range import confined, including
from autocalib.planning.paths.point_speed import point_metrics
from autocalib.planning.paths.trajectories import Pace
from autocalib.planning.range_sight import RangeSightline, rays_of
from autocalib.planning.sight import CameraSightline, Face, Placed, Sightline
from autocalib.planning.space import JointSpace
from autocalib.planning.surroundings import (
    assumed_shapes,
    envelope,
    floor_lowered,
    hangs,
    plane_shapes,
    room_for_taught,
    room_to_stand,
)
from autocalib.robot.collision.convex import Solid
from autocalib.robot.collision.meshes import INSTALL_EXTRA
from autocalib.robot.collision.shapes import CollisionShape, keep_out_shapes, link_shapes
from autocalib.robot.kinematics import link_poses
from autocalib.robot.model import Joint

_DETECTABLE_SLANT = 1.15  # rad; about where detectors give up
_UNKNOWN_BOARD = 0.1  # m, the side assumed for a board whose points only a recording lists
_CAMERA_REACH = 0.18  # m from its link's origin within which a camera of unknown pose is taken to be
_MOUNTING = 0.06  # m, the same for a target's centre
_DIPS = (0.025, 0.05, 0.1, 0.2, 0.4)  # m
_QUIET_ZONE = 1.2  # a detector needs to see a little more than the marker


@dataclass(frozen=True, eq=False)
class Scene:
    """The joints, what they can hit, and what the cameras look at.

    `placed` holds the sensors and targets whose place is known, at least roughly; `sightlines` lists each
    target's. `unplaced` gives the link of each camera and target that a first look has yet to find.
    """

    rig: Rig
    space: JointSpace
    checker: Checker
    placed: Mapping[str, Placed]
    sightlines: Mapping[str, tuple[Sightline, ...]]
    notes: tuple[str, ...]
    unplaced: Mapping[str, str]

    @property
    def config(self) -> Config:
        """The config, with its lenses and frames filled in."""
        return self.rig.config

    @property
    def detectable_slant(self) -> float:
        """The slant up to which a target still counts as seen, in rad."""
        return max(_DETECTABLE_SLANT, self.config.motion.max_slant)

    def dwell_at(self, view_count: int) -> float:
        """Return how long the robot rests at each view of a posture, in s."""
        motion = self.config.motion
        return motion.dwell if motion.mode == "stop_and_go" or view_count == 1 else 0.0

    @property
    def travel(self) -> Pace:
        """The pace between postures."""
        return replace(self.pace(np.inf), speed=self.space.travel_speed)

    def pace(self, turning_speed: float) -> Pace:
        """Return the pace at which all joints together turn at a speed, in rad/s."""
        space, longest = self.space, self.config.motion.segment_duration
        return Pace(space.max_speed, space.max_acceleration, longest, turning_speed, self._point_metrics)

    @cached_property
    def _point_metrics(self) -> tuple[Array, ...]:
        links = {item.link for item in self.placed.values()}
        return point_metrics(self.checker.body, links, self.config.motion.point_speed)

    @property
    def arms(self) -> list[list[Joint]]:
        """The chains of joints that lead to each camera and each target from where their ways part."""
        links = {name: mount.link for name, mount in self.rig.mounts.items() if mount.link}
        sensors = self.config.cameras.keys() | self.config.range_sensors.keys()
        ends = product(sensors & links.keys(), self.config.targets.keys() & links.keys())
        return [
            side
            for camera, target in ends
            for side in self.space.robot.joints_between(links[camera], links[target])
        ]

    def turning(self, turn: Array | float, *, allow_flips: bool = False) -> Scene:
        """Return the scene in which each joint may `turn` so far from its start, in rad."""
        return self.within(
            confined(self.space, turn, [] if allow_flips or self.config.motion.allow_flips else self.arms)
        )

    def within(self, space: JointSpace) -> Scene:
        """Return the scene with another range for the same joints."""
        body = copy(self.checker.body)
        body.space = space
        sightlines = {
            name: tuple(replace(line, space=space) for line in lines)
            for name, lines in self.sightlines.items()
        }
        return replace(self, space=space, checker=replace(self.checker, body=body), sightlines=sightlines)

    def lower_floors(self) -> Iterator[Scene]:
        """Yield the scene with ever lower floors, if the robot hangs: a gimbal cannot tilt without
        dipping.
        """
        for depth in _DIPS if hangs(self.checker) else ():
            note = f"The robot hangs, and sees its target only by dipping up to {100 * depth:g} cm."
            yield replace(self, checker=floor_lowered(self.checker, depth)).noting(note)

    def noting(self, *notes: str) -> Scene:
        """Return the scene with more notes."""
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    def admitting(self, q: Array, spare: float) -> Scene:
        """Return the scene whose range and assumptions admit taught postures (N, n), and `spare` rad more."""
        checker, dropped = room_for_taught(self.checker, q)
        scene = replace(self, checker=checker).within(including(self.space, q, spare))
        return (
            scene.noting(f"Taught postures show that these need not keep apart: {abridged(dropped)}.")
            if dropped
            else scene
        )

    def standing_at(self, q: Array) -> Scene:
        """Return the scene in which the robot can leave q (n,), where it stands. To touch there is
        an error.
        """
        checker, dropped = room_to_stand(self.checker, q)
        notes = [f"The start shows that these need not keep apart: {abridged(dropped)}."] if dropped else []
        checker, contacts = checker.leaving(q)
        if touching := [str(contact) for contact in contacts if contact.gap < TOUCHING]:
            cure = "Move it clear; or if they may touch, list the pair under motion.may_touch."
            problem = f"where the robot stands, {'; '.join(touching)}"
            raise InputError(self.config.path, problem, cure + hull_hint(checker))
        if contacts:
            notes.append(
                f"Where the robot stands, {contacts[0]}: near there, they keep less than the margin."
            )
        return replace(self, checker=checker).noting(*notes)


def build_scene(rig: Rig, space: JointSpace) -> Scene:
    """Read the shapes, and refuse a robot that already touches something."""
    config, robot = rig.config, rig.robot
    unknown = {name: config.mounted[name].frame for name in unplaced(config)}
    for name, tracker in config.range_sensors.items():
        if tracker.carried_by and not tracker.has_guess:
            problem = f"trackers.{name}: nothing says where on '{tracker.carried_by}' it is"
            raise InputError(config.path, problem, "Give a rough 'xyz' and 'rpy'.")
    placed = _placed(rig, unknown)
    moving = [joint.child for joint in robot.joints.values() if space.drivers([joint]).any()]
    carriers = {joint for mount in rig.mounts.values() if mount.link for joint in robot.joints_to(mount.link)}
    links, drawn_only = link_shapes(config, robot, moving, {joint.child for joint in carriers})
    faces = {
        name: face for name, target in config.targets.items() if name in placed and (face := _face(target))
    }
    shapes = [*links, *(_plate(placed[name], face, config) for name, face in faces.items())]
    shapes += keep_out_shapes(config, robot) + assumed_shapes(rig, space, links, placed, faces)
    shapes += plane_shapes(rig, space, links, placed)
    for name, link in unknown.items():
        face = _face(config.targets[name]) if name in config.targets else None
        if space.drivers(robot.joints_to(link)).any():
            shapes += _envelope(config, name, link, face)
            if face:
                placed[name], faces[name] = _somewhere_on(links, name, link, face)
    body = Body(space, sorted(shapes, key=lambda shape: shape.is_half_space))
    pairs = choose_pairs(config, body, space.drivers(carriers))
    notes = list(pairs.notes)
    if drawn_only:
        notes.append(f"These links have no collision shape, and are not checked: {abridged(drawn_only)}.")
    if space.unread:
        notes.append(f"These joints have no state, and count as standing at zero: {abridged(space.unread)}.")
    if not body.is_exact:
        notes.append(f"Meshes count as their convex hulls. For exact distances, run {INSTALL_EXTRA}.")
    if lost := [name for name in config.planes if rig.mounts[name].link and name not in placed]:
        notes.append(f"These planes have no first guess, and are not avoided: {abridged(lost)}.")
    cameras = [placed[name] for name in rig.lenses if name in placed]
    sightlines: dict[str, tuple[Sightline, ...]] = {
        name: tuple(
            CameraSightline(
                space=space,
                camera=camera,
                lens=rig.lenses[camera.name],
                target=placed[name],
                face=face,
                sweeps=_sweeps(config, space, camera, placed[name]),
            )
            for camera in cameras
        )
        for name, face in faces.items()
        if cameras
    }
    sightlines |= _range_sightlines(config, space, placed)
    scene = Scene(rig, space, Checker(body, pairs), placed, sightlines, tuple(notes), unknown)
    return scene.turning(config.motion.max_turn).standing_at(space.start)


def hull_hint(checker: Checker) -> str:
    """Return what to add to a cure while meshes count as their hulls."""
    return "" if checker.body.is_exact else f" Meshes count as their hulls until you run {INSTALL_EXTRA}."


def _placed(rig: Rig, unknown: Container[str]) -> dict[str, Placed]:
    def is_known(name: str) -> bool:
        item = rig.config.mounted[name]
        if name in unknown or item.frame not in rig.robot.links:
            return name not in unknown and is_known(item.frame)
        if name in rig.config.targets and item.xyz is None and rig.config.targets[name].estimate:
            # What stands in the room without a first guess is not at the robot's origin.
            return not np.allclose(link_poses(rig.robot, {}, [item.frame])[item.frame][:3, 3], 0)
        return True

    return {
        name: Placed(name, mount.link, mount.pose(rig.parameters.initial))
        for name, mount in rig.mounts.items()
        if mount.link is not None and is_known(name)
    }


def _envelope(config: Config, name: str, link: str, face: Face | None) -> list[CollisionShape]:
    if name in config.cameras:
        return envelope(name, link, _CAMERA_REACH)
    if face is None:
        return []
    return envelope(name, link, _MOUNTING + float(np.linalg.norm(face.outline, axis=1).max()))


def _somewhere_on(shapes: Sequence[CollisionShape], name: str, link: str, face: Face) -> tuple[Placed, Face]:
    """Return what to look at for a target of unknown pose: a ball about the middle of its link."""
    own = [shape for shape in shapes if shape.link == link]
    centre = max(own, key=lambda shape: shape.solid.reach).T_link_shape[:3, 3] if own else np.zeros(3)
    radius = max(_MOUNTING, float(np.abs(face.outline).max()))
    ball = Face(np.zeros(3), radius * np.vstack([np.eye(3), -np.eye(3)]), has_front=False, is_rough=True)
    return Placed(name, link, transform(np.eye(3), centre)), ball


def _range_sightlines(
    config: Config, space: JointSpace, placed: Mapping[str, Placed]
) -> dict[str, tuple[Sightline, ...]]:
    sensors = {placed[name]: tracker for name, tracker in config.range_sensors.items() if name in placed}
    planes = {placed[name]: config.size_of(name) for name in config.planes if name in placed}
    return {
        plane.name: tuple(
            RangeSightline(
                space=space,
                camera=sensor,
                target=plane,
                face=Face(np.zeros(3), np.zeros((0, 3)), has_front=False),
                sweeps=np.zeros(len(space.names), bool),
                rays=rays_of(tracker),
                reach=config.motion.distance,
                planes=planes,
                is_patch=config.is_patch(plane.name),
            )
            for sensor, tracker in sensors.items()
        )
        for plane in planes
        if sensors
    }


def _sweeps(config: Config, space: JointSpace, camera: Placed, target: Placed) -> Array:
    above_camera, above_target = space.robot.joints_between(camera.link, target.link)
    if config.motion.sweep_joints is None:
        return space.drivers(above_camera)
    chosen = space.select(config.motion.sweep_joints, config, "sweep_joints")
    mask: Array = chosen & space.drivers([*above_camera, *above_target])
    return mask


def _face(target: Target) -> Face | None:
    if target.type == "body" or target.is_plane:
        return None
    if target.is_point:
        is_ball = target.type == "sphere"
        axes = np.eye(3)[: 3 if is_ball else 2]
        return Face(
            np.zeros(3), _QUIET_ZONE * target.radius * np.vstack([axes, -axes]), has_front=not is_ball
        )
    half = _UNKNOWN_BOARD / 2
    (x0, y0), (x1, y1) = target.bounds or ((-half, -half), (half, half))
    outline = np.array([[x0, y0, 0], [x1, y0, 0], [x1, y1, 0], [x0, y1, 0]])
    return Face(outline.mean(axis=0), outline, has_front=True)


def _plate(placed: Placed, face: Face, config: Config) -> CollisionShape:
    target = config.targets[placed.name]
    x, y, _ = np.ptp(face.outline, axis=0) / 2
    solids = {"marker": Solid(disc=target.radius), "sphere": Solid(ball=target.radius)}
    solid = solids.get(target.type, Solid((x, y, 0)))
    return CollisionShape(
        placed.name, "target", placed.link, placed.T_link_item @ transform(np.eye(3), face.centre), solid
    )

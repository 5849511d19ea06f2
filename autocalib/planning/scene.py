"""Everything that planning knows of one robot, put together from its config."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.config import Config
from autocalib.config.targets import Target
from autocalib.errors import InputError
from autocalib.geometry import Array, transform
from autocalib.model.rig import Rig
from autocalib.planning.collision.body import Body
from autocalib.planning.collision.checker import Checker
from autocalib.planning.collision.convex import Solid
from autocalib.planning.collision.meshes import INSTALL_EXTRA
from autocalib.planning.collision.pairs import TOUCHING, abridged, choose_pairs
from autocalib.planning.collision.shapes import CollisionShape, keep_out_shapes, link_shapes
from autocalib.planning.paths.trajectories import Pace
from autocalib.planning.sight import Face, Placed, Sightline
from autocalib.planning.space import JointSpace
from autocalib.robot.kinematics import link_poses

_DETECTABLE_SLANT = 1.15  # rad; about where detectors give up
_UNKNOWN_BOARD = 0.1  # m, the side assumed for a board whose points only a recording lists
_QUIET_ZONE = 1.2  # a detector needs to see a little more than the marker


@dataclass(frozen=True, eq=False)
class Scene:
    """The joints, what they can hit, and what the cameras look at.

    `placed` holds the sensors and targets whose place is known; `sightlines` lists each target's.
    """

    rig: Rig
    space: JointSpace
    checker: Checker
    placed: Mapping[str, Placed]
    sightlines: Mapping[str, tuple[Sightline, ...]]
    notes: tuple[str, ...]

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
        return Pace(self.space.travel_speed, self.space.max_acceleration, self.config.motion.segment_duration)

    def pace(self, turning_speed: float) -> Pace:
        """Return the pace at which all joints together turn at a speed, in rad/s."""
        longest = self.config.motion.segment_duration
        return Pace(self.space.max_speed, self.space.max_acceleration, longest, turning_speed)


def build_scene(rig: Rig, space: JointSpace) -> Scene:
    """Read the shapes, and refuse a robot that already touches something."""
    config, robot, placed = rig.config, rig.robot, _placed(rig)
    moving = [joint.child for joint in robot.joints.values() if space.drivers([joint]).any()]
    carriers = {joint for item in placed.values() for joint in robot.joints_to(item.link)}
    shapes, drawn_only = link_shapes(config, robot, moving, {joint.child for joint in carriers})
    faces = {
        name: face for name, target in config.targets.items() if name in placed and (face := _face(target))
    }
    shapes += [_plate(placed[name], face, config) for name, face in faces.items()]
    body = Body(space, shapes + keep_out_shapes(config, robot))
    pairs = choose_pairs(config, body, space.drivers(carriers))
    checker, notes = allow_leaving(config, Checker(body, pairs), space.start)
    if drawn_only:
        notes.append(f"These links have no collision shape, and are not checked: {abridged(drawn_only)}.")
    if space.unread:
        notes.append(f"These joints have no state, and count as standing at zero: {abridged(space.unread)}.")
    if not body.is_exact:
        notes.append(f"Meshes count as their convex hulls. For exact distances, run {INSTALL_EXTRA}.")
    sightlines = {
        name: tuple(
            Sightline(
                space,
                placed[camera],
                lens,
                placed[name],
                face,
                _sweeps(config, space, placed[camera], placed[name]),
            )
            for camera, lens in rig.lenses.items()
            if camera in placed
        )
        for name, face in faces.items()
    }
    sightlines = {name: lines for name, lines in sightlines.items() if lines}
    return Scene(rig, space, checker, placed, sightlines, (*pairs.notes, *notes))


def allow_leaving(config: Config, checker: Checker, q: Array) -> tuple[Checker, list[str]]:
    """Return a checker under which the robot can leave q, where it stands, and a note if q is tight."""
    checker, contact = checker.leaving(q)
    if contact is None:
        return checker, []
    if contact.gap < TOUCHING:
        cure = "Move it clear; or if they may touch, list the pair under motion.may_touch."
        raise InputError(config.path, f"where the robot stands, {contact}", cure + hull_hint(checker))
    return checker, [f"Where the robot stands, {contact}: near there, they keep less than the margin."]


def hull_hint(checker: Checker) -> str:
    """Return what to add to a cure while meshes count as their hulls."""
    return "" if checker.body.is_exact else f" Meshes count as their hulls until you run {INSTALL_EXTRA}."


def _placed(rig: Rig) -> dict[str, Placed]:
    def is_somewhere(name: str, link: str) -> bool:
        """A board that stands in the room without a first guess is not at the robot's origin."""
        target = rig.config.targets.get(name)
        if target is None or target.xyz is not None or not target.estimate:
            return True
        return not np.allclose(link_poses(rig.robot, {}, [link])[link][:3, 3], 0)

    return {
        name: Placed(name, mount.link, mount.pose(rig.parameters.initial))
        for name, mount in rig.mounts.items()
        if mount.link is not None and is_somewhere(name, mount.link)
    }


def _sweeps(config: Config, space: JointSpace, camera: Placed, target: Placed) -> Array:
    above_camera, above_target = space.robot.joints_between(camera.link, target.link)
    if config.motion.sweep_joints is None:
        return space.drivers(above_camera)
    chosen = space.select(config.motion.sweep_joints, config, "sweep_joints")
    mask: Array = chosen & space.drivers([*above_camera, *above_target])
    return mask


def _face(target: Target) -> Face | None:
    if target.type == "body":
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

"""What is probably there although no file says so: a table, cameras' bodies, a tripod, a wall behind a board.

These shapes are generous, so the robot may be found inside one. That shows the guess to be wrong for the part
that is inside, and the pair is dropped. Each generous shape therefore holds a smaller one, which still
counts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from autocalib.geometry import Array, invert, transform
from autocalib.model.attachment import rigid_body
from autocalib.model.rig import Rig
from autocalib.planning.collision.body import Body
from autocalib.planning.collision.checker import Checker
from autocalib.planning.collision.pairs import FLOOR
from autocalib.planning.range_sight import T_sensor_optical
from autocalib.planning.sight import Face, Placed
from autocalib.planning.space import JointSpace
from autocalib.robot.collision.convex import Solid, Solids, least_gaps, rod_between
from autocalib.robot.collision.shapes import CollisionShape

_ALL_AROUND = Solid(ball=1e3)  # stands in for a half-space wherever only its size matters
_CORE = 0.55  # of a camera's body
_FRONT = 0.1  # of its depth lies before the optical centre
_MODELLED = 0.005  # m; a camera this near to a shape of its own body is in the URDF
_DEPTH = 2.0  # m of a stand, and of what holds a board
_THICKNESS = 0.03  # m of a plane with an edge
_TIP = 0.003  # m
_NESTED = (1.0, 0.75, 0.5)
_CLEAR = 1.12  # margins: what the checker demands of a posture, and a little more
_INSIDE_AT_START = 0.25  # margins


def assumed_shapes(
    rig: Rig,
    space: JointSpace,
    links: Sequence[CollisionShape],
    placed: Mapping[str, Placed],
    faces: Mapping[str, Face],
) -> list[CollisionShape]:
    """Return the shapes around the cameras and boards, and the floor. `links` are the URDF's own shapes."""
    config, body = rig.config, Body(space, links)
    shapes = []
    cameras = [placed[name] for name in config.cameras if name in placed]
    cameras += [
        replace(placed[name], T_link_item=placed[name].T_link_item @ T_sensor_optical(tracker))
        for name, tracker in config.range_sensors.items()
        if name in placed
    ]
    for camera in cameras:
        if all(config.motion.camera_body) and not _is_modelled(body, camera):
            shapes += _camera_body(camera, np.array(config.motion.camera_body))
        if config.motion.stand_radius and not any(
            joint.is_movable for joint in space.robot.joints_to(camera.link)
        ):
            shapes += _stand(rig, space, camera)
    for name, face in faces.items():
        is_fixed = not space.drivers(space.robot.joints_to(placed[name].link)).any()
        if is_fixed and face.has_front and not (config.targets[name].is_point or config.motion.behind_boards):
            shapes += _behind(placed[name], face)
    if config.motion.floor != "none":
        shapes.append(_floor(rig, body))
    return shapes


def plane_shapes(
    rig: Rig, space: JointSpace, links: Sequence[CollisionShape], placed: Mapping[str, Placed]
) -> list[CollisionShape]:
    """Return what makes the config's planes solid. No posture, not even a taught one, may touch those.

    Before a plane in the room whose place is only guessed lies an assumed layer too.
    """
    config = rig.config
    if not config.planes:
        return []
    # The URDF may lack a probe's shape.
    tips = [placed[name] for name in config.trackers if name in placed and name not in config.range_sensors]
    shapes = [CollisionShape(tip.name, "target", tip.link, tip.T_link_item, Solid(ball=_TIP)) for tip in tips]
    T_root_shape = Body(space, links).place(space.start[None])[0]
    for plane in (placed[name] for name in config.planes if name in placed):
        size, T_link_plane = config.size_of(plane.name), plane.T_link_item
        if space.drivers(space.robot.joints_to(plane.link)).any():
            if size:
                shapes.append(
                    CollisionShape(
                        plane.name, "target", plane.link, T_link_plane, Solid((size[0] / 2, size[1] / 2, 0))
                    )
                )
            continue
        T_root_plane = space.poses(space.start, [plane.link])[plane.link] @ T_link_plane
        if np.median((invert(T_root_plane) @ T_root_shape)[:, 2, 3]) < 0:  # the robot is before it
            T_link_plane = T_link_plane @ np.diag([1.0, -1.0, -1.0, 1.0])
        shapes.append(_slab(plane, "keep_out", T_link_plane, size, 0.0, _THICKNESS))
        if config.targets[plane.name].estimate and config.motion.plane_clearance:
            layer = _slab(plane, "assumed", T_link_plane, size, config.motion.plane_clearance, _DEPTH)
            shapes.append(replace(layer, name=f"before_{plane.name}", limit="plane_clearance"))
    return shapes


def _slab(
    plane: Placed,
    kind: Literal["keep_out", "assumed"],
    T_link_plane: Array,
    size: tuple[float, float] | None,
    spare: float,
    depth: float,
) -> CollisionShape:
    """Return what lies up to `depth` m behind a plane, grown by `spare` m; without a size, all behind it."""
    T_link_shape = T_link_plane @ transform(np.eye(3), [0, 0, -depth / 2 if size else spare])
    x, y = np.divide(size or (0, 0), 2) + spare
    solid = Solid((x, y, depth / 2 + spare)) if size else _ALL_AROUND
    return CollisionShape(plane.name, kind, plane.link, T_link_shape, solid, is_half_space=not size)


def envelope(name: str, link: str, radius: float) -> list[CollisionShape]:
    """Return balls that hold a camera or board that is somewhere within `radius` m of a link's origin."""
    return [CollisionShape(name, "assumed", link, np.eye(4), Solid(ball=share * radius)) for share in _NESTED]


def room_to_stand(checker: Checker, q: Array) -> tuple[Checker, list[str]]:
    """Return a checker without the assumptions that a robot found at q (n,) disproves, and their names."""
    return _make_room(checker, q[None], _INSIDE_AT_START)


def room_for_taught(checker: Checker, q: Array) -> tuple[Checker, list[str]]:
    """Return a checker whose assumptions admit taught postures (N, n), and the names of those that
    gave way.
    """
    return _make_room(checker, q, _CLEAR)


def _make_room(checker: Checker, q: Array, margins: float) -> tuple[Checker, list[str]]:
    shapes, pairs = checker.body.shapes, checker.pairs
    is_assumed = np.array([shape.kind == "assumed" for shape in shapes])
    guessed = np.flatnonzero(is_assumed[pairs.shapes].any(axis=1))
    least = min(margins, 1.1) * pairs.margins[guessed]
    inside = guessed[(checker.gaps(q, guessed) < least).any(axis=0)]
    # The floor sinks instead, since it must still hold for the part that is low.
    sinks = [shapes[b].limit == FLOOR and not is_assumed[a] for a, b in pairs.shapes[inside]]
    low, dropped = inside[sinks], inside[np.logical_not(sinks)]
    if len(low):
        checker = _with_floor_below(checker, q, low)
    names = {
        f"{shapes[a].name} and {shapes[b].name}"
        for a, b in pairs.shapes[inside]
        if shapes[a].limit or shapes[b].limit
    }
    return checker.only(~np.isin(np.arange(len(pairs.margins)), dropped)), sorted(names)


def _with_floor_below(checker: Checker, q: Array, low: Array) -> Checker:
    body, (parts, floors) = checker.body, checker.pairs.shapes[low].T
    T_root_shape = body.place(q)
    T_floor_shape = invert(T_root_shape[:, floors[0], None]) @ T_root_shape
    lowest = min(body.exact_height(T[part], part) for T in T_floor_shape for part in parts)
    return floor_lowered(checker, _CLEAR * checker.pairs.margins[low].max() - lowest)


def floor_lowered(checker: Checker, depth: float) -> Checker:
    """Return the checker with the assumed floor `depth` m lower."""
    down = transform(np.eye(3), [0, 0, -depth])
    shapes = [
        replace(s, T_link_shape=s.T_link_shape @ down) if s.limit == FLOOR else s for s in checker.body.shapes
    ]
    return replace(checker, body=Body(checker.body.space, shapes))


def hangs(checker: Checker) -> bool:
    """Whether the robot's lowest part is one that rises and falls, so that it stands on no assumed floor."""
    body, pairs = checker.body, checker.pairs.shapes
    floor = next((i for i, shape in enumerate(body.shapes) if shape.limit == FLOOR), None)
    if floor is None:
        return False
    T_root_shape = body.place(body.space.start[None])[0]
    links = [i for i, shape in enumerate(body.shapes) if shape.kind == "link"]
    lowest = min(links, key=lambda i: body.exact_height(invert(T_root_shape[floor]) @ T_root_shape[i], i))
    return lowest in pairs[pairs[:, 1] == floor, 0]


def _upright(rig: Rig) -> Array:
    """Return a frame (4, 4) at the root link's origin whose z points up."""
    gravity = np.array(rig.config.gravity) if any(rig.config.gravity) else np.array([0, 0, -1.0])
    return transform(rod_between(np.zeros((1, 3)), -gravity[None])[0][0, :3, :3], np.zeros(3))


def _floor(rig: Rig, body: Body) -> CollisionShape:
    T_root_level, wanted = _upright(rig), rig.config.motion.floor
    if isinstance(wanted, str):
        T_level_shape = invert(T_root_level) @ body.place(body.space.start[None])[0]
        height = min(body.exact_height(T, shape) for shape, T in enumerate(T_level_shape))
    else:
        height = wanted
    T_root_floor = T_root_level @ transform(np.eye(3), [0, 0, height])
    floor = CollisionShape(FLOOR, "keep_out", rig.robot.root, T_root_floor, _ALL_AROUND, is_half_space=True)
    return replace(floor, kind="assumed", limit=FLOOR) if isinstance(wanted, str) else floor


def _is_modelled(body: Body, camera: Placed) -> bool:
    space, carrier = body.space, rigid_body(body.space.robot, camera.link)
    own = np.flatnonzero([shape.link in carrier for shape in body.shapes])
    if not len(own):
        return False
    T_root_camera = space.poses(space.start, [camera.link])[camera.link] @ camera.T_link_item
    T_shape_camera = invert(body.place(space.start[None])[0, own]) @ T_root_camera
    gaps = least_gaps(body.solids[own], Solids.rods(np.zeros(len(own))), T_shape_camera, _MODELLED, 1e-4)
    return bool(gaps.min() < _MODELLED)


def _camera_body(camera: Placed, size: Array) -> list[CollisionShape]:
    shapes = []
    for x, y, z in (size, _CORE * size):
        T_link_box = camera.T_link_item @ transform(np.eye(3), [0, 0, (_FRONT - 0.5) * z])
        box = Solid((x / 2, y / 2, z / 2))
        shapes.append(
            CollisionShape(
                f"{camera.name}_body", "assumed", camera.link, T_link_box, box, limit="camera_body"
            )
        )
    return shapes


def _stand(rig: Rig, space: JointSpace, camera: Placed) -> list[CollisionShape]:
    T_root_link = space.poses(space.start, [camera.link])[camera.link]
    T_root_camera, R_root_level = T_root_link @ camera.T_link_item, _upright(rig)[:3, :3]
    down = -R_root_level[:, 2]
    bearing, lens = down @ T_root_camera[:3, :3], rig.lenses.get(camera.name)
    if (
        lens.sees(bearing)
        if lens
        else bearing[2] > np.cos(rig.config.trackers[camera.name].field_of_view[1] / 2)
    ):
        return []  # it would see its own stand, so it hangs from above
    T_link_stand = invert(T_root_link) @ transform(R_root_level, T_root_camera[:3, 3] + _DEPTH / 2 * down)
    columns = (Solid((0, 0, _DEPTH / 2), disc=share * rig.config.motion.stand_radius) for share in (1, _CORE))
    name = f"{camera.name}_stand"
    return [
        CollisionShape(name, "assumed", camera.link, T_link_stand, solid, limit="stand_radius")
        for solid in columns
    ]


def _behind(board: Placed, face: Face) -> list[CollisionShape]:
    x, y, _ = np.ptp(face.outline, axis=0) / 2
    T_link_face = board.T_link_item @ transform(np.eye(3), face.centre)
    T_link_holder = T_link_face @ transform(np.eye(3), [0, 0, -_DEPTH / 2])
    holder = CollisionShape(
        f"behind_{board.name}",
        "assumed",
        board.link,
        T_link_holder,
        Solid((x, y, _DEPTH / 2)),
        limit="behind_boards",
    )
    return [holder, replace(holder, T_link_shape=T_link_face, solid=_ALL_AROUND, is_half_space=True)]

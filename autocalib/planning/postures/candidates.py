"""Random postures in which a camera sees a target, free of collisions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.planning.postures.sweeps import centred, sweep_views
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene, hull_hint
from autocalib.planning.sight import DECIMALS, Sightline
from autocalib.planning.space import JointSpace

_BATCH = 2000
_MAX_BATCHES = 40
_LEGIBLE = 9.0  # px across a marker's radius, a square, or a third of a tag
_AIMED_PER_VISIT, _FEWEST_AIMED = 6, 200
_TRIES_NEAR = 5
_METRES_PER_RADIAN = 0.2
_HOPELESS_BATCHES = 10
_AIMING_SLACK = 0.35  # rad by which aiming may change the slant, since it also moves the camera
_CURES = {
    "in view": "Check its 'xyz', 'rpy' and size, motion.distance, motion.max_slant and the joint limits.",
    "free": "Check motion.keep_out and motion.margin, and give the robot's SRDF as motion.srdf.",
    "unhidden": "Check that its first guess 'xyz' lies outside the collision shapes.",
}


def sample_visits(scene: Scene, count: int, rng: np.random.Generator) -> list[Visit]:
    """Return up to `count` feasible visits, shared evenly among the targets and the cameras that see them."""
    config = scene.config
    movable = {name: _lines_to_aim(scene, lines) for name, lines in scene.sightlines.items()}
    movable = {name: lines for name, lines in movable.items() if lines}
    if not movable:
        problem = "postures cannot be planned: no joint moves a camera against a target whose place is known"
        cure = "Give each target a link as 'frame' and a rough 'xyz', or use 'autocalib teach'."
        raise InputError(config.path, problem, cure)
    visits: list[Visit] = []
    for name, lines in movable.items():
        share = -(-count // (len(movable) * len(lines)))
        found, stages = zip(*(_sample(scene, line, share, rng) for line in lines), strict=True)
        if not any(found):
            stage = max(stages, key=list(_CURES).index)
            wanted = " and ".join(list(_CURES)[: list(_CURES).index(stage) + 1])
            problem = f"no posture was found in which '{name}' is {wanted}"
            raise InputError(config.path, problem, _CURES[stage] + hull_hint(scene.checker))
        visits += [visit for own in found for visit in own]
    return [replace(visit, name=str(i + 1)) for i, visit in enumerate(visits)]


def visits_near(
    scene: Scene, visits: Sequence[Visit], spread: float, count: int, rng: np.random.Generator
) -> list[Visit]:
    """Return up to about `count` feasible visits that differ from the given ones by `spread` rad a joint."""
    space, found = scene.space, []
    spreads = spread * np.where(space.is_prismatic, _METRES_PER_RADIAN, 1)
    for target, all_lines in scene.sightlines.items():
        q = np.array([visit.q for visit in visits if visit.target == target])
        lines = _lines_to_aim(scene, all_lines) if len(q) else []
        for line in lines:
            share, joints = -(-count * len(q) // (len(visits) * len(lines))), posing_joints(scene, line)
            near = np.resize(q, (_TRIES_NEAR * share, len(joints)))
            near = space.clip(near + spreads * rng.normal(size=near.shape), joints)
            near = np.where(joints, np.round(near, DECIMALS), space.start)
            found += feasible_visits(scene, line, near, share, rng)[0]
    return found


def _lines_to_aim(scene: Scene, lines: Sequence[Sightline]) -> list[Sightline]:
    movable = [line for line in lines if posing_joints(scene, line).any()]
    return [line for line in movable if line.sweeps.any()] or movable


def posing_joints(scene: Scene, line: Sightline) -> Array:
    """Return the mask (n,) of the joints that planned postures set for one camera and target."""
    space, chosen = scene.space, scene.config.motion.joints
    above_camera, above_target = space.robot.joints_between(line.camera.link, line.target.link)
    between = space.drivers([*above_camera, *above_target])
    if chosen is None:
        return between
    others = np.any(
        [space.drivers(space.robot.joints_to(item.link)) for item in scene.placed.values()], axis=0
    )
    own = space.drivers([*space.robot.joints_to(line.camera.link), *space.robot.joints_to(line.target.link)])
    mask: Array = space.select(chosen, scene.config, "joints") & (own | ~others) | line.sweeps
    return mask


def feasible_visits(
    scene: Scene, line: Sightline, q: Array, most: int, rng: np.random.Generator
) -> tuple[list[Visit], str]:
    """Aim at the target from postures (N, n). Return up to `most` that work, and the last test reached."""
    space, motion = scene.space, scene.config.motion
    joints = posing_joints(scene, line)
    aiming = line.sweeps | joints & space.drivers(
        space.robot.joints_between(line.camera.link, line.target.link)[0]
    )
    q = q[line.distance_and_slant(line.T_camera_target(q))[1] < motion.max_slant + _AIMING_SLACK]
    q = centred(line, q[: max(_FEWEST_AIMED, _AIMED_PER_VISIT * most)], aiming)
    distance, _ = line.distance_and_slant(line.T_camera_target(q))
    nearest, farthest = motion.distance[0], min(motion.distance[1], _legible_distance(scene, line))
    q = q[line.in_view(q, motion.max_slant) & (distance >= nearest) & (distance <= farthest)]
    if not len(q):
        return [], "in view"
    q = q[: 3 * most]
    q = q[scene.checker.free_postures(q)]
    if not len(q):
        return [], "free"
    q = q[line.sees(scene.checker.body, q, motion.max_slant)][:most]
    if not len(q):
        return [], "unhidden"
    all_views = sweep_views(scene, line, q, rng.integers(1000, size=len(q)), motion.max_slant)
    only_aims = not (joints & ~line.sweeps).any()  # as on a gimbal, whose centred postures are all alike
    visits = [
        Visit("", line.target.name, joints, views[0] if only_aims else own, views)
        for own, views in zip(q, all_views, strict=True)
        if len(views)
    ]
    return visits, "unhidden"


def _legible_distance(scene: Scene, line: Sightline) -> float:
    """Return the distance, in m, at which a target becomes too small in the image to be found."""
    target = scene.config.targets[line.target.name]
    detail = target.radius if target.is_point else (target.tag_size or 0) / 3 or target.square_size or np.inf
    return float(line.lens.K[0, 0] * detail / _LEGIBLE)


def _one_turn(space: JointSpace) -> tuple[Array, Array]:
    """Return the limits, cut to the turn nearest the start: another turn only makes the way longer."""
    lower, upper = space.inner_limits()
    width = np.where(space.is_prismatic, upper - lower, np.minimum(upper - lower, 2 * np.pi))
    first = np.minimum(np.maximum(space.start - width / 2, lower), upper - width)
    return first, first + width


def _sample(scene: Scene, line: Sightline, count: int, rng: np.random.Generator) -> tuple[list[Visit], str]:
    space, joints = scene.space, posing_joints(scene, line)
    visits: list[Visit] = []
    stages = []
    for batch in range(_MAX_BATCHES):
        q = np.round(rng.uniform(*_one_turn(space), (_BATCH, len(joints))), DECIMALS)
        found, stage = feasible_visits(
            scene, line, np.where(joints, q, space.start), count - len(visits), rng
        )
        visits += found
        stages.append(stage)
        if len(visits) >= count or (not visits and batch >= _HOPELESS_BATCHES):
            break
    return visits, max(stages, key=list(_CURES).index)

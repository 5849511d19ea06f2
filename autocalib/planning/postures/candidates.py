"""Random postures in which a camera sees a target, free of collisions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.planning.postures.sweeps import centred, sweep_views
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene, hull_hint
from autocalib.planning.sight import DECIMALS, CameraSightline, Sightline
from autocalib.planning.space import JointSpace

_BATCH = 2000
_MAX_BATCHES = 40
_LEGIBLE = 9.0  # px across a marker's radius, a square, or a third of a tag
_AIMED_PER_VISIT, _FEWEST_AIMED = 6, 200
_TRIES_NEAR = 5
_WALK_STEPS, _WALK_SPREAD = 6, 0.4  # rad
_METRES_PER_RADIAN = 0.2
_HOPELESS_BATCHES = 10
_EXPLAINED = 10  # blocked postures whose contacts an error lists
_AIMING_SLACK = 0.35  # rad by which aiming may change the slant, since it also moves the camera
_CURES = {
    "in view": "Check its 'xyz', 'rpy' and size, motion.distance, motion.max_slant and the joint limits.",
    "free": "Check motion.keep_out, floor and margin, and give the robot's SRDF as motion.srdf.",
    "unhidden": "Check that its first guess 'xyz' lies outside the collision shapes.",
}


@dataclass(frozen=True, eq=False)
class _Setback:
    """The last test that drawn postures reached, and those (N, n) that were in view but not free."""

    stage: str
    blocked: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def rank(self) -> int:
        return list(_CURES).index(self.stage)


def sample_visits(scene: Scene, count: int, rng: np.random.Generator) -> list[Visit]:
    """Return up to `count` feasible visits, shared evenly among the targets and the cameras that see them."""
    targets = posable_targets(scene)
    visits = [
        visit for name in targets for visit in sample_target(scene, name, -(-count // len(targets)), rng)
    ]
    return [replace(visit, name=str(i + 1)) for i, visit in enumerate(visits)]


def posable_targets(scene: Scene) -> list[str]:
    """Return the targets that some joint moves against a camera. To have none is an error."""
    for name in scene.config.planes:
        if scene.rig.mounts[name].link and name not in scene.placed:
            problem = f"postures cannot be planned: nothing says where '{name}' is, so the robot might hit it"
            raise InputError(
                scene.config.path, problem, "Give its 'xyz' and 'rpy', or use 'autocalib teach'."
            )
    targets = [name for name, lines in scene.sightlines.items() if lines_to_aim(scene, lines)]
    if not targets:
        problem = "postures cannot be planned: no joint moves a sensor against a target whose place is known"
        cure = "Give each target a link as 'frame' and a rough 'xyz', or use 'autocalib teach'."
        raise InputError(scene.config.path, problem, cure)
    return targets


def sample_target(
    scene: Scene, target: str, count: int, rng: np.random.Generator, batches: int = _MAX_BATCHES
) -> list[Visit]:
    """Return up to about `count` feasible visits of one target. To find none is an error that says why."""
    lines = lines_to_aim(scene, scene.sightlines[target])
    found, setbacks = zip(
        *(_sample(scene, line, -(-count // len(lines)), rng, batches) for line in lines), strict=True
    )
    if not any(found):
        setback = max(setbacks, key=_Setback.rank)
        wanted = " and ".join(list(_CURES)[: setback.rank() + 1])
        touching = Counter(
            (c.first, c.second) for q in setback.blocked[:_EXPLAINED] for c in scene.checker.contacts(q)
        )
        pairs = "; ".join(f"'{first}' and '{second}'" for (first, second), _ in touching.most_common())
        problem = f"no posture was found in which '{target}' is {wanted}"
        problem += f". Where it is in view, these are too close: {pairs}" if pairs else ""
        raise InputError(scene.config.path, problem, _CURES[setback.stage] + hull_hint(scene.checker))
    return [visit for own in found for visit in own]


def visits_near(
    scene: Scene, visits: Sequence[Visit], spread: float, count: int, rng: np.random.Generator
) -> list[Visit]:
    """Return up to about `count` feasible visits that differ from the given ones by `spread` rad a joint."""
    found = []
    for target, all_lines in scene.sightlines.items():
        q = np.array([visit.q for visit in visits if visit.target == target])
        lines = lines_to_aim(scene, all_lines) if len(q) else []
        for line in lines:
            share = -(-count * len(q) // (len(visits) * len(lines)))
            near = _varied(scene, line, q, spread, _TRIES_NEAR * share, rng)
            found += feasible_visits(scene, line, near, share, rng)[0]
    return found


def _varied(
    scene: Scene, line: Sightline, q: Array, spread: float, count: int, rng: np.random.Generator
) -> Array:
    """Return `count` postures that differ from the postures q (N, n) by `spread` rad a posing joint."""
    space, joints = scene.space, posing_joints(scene, line)
    near = np.resize(q, (count, len(joints)))
    spreads = spread * np.where(space.is_prismatic, _METRES_PER_RADIAN, 1)
    near = space.clip(near + spreads * rng.normal(size=near.shape), joints)
    return np.where(joints, np.round(near, DECIMALS), space.start)


def lines_to_aim(scene: Scene, lines: Sequence[Sightline]) -> list[Sightline]:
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
) -> tuple[list[Visit], _Setback]:
    """Aim at the target from postures (N, n). Return up to `most` that work, and the last test reached."""
    motion = scene.config.motion
    joints, aiming = posing_joints(scene, line), _aiming_joints(scene, line)
    q = q[line.distance_and_slant(line.T_camera_target(q))[1] < motion.max_slant + _AIMING_SLACK]
    if aiming.any():
        q = centred(line, q[: max(_FEWEST_AIMED, _AIMED_PER_VISIT * most)], aiming)
    distance, _ = line.distance_and_slant(line.T_camera_target(q))
    nearest, farthest = motion.distance[0], min(motion.distance[1], _legible_distance(scene, line))
    q = q[line.in_view(q, motion.max_slant) & (distance >= nearest) & (distance <= farthest)]
    if not len(q):
        return [], _Setback("in view")
    q = q[: 3 * most]
    is_free = scene.checker.free_postures(q)
    if not is_free.any():
        return [], _Setback("free", q)
    q = q[is_free]
    q = q[line.sees(scene.checker.body, q, motion.max_slant)][:most]
    if not len(q):
        return [], _Setback("unhidden")
    all_views = sweep_views(scene, line, q, rng.integers(1000, size=len(q)), motion.max_slant)
    only_aims = not (joints & ~line.sweeps).any()  # as on a gimbal, whose centred postures are all alike
    visits = [
        Visit("", line.target.name, joints, views[0] if only_aims else own, views)
        for own, views in zip(q, all_views, strict=True)
        if len(views)
    ]
    return visits, _Setback("unhidden")


def _aiming_joints(scene: Scene, line: Sightline) -> Array:
    """Return the mask (n,) of the joints that can turn a camera towards its target."""
    space = scene.space
    above_camera, _ = space.robot.joints_between(line.camera.link, line.target.link)
    return np.asarray(line.sweeps | posing_joints(scene, line) & space.drivers(above_camera))


def _legible_distance(scene: Scene, line: Sightline) -> float:
    """Return the distance, in m, at which a target becomes too small in the image to be found."""
    if not isinstance(line, CameraSightline):
        return np.inf
    target = scene.config.targets[line.target.name]
    detail = target.radius if target.is_point else (target.tag_size or 0) / 3 or target.square_size or np.inf
    return float(line.lens.K[0, 0] * detail / _LEGIBLE)


def _one_turn(space: JointSpace) -> tuple[Array, Array]:
    """Return the limits, cut to the turn nearest the start: another turn only makes the way longer."""
    lower, upper = space.inner_limits()
    width = np.where(space.is_prismatic, upper - lower, np.minimum(upper - lower, 2 * np.pi))
    first = np.minimum(np.maximum(space.start - width / 2, lower), upper - width)
    return first, first + width


def _sample(
    scene: Scene, line: Sightline, count: int, rng: np.random.Generator, batches: int
) -> tuple[list[Visit], _Setback]:
    space, joints = scene.space, posing_joints(scene, line)
    visits: list[Visit] = []
    stages = []
    for batch in range(batches):
        q = np.round(rng.uniform(*_one_turn(space), (_BATCH, len(joints))), DECIMALS)
        found, stage = feasible_visits(
            scene, line, np.where(joints, q, space.start), count - len(visits), rng
        )
        visits += found
        stages.append(stage)
        if len(visits) >= count or (not visits and batch >= _HOPELESS_BATCHES):
            break
    if len(visits) < count and not _aiming_joints(scene, line).any():
        visits += _spread_from_start(scene, line, count - len(visits), rng)
    return visits, max(stages, key=_Setback.rank)


def _spread_from_start(scene: Scene, line: Sightline, count: int, rng: np.random.Generator) -> list[Visit]:
    """Return up to `count` visits by a random walk from the start, which often shows the target.

    A camera that cannot be aimed may see its target in one random posture of 10,000.
    """
    visits: list[Visit] = []
    spread = _WALK_SPREAD
    for steps_left in range(_WALK_STEPS, 0, -1):
        reached = np.array([scene.space.start, *(visit.q for visit in visits)])
        near = _varied(scene, line, reached, spread, _BATCH, rng)
        found, _ = feasible_visits(scene, line, near, -(-(count - len(visits)) // steps_left), rng)
        visits += found
        if len(visits) >= count:
            break
        spread = spread if found else spread / 2
    return visits

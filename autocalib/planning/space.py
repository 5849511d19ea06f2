"""The joints as one vector: which may move, how far and how fast."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array
from autocalib.robot.kinematics import link_poses, position_of
from autocalib.robot.model import Joint, Robot

_RATED_SPEED_SHARE = 0.9  # a controller needs headroom to catch up
_STANDOFF = 0.03  # of a joint's range: soft limits and calibration offsets live there


@dataclass(frozen=True, eq=False)
class JointSpace:
    """Vectors q (..., n) follow `robot.actuated`. Joints that no controller owns stay at `start`.

    `commanded` is what controllers expect in a goal, which may include mimic joints.
    The `unread` joints have no known position, and carry no owned one.
    `max_speed` and `max_acceleration` hold in every phase; `travel_speed` between postures.
    Planned positions stay between `range_lower` and `range_upper` as well as within the limits.
    """

    robot: Robot
    start: Array
    commanded: tuple[str, ...]
    unread: tuple[str, ...]
    is_owned: Array
    is_continuous: Array
    is_prismatic: Array
    lower: Array
    upper: Array
    travel_speed: Array
    max_speed: Array
    max_acceleration: Array
    range_lower: Array
    range_upper: Array

    @property
    def names(self) -> tuple[str, ...]:
        """The joints of a vector."""
        return self.robot.actuated

    def vector(self, positions: Mapping[str, float]) -> Array:
        """Return q with the given positions, and `start`'s for the rest."""
        return np.array([positions.get(name, q) for name, q in zip(self.names, self.start, strict=True)])

    def positions(self, q: Array) -> dict[str, Array]:
        """Return q (..., n) by joint name."""
        return {name: q[..., i] for i, name in enumerate(self.names)}

    def poses(self, q: Array, links: Iterable[str]) -> dict[str, Array]:
        """Return T_root_link (..., 4, 4) for the links and those above them."""
        return link_poses(self.robot, self.positions(q), links)

    def drive(self, joint: Joint) -> Array:
        """Return the derivative (n,) of any joint's position by q."""
        driver, gain = (joint.mimic.driver, joint.mimic.multiplier) if joint.mimic else (joint.name, 1.0)
        return np.array([gain if name == driver else 0.0 for name in self.names])

    def drivers(self, joints: Iterable[Joint]) -> Array:
        """Return a mask (n,) of the owned joints that move any of these."""
        mask: Array = np.any([np.zeros(len(self.names)), *map(self.drive, joints)], axis=0) & self.is_owned
        return mask

    def difference(self, q_from: Array, q_to: Array) -> Array:
        """Return the shortest step between postures: continuous joints take the nearest turn."""
        step = q_to - q_from
        return np.where(self.is_continuous, (step + np.pi) % (2 * np.pi) - np.pi, step)

    def inner_limits(self) -> tuple[Array, Array]:
        """Return the finite range (n,), (n,) of planned positions, a little inside the limits."""
        reach = np.where(self.is_prismatic, 0.5, np.pi)
        lower = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.start, self.upper) - reach)
        upper = np.where(np.isfinite(self.upper), self.upper, np.maximum(self.start, lower) + reach)
        standoff = _STANDOFF * np.minimum(upper - lower, reach)
        lower, upper = lower + standoff * np.isfinite(self.lower), upper - standoff * np.isfinite(self.upper)
        soft = np.array([self.robot.joints[name].soft_limits for name in self.robot.actuated])
        lower, upper = np.clip(soft[:, 0], lower, upper), np.clip(soft[:, 1], lower, upper)
        return np.clip(self.range_lower, lower, upper), np.clip(self.range_upper, lower, upper)

    def clip(self, q: Array, joints: Array) -> Array:
        """Return q with the joints of a mask brought inside `inner_limits`."""
        is_bounded = np.isfinite(self.upper - self.lower) | np.isfinite(self.range_upper - self.range_lower)
        return np.where(joints & is_bounded, np.clip(q, *self.inner_limits()), q)

    def select(self, patterns: Sequence[str], config: Config, key: str) -> Array:
        """Return a mask (n,) of the owned joints that the names or globs under `motion.<key>` match."""
        mask = np.zeros(len(self.names), bool)
        for pattern in patterns:
            matched = self.drivers(_matching(self.robot, pattern, config, key))
            if not matched.any():
                problem = f"motion.{key}: no controller owns '{pattern}'"
                raise InputError(config.path, problem, "Add it under 'controllers', or remove it here.")
            mask |= matched
        return mask


def build_space(
    config: Config, robot: Robot, start: Mapping[str, float], controlled: Iterable[str] | None = None
) -> JointSpace:
    """Join the URDF's limits, the config's and where the robot stands."""
    if controlled is None:
        controlled = [j for c in config.controllers.values() for j in c.joints] or robot.actuated
    commanded = tuple(dict.fromkeys(controlled))
    movable = [name for name, joint in robot.joints.items() if joint.is_movable]
    for name in commanded:
        if name not in movable:
            problem = f"controllers: '{name}' is not a movable joint of {robot.source}"
            raise InputError(config.path, problem, suggest(name, movable))
    joints = [robot.joints[name] for name in robot.actuated]
    is_owned = np.array([joint.name in commanded for joint in joints], bool)
    if not is_owned.any():
        cure = "List the robot's trajectory controllers under 'controllers'."
        raise InputError(config.path, "there is no joint to move", cure)
    carrying = {above.name for name in commanded for above in robot.joints_to(robot.joints[name].child)}
    require_positions(start, [name for name in robot.actuated if name in carrying])
    start = {name: position for name, position in start.items() if np.isfinite(position)}
    is_prismatic = np.array([joint.is_prismatic for joint in joints], bool)
    lower, upper, max_speed, max_acceleration = _limits(config, robot).T
    motion = config.motion
    max_speed = np.where(is_prismatic, np.minimum(max_speed, motion.linear_speed), max_speed)
    acceleration = np.where(is_prismatic, motion.linear_acceleration, motion.acceleration)
    return JointSpace(
        robot=robot,
        start=np.array([position_of(joint, start) for joint in joints], float),
        commanded=commanded,
        unread=tuple(name for name in robot.actuated if name not in start),
        is_owned=is_owned,
        is_continuous=np.array([_wraps(robot, joint) for joint in joints], bool)
        & np.isinf(lower)
        & np.isinf(upper),
        is_prismatic=is_prismatic,
        lower=lower,
        upper=upper,
        travel_speed=np.where(is_prismatic, max_speed, np.minimum(max_speed, motion.speed)),
        max_speed=max_speed,
        max_acceleration=np.minimum(max_acceleration, acceleration),
        range_lower=np.full(len(joints), -np.inf),
        range_upper=np.full(len(joints), np.inf),
    )


def require_positions(positions: Mapping[str, float], names: Iterable[str]) -> None:
    """Refuse to plan from a place that is not known."""
    for name in names:
        if not np.isfinite(positions.get(name, np.nan)):
            cure = "Publish it on one of the config's 'joint_topics'."
            raise InputError("joint states", f"the position of '{name}' is not known", cure)


def _wraps(robot: Robot, joint: Joint) -> bool:
    """Whether a whole turn leaves the robot as it was, which a geared follower prevents."""
    followers = [(j, j.mimic) for j in robot.joints.values() if j.mimic and j.mimic.driver == joint.name]
    return joint.type == "continuous" and all(
        j.type == "continuous" and mimic.multiplier == round(mimic.multiplier) for j, mimic in followers
    )


def _matching(robot: Robot, pattern: str, config: Config, key: str) -> list[Joint]:
    movable = {name: joint for name, joint in robot.joints.items() if joint.is_movable}
    matched = [joint for name, joint in movable.items() if name == pattern or fnmatchcase(name, pattern)]
    if not matched:
        raise InputError(
            config.path, f"motion.{key}: '{pattern}' matches no joint", suggest(pattern, movable)
        )
    return matched


def _limits(config: Config, robot: Robot) -> Array:
    """Return (n, 4): lower, upper, speed and acceleration. A mimic joint's limits bind its driver."""
    limits = {name: [-np.inf, np.inf, np.inf, np.inf] for name in robot.actuated}

    def tighten(joint: Joint, lower: float, upper: float, speed: float, acceleration: float) -> None:
        name, gain, offset = joint.name, 1.0, 0.0
        if joint.mimic:
            name, gain, offset = joint.mimic.driver, joint.mimic.multiplier, joint.mimic.offset
        if name in limits and gain:
            ends = sorted([(lower - offset) / gain, (upper - offset) / gain])
            highest = np.minimum(limits[name][1:], [ends[1], speed / abs(gain), acceleration / abs(gain)])
            limits[name] = [max(limits[name][0], ends[0]), *highest]
            if lower > upper or limits[name][0] > limits[name][1]:
                problem = f"the limits of '{joint.name}' leave '{name}' no range"
                raise InputError(config.path, problem, "Correct them in the URDF or under motion.limits.")

    for joint in robot.joints.values():
        is_placeholder = joint.mimic is not None and joint.lower >= joint.upper
        ends = (-np.inf, np.inf) if is_placeholder else (joint.lower, joint.upper)
        tighten(joint, *ends, _RATED_SPEED_SHARE * abs(joint.max_velocity), np.inf)
    for pattern, given in config.motion.limits.items():
        lower = -np.inf if given.lower is None else given.lower
        upper = np.inf if given.upper is None else given.upper
        for joint in _matching(robot, pattern, config, "limits"):
            tighten(joint, lower, upper, given.speed or np.inf, given.acceleration or np.inf)
    return np.array(list(limits.values()))

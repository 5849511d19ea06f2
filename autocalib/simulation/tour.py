"""A simulated recording's own motion: random postures, sweeps over the image, and a run for the IMUs.

It ignores collisions, so it is never sent to a controller.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, apply, invert
from autocalib.robot.kinematics import position_of
from autocalib.robot.model import Joint, Robot
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.sight import look, target_points
from autocalib.simulation.world import TrueRobot

_PEAK = 2.0  # of a cycloid's speed, over its mean
_CANDIDATES = 500


@dataclass(frozen=True, eq=False)
class WaypointMotion:
    """Rest-to-rest moves of `joints` through `waypoints` (W, J), which are reached at `times` (W,) in s."""

    joints: tuple[str, ...]
    times: Array
    waypoints: Array

    @classmethod
    def through(cls, joints: tuple[str, ...], waypoints: Array, speeds: Array) -> WaypointMotion:
        """Time the moves so that the fastest joint peaks at `speeds` (W,) on its way to each waypoint."""
        travel = np.abs(np.diff(waypoints, axis=0)).max(axis=1, initial=0)
        return cls(joints, np.cumsum([0, *np.maximum(_PEAK * travel / speeds[1:], 0.5)]), waypoints)

    def at(self, t: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return each joint's readings at times `t` (N,), and the signs of their last changes."""
        moves = np.diff(self.waypoints, axis=0, prepend=self.waypoints[:1]).T
        signs = np.sign(moves)
        for k in range(1, len(self.times)):
            signs[:, k] = np.where(signs[:, k] == 0, signs[:, k - 1], signs[:, k])
        progress = np.interp(t, self.times, np.arange(len(self.times)))
        goal = np.ceil(progress).astype(int)
        left = goal - progress
        readings = self.waypoints.T[:, goal] - moves[:, goal] * (
            left - np.sin(2 * np.pi * left) / (2 * np.pi)
        )
        return dict(zip(self.joints, readings, strict=True)), dict(
            zip(self.joints, signs[:, goal], strict=True)
        )


def home(robot: Robot) -> Array:
    """Return the actuated joints' positions (J,) nearest to zero."""
    return np.array([position_of(robot.joints[name], {}) for name in robot.actuated], float)


def ranges(robot: Robot, widest: float = np.pi) -> tuple[Array, Array]:
    """Return the actuated joints' lower and upper limits (J,), within ±`widest`."""
    joints = [robot.joints[name] for name in robot.actuated]
    return np.array([max(j.lower, -widest) for j in joints]), np.array([min(j.upper, widest) for j in joints])


def draw_views(
    world: TrueRobot, occluders: Occluders, postures: int, views: int, rng: np.random.Generator
) -> Array:
    """Return readings (postures, views, J) that show the targets in turn, spread over the cameras' images."""
    config, robot = world.config, world.robot
    pairs = [
        (camera, name)
        for camera in config.cameras
        for name, target in config.targets.items()
        if len(target_points(target)) and any(_joints_between(world, camera, name))
    ]
    shares = [len(part) for part in np.array_split(range(postures), max(len(pairs), 1))]
    found = [
        _find_views(world, occluders, *pair, share, views, rng)
        for pair, share in zip(pairs, shares, strict=False)
    ]
    if not pairs:
        return np.repeat(rng.uniform(*ranges(robot), (postures, 1, len(robot.actuated))), views, axis=1)
    found = [drawn for drawn in found if len(drawn)]
    if not found:
        raise InputError(
            config.path, "no posture shows a target to a camera", "Check their frames and poses."
        )
    return np.concatenate(found)


def draw_imu_run(world: TrueRobot, start: Array, rng: np.random.Generator) -> Array:
    """Return waypoints (W, J) that swing the joints above the IMUs; none if no IMU can move."""
    robot, motion = world.robot, world.config.motion
    links = [world.mount(imu)[0] for imu in world.config.imus]
    moving = [i for link in links if link in robot.links for i in _columns(robot, robot.joints_to(link))]
    if not moving:
        return np.zeros((0, len(start)))
    swing = _PEAK * 1.5 * motion.imu_amplitude / motion.imu_speed
    waypoints = np.tile(start, (round(motion.imu_duration / swing), 1))
    for rank, column in enumerate(moving):
        sides = (-1) ** (np.arange(len(waypoints)) // (1 + rank % 2))
        waypoints[:, column] = home(robot)[column] + sides * motion.imu_amplitude * rng.uniform(
            0.5, 1, len(sides)
        )
    clipped: Array = np.clip(waypoints, *ranges(robot))
    return clipped


def _columns(robot: Robot, joints: list[Joint]) -> list[int]:
    drivers = (joint.mimic.driver if joint.mimic else joint.name for joint in joints if joint.is_movable)
    return [robot.actuated.index(name) for name in dict.fromkeys(drivers)]


def _joints_between(world: TrueRobot, camera: str, target: str) -> tuple[list[int], list[int]]:
    """The columns of the joints that move the camera, and of those that move the target."""
    links = world.mount(camera)[0], world.mount(target)[0]
    if not set(links) <= world.robot.links.keys():
        return [], []
    aiming, carrying = world.robot.joints_between(*links)
    return _columns(world.robot, aiming), _columns(world.robot, carrying)


def _find_views(
    world: TrueRobot,
    occluders: Occluders,
    camera: str,
    target: str,
    count: int,
    views: int,
    rng: np.random.Generator,
) -> Array:
    robot, motion, lens = world.robot, world.config.motion, world.lens(camera)
    aiming, carrying = _joints_between(world, camera, target)
    points = target_points(world.config.targets[target])
    centre = points.mean(axis=0, keepdims=True)
    lower, upper = ranges(robot)

    def named(q: Array) -> dict[str, Array]:
        return dict(zip(robot.actuated, q.T, strict=True))

    def locate(q: Array) -> Array:
        poses = world.poses(named(q), [camera, target])
        return apply(invert(poses[camera]) @ poses[target], centre)

    def aim(q: Array, rays: Array) -> Array:
        def miss(q: Array) -> Array:
            position = locate(q)
            missed: Array = position / np.linalg.norm(position, axis=1, keepdims=True) - rays
            return missed

        steps = 1e-5 * np.eye(len(lower))[aiming]
        for _ in range(4 if aiming else 0):
            error = miss(q)
            J = np.stack([(miss(q + step) - error) / 1e-5 for step in steps], axis=1)
            gram = J @ J.transpose(0, 2, 1) + 0.01 * np.eye(len(aiming))
            q[:, aiming] -= np.linalg.solve(gram, J @ error[..., None])[..., 0]
            q = np.clip(q, lower, upper)
        return q

    found = np.zeros((0, views, len(lower)))
    for _ in range(12):
        if len(found) >= count:
            break
        q = np.tile(home(robot), (_CANDIDATES, 1))
        q[:, aiming + carrying] = rng.uniform(lower, upper, q.shape)[:, aiming + carrying]
        q = aim(q, np.array([0, 0, 1.0]))
        distance = np.linalg.norm(locate(q), axis=1)
        _, seen = look(world, occluders, named(q), camera, target, centre, motion.max_slant)
        q = q[seen[:, 0] & (distance > motion.distance[0]) & (distance < motion.distance[1])]
        # The views go round the image, each in a sector of its own.
        bearing = 2 * np.pi * (np.arange(views) + rng.uniform(0, views, (len(q), 1))) / views
        rim = np.clip(1.3 * np.stack([np.cos(bearing), np.sin(bearing)], axis=-1), -1, 1)
        spread = motion.coverage * rng.uniform(0.6, 1, (len(q), views, 1)) * (1 if len(points) == 1 else 0.5)
        rays = lens.unproject((1 + spread * rim) * np.array(lens.size) / 2).reshape(-1, 3)
        swept = aim(np.repeat(q, views, axis=0), np.where(np.isnan(rays), (0, 0, 1), rays))
        found = np.concatenate([found, swept.reshape(len(q), views, len(lower))])
    return found[:count]

"""The fast run that shows where an IMU sits."""

from __future__ import annotations

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.planning.scene import Scene

_SCALES = (1.0, 0.7, 0.5, 0.3)  # of the amplitude, until the run is free
_AXES = 3


def imu_waypoints(scene: Scene, longest: float = np.inf) -> Array:
    """Return the corners (K, n) of a free run near the start, of `longest` s at most; none if no
    joint turns an IMU.
    """
    space, motion = scene.space, scene.config.motion
    joints = _joints(scene)
    if not joints.any() or not motion.imu_duration:
        return np.zeros((0, len(joints)))
    lower, upper = space.inner_limits()
    for scale in _SCALES:
        amplitude = np.minimum(scale * motion.imu_amplitude, (upper - lower) / 2) * joints
        centre = np.where(joints, np.clip(space.start, lower + amplitude, upper - amplitude), space.start)
        q = _corners(scene, centre, amplitude, min(longest, motion.imu_duration))
        if scene.checker.free_postures(q).all() and scene.checker.free_moves(q[:-1], q[1:]).all():
            return q
    cure = "Start with more room, choose other motion.imu_joints, or set motion.imu_duration to 0."
    raise InputError(scene.config.path, "the IMU run has no room where the robot stands", cure)


def _joints(scene: Scene) -> Array:
    space, config = scene.space, scene.config
    if config.motion.imu_joints is not None:
        return space.select(config.motion.imu_joints, config, "imu_joints")
    mask = np.zeros(len(space.names), bool)
    sweeps = np.any([mask, *(line.sweeps for lines in scene.sightlines.values() for line in lines)], axis=0)
    for imu in (scene.placed[name] for name in config.imus if name in scene.placed):
        above = space.drivers(space.robot.joints_to(imu.link)) & ~space.is_prismatic
        mask[np.flatnonzero(above & sweeps if (above & sweeps).any() else above)[-_AXES:]] = True
    return mask


def _corners(scene: Scene, centre: Array, amplitude: Array, duration: float) -> Array:
    """Swing each joint alone and all together in turn: that tells their axes, and the lever arms, apart."""
    motion, joints = scene.config.motion, np.flatnonzero(amplitude)
    rng, pace = np.random.default_rng(motion.seed), scene.pace(motion.imu_speed)
    swings = [*joints[:, None], joints]
    side = np.ones(len(centre))
    q, elapsed = [centre + amplitude], 0.0
    while elapsed < duration and len(joints):
        swung = swings[(len(q) - 1) % len(swings)] if rng.random() < 0.7 else joints
        side[swung] = -np.sign(side[swung]) * rng.uniform(0.7, 1, len(swung))
        q.append(centre + side * amplitude)
        elapsed += float(pace.durations(q[-1] - q[-2]))
    return np.array(q)

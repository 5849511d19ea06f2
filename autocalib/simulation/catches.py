"""The simulated humanoid holds out a hand and watches throws at it, believing one calibration or another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array, apply, invert
from autocalib.simulation.rendering import Scenery, SimulatedCamera
from autocalib.simulation.throws import DIAMETER, DRAG, BallCamera, Throw
from autocalib.simulation.world import TrueRobot
from autocalib.tracking.balls.catching import Catch, Plane
from autocalib.tracking.balls.poses import JointState, SensorPoses
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.watching import BallWatcher, Observation
from autocalib.tracking.calibrated import CalibratedRig

HAND = "left_marker"
LEAD_TIME = 0.2  # s before the catch, after which an arm could no longer react
POSTURE = {"head_pan": 0.1, "head_tilt": -0.35, "left_arm_1": 0.9, "left_arm_4": 1.2}
_PERIOD = 0.04  # s
_EMPTY_FRAMES = 4  # before the throw


@dataclass(frozen=True, kw_only=True)
class Miss:
    """How far a predicted catch was from the ball: in the hand's frame in m, and in time in s."""

    distance: float
    delay: float


class CatchTrial:
    """A true robot in its catching posture."""

    def __init__(self, world: TrueRobot, seed: int) -> None:
        self._world, self._rng = world, np.random.default_rng([seed, 3])
        readings = {name: np.array(POSTURE.get(name, 0.0)) for name in world.robot.actuated}
        efforts = world.efforts(readings)
        angles = world.angles(readings, efforts, dict.fromkeys(readings, np.array(0.0)))
        self._joints = JointState(*({k: float(v) for k, v in own.items()} for own in (readings, efforts)))
        self._T_root = world.poses(angles, [HAND, *world.config.cameras])
        self._gravity = next((world.gravity(imu, angles) for imu in world.config.imus), None)
        scene, by_row = Scenery(world), {name: np.full(3, angle) for name, angle in angles.items()}
        self._cameras = {
            name: BallCamera(
                world.lens(name), SimulatedCamera(world, name, scene, 0.0, self._rng).image(world, by_row)
            )
            for name in world.config.cameras
        }

    def throw(self, beliefs: Mapping[str, CalibratedRig]) -> dict[str, Miss | None]:
        """Throw a ball, and return each belief's miss on the same images; None if it saw no catch."""
        rng, hand = self._rng, self._T_root[HAND][:3, 3]
        start = hand + rng.uniform([3.5, -0.6, -0.2], [4.5, 0.6, 0.2])
        throw = Throw(start, hand + rng.uniform(-0.05, 0.05, 3), rng.uniform(0.75, 0.9), self._gravity)
        frames = list(self._film(throw))
        return {name: self._watch(belief, throw, frames) for name, belief in beliefs.items()}

    def _film(self, throw: Throw) -> Iterator[list[tuple[str, float, Array]]]:
        """Yield each frame's cameras, stamps and images."""
        for t in np.arange(-_EMPTY_FRAMES * _PERIOD, throw.duration - LEAD_TIME, _PERIOD).tolist():
            frame = []
            for name, camera in self._cameras.items():
                centres = [apply(invert(self._T_root[name]), throw.position(t))] if t >= 0 else []
                stamp = t - self._world.values[f"{name}.time_offset"]
                frame.append((name, stamp, camera.image(centres, self._rng)))
            yield frame

    def _watch(
        self, belief: CalibratedRig, throw: Throw, frames: list[list[tuple[str, float, Array]]]
    ) -> Miss | None:
        poses = SensorPoses(belief, None)
        T_world_hand = poses.pose(HAND, 0.0, self._joints)
        assert T_world_hand is not None
        settings = Settings(diameter=DIAMETER, drag=DRAG)
        watcher = BallWatcher(belief, poses, settings, surface=Plane(0, T_world_hand[0, 3]))
        catch: Catch | None = None
        for frame in frames:
            seen = [
                Observation(sensor=name, t=belief.true_time(name, stamp), image=image, joints=self._joints)
                for name, stamp, image in frame
            ]
            catches = [ball.catch for ball in watcher.step(seen) if ball.catch]
            catch = min(catches, key=lambda own: own.covariance.trace(), default=catch)
        if catch is None:
            return None
        # The robot knows the catch relative to its hand. Where is that, from the true hand?
        T_root_world = self._T_root[HAND] @ invert(T_world_hand)
        point = apply(T_root_world, catch.position)
        arrival = throw.time_at(point, T_root_world[:3, 0])
        return Miss(distance=float(np.linalg.norm(throw.position(arrival) - point)), delay=catch.t - arrival)

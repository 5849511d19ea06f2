"""Rendered throws at a still stereo pair before a cluttered backdrop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autocalib.config import Config, parse_config
from autocalib.geometry import Array, apply, invert
from autocalib.simulation.throws import DIAMETER, DRAG, BallCamera, Throw, cluttered_backdrop
from autocalib.tracking.balls.catching import Plane
from autocalib.tracking.balls.poses import JointState, SensorPoses
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.watching import BallWatcher, Observation
from autocalib.tracking.calibrated import CalibratedRig

CATCH_X, PERIOD, LEAD_IN = 0.6, 0.04, 5  # m; s; frames before the throw


def stereo_content(width: int = 808) -> dict:
    """Return the config of the thesis's head, looking along x and 8° up."""
    height = round(width * 610 / 808)
    intrinsics = {"f": 1865 * width / 1616, "cx": (width - 1) / 2, "cy": (height - 1) / 2, "kappa": 0.1}
    common = {"frame": "head", "model": "division", "size": [width, height], "intrinsics": intrinsics}
    cameras = {
        name: common | {"xyz": [0, y, 0], "rpy": [0.14 - np.pi / 2, 0, -np.pi / 2], "topic": f"{name}/image"}
        for name, y in (("left", 0.1), ("right", -0.1))
    }
    return {"version": 1, "cameras": cameras}


def stereo_config(width: int = 808) -> Config:
    return parse_config(stereo_content(width))


def random_throw(rng: np.random.Generator) -> Throw:
    start, goal = rng.uniform(
        [[5, -0.8, -0.7], [CATCH_X, -0.4, -0.5]], [[6.5, 0.8, -0.3], [CATCH_X, 0.4, -0.1]]
    )
    return Throw(start, goal, rng.uniform(0.9, 1.05))


@dataclass(frozen=True, eq=False)
class Film:
    """A throw that starts at time 0, its true `catch` point, and its frames until 0.2 s before that."""

    throw: Throw
    catch: Array
    frames: list[list[Observation]]


def film(config: Config, seed: int) -> Film:
    """Render one throw."""
    rng, calibrated = np.random.default_rng(seed), CalibratedRig.of(config)
    throw, poses = random_throw(rng), SensorPoses(calibrated, None)
    backdrop = cluttered_backdrop(config.cameras["left"].size, rng)
    views = {
        name: (
            # The backdrop is 9 m away, so its discs are seen in stereo.
            BallCamera(lens, np.roll(backdrop, -index * round(lens.K[0, 0] * 0.2 / 9), axis=1)),
            invert(poses.pose(name, 0.0, JointState({}, {}))),
        )
        for index, (name, lens) in enumerate(calibrated.rig.lenses.items())
    }
    frames = [
        [
            Observation(
                sensor=name, t=t, image=camera.image([apply(T, throw.position(t))] if t >= 0 else [], rng)
            )
            for name, (camera, T) in views.items()
        ]
        for t in (PERIOD * np.arange(-LEAD_IN, (throw.duration - 0.2) / PERIOD)).tolist()
    ]
    arrival = throw.time_at(np.array([CATCH_X, 0, 0]), np.array([1.0, 0, 0]))
    return Film(throw, throw.position(arrival), frames)


def watcher_for(config: Config, tracker: str = "mht", **settings: float) -> BallWatcher:
    calibrated = CalibratedRig.of(config)
    chosen = Settings(**({"diameter": DIAMETER, "drag": DRAG} | settings))
    return BallWatcher(
        calibrated, SensorPoses(calibrated, None), chosen, tracker=tracker, surface=Plane(0, CATCH_X)
    )

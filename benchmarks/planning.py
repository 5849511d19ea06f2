"""Planned postures against 27 random feasible ones, on the simulated humanoid.

    python -m benchmarks.planning [--seeds 20]

For each seed the planner is asked for the accuracy that it predicts for the random postures. Both runs
are then simulated with hidden errors, solved, and scored against the truth. Pinocchio and coal check the
planned paths. The IMU run is the same for both, and is left out of the motion times.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autocalib.config import Config, load_config
from autocalib.estimation.solver import solve_problem
from autocalib.geometry import invert
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.planning import Plan, Planner
from autocalib.planning.postures.candidates import sample_visits
from autocalib.planning.postures.information import IMAGE_RATE, PIXEL_NOISE
from autocalib.planning.postures.ordering import in_order
from autocalib.planning.postures.visits import Visit
from autocalib.recording.model import Series
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot
from autocalib.share import share_path
from autocalib.simulation.recordings import Options, simulate_recording
from autocalib.simulation.world import TrueRobot
from benchmarks.planning_oracle import Oracle

RANDOM_POSTURES = 27
SPARE = 0.95  # of the random postures' predicted error, since a prediction that is optimised flatters
ROBOTS_PER_SEED = 3
JOINT_REPEATABILITY = 3e-4  # rad; on purpose not the planner's model of it, which shifts the target


def with_motion(config: Config, **keys: Any) -> Config:
    """Return a config with some `motion` keys changed."""
    return config.model_copy(update={"motion": config.motion.model_copy(update=keys)})


def true_hand_error(config: Config, robot: Robot, plan: Plan, seed: int, places: Sequence[Visit]) -> float:
    """Simulate a plan's images, solve, and return the targets' RMS position error at `places`, in m."""
    frames = [
        (segment.posture, segment.at(t))
        for segment in plan.segments
        for t in (np.arange(0, segment.duration, 1 / IMAGE_RATE) if segment.phase == "sweep" else [])
    ]
    frames += [(segment.posture, segment.goal) for segment in plan.segments if segment.dwell]
    frames.sort(key=lambda frame: frame[0])
    read = np.array([[positions[name] for name in robot.actuated] for _, positions in frames])
    is_arm = np.array(["arm" in name for name in robot.actuated])
    slips = np.random.default_rng([seed, 7]).normal(0, JOINT_REPEATABILITY, (len(plan.postures), len(is_arm)))
    reached = read + is_arm * slips[[posture for posture, _ in frames]]
    waypoints = [dict(zip(robot.actuated, q, strict=True)) for q in reached]
    options = Options(timed=False, waypoints=waypoints, pixel_noise=PIXEL_NOISE)
    recording, truth = simulate_recording(config, seed, options, robot)
    samples = np.arange(len(read), dtype=float)
    readings = {name: Series(samples, read[:, i]) for i, name in enumerate(robot.actuated)}
    rig = build_rig(config, robot)
    values = solve_problem(build_problem(rig, replace(recording, positions=readings))).fit.values.shared
    nominal = TrueRobot.nominal(config, robot)
    worlds = [
        nominal.changed(known) for known in (truth, dict(zip(rig.parameters.names, values, strict=True)))
    ]
    errors = []
    for target in config.targets:
        q = np.vstack([visit.views for visit in places if visit.target == target])
        real, fitted = (
            _seen_at(world, dict(zip(robot.actuated, q.T, strict=True)), target) for world in worlds
        )
        errors.append(np.sum((real - fitted) ** 2, axis=-1).ravel())
    return float(np.sqrt(np.concatenate(errors).mean()))


def _seen_at(world: TrueRobot, readings: dict[str, np.ndarray], target: str) -> np.ndarray:
    still = {name: 0 * q for name, q in readings.items()}
    cameras = list(world.config.cameras)
    poses = world.poses(world.angles(readings, world.efforts(readings), still), [*cameras, target])
    return np.array([(invert(poses[camera]) @ poses[target])[:, :3, 3] for camera in cameras])


def compare(config: Config, robot: Robot, oracle: Oracle, seed: int) -> dict[str, float]:
    """Return one seed's figures."""
    start = dict.fromkeys(robot.actuated, 0.0)
    scene = Planner(config, robot, start).scene
    rng = np.random.default_rng([seed, 5])
    drawn = sample_visits(scene, 200, rng)
    drawn = [drawn[i] for i in rng.permutation(len(drawn))]
    visits, places = drawn[:RANDOM_POSTURES], drawn[RANDOM_POSTURES:]
    postures = tuple(
        visit.posture(scene.space) for visit in in_order(scene, visits)
    )  # the planner's own order
    random = Planner(with_motion(config, postures=postures), robot, start).plan()
    started = time.process_time()
    planned = Planner(with_motion(config, accuracy=SPARE * random.hand_sigma, seed=seed), robot, start).plan()
    planning_time = time.process_time() - started

    def true_error(plan: Plan) -> float:
        robots = range(ROBOTS_PER_SEED * seed, ROBOTS_PER_SEED * (seed + 1))
        return float(np.sqrt(np.mean([true_hand_error(config, robot, plan, i, places) ** 2 for i in robots])))

    return {
        "random: motion, s": random.duration,
        "planned: motion, s": planned.duration,
        "planned / random motion": planned.duration / random.duration,
        "planned: postures": len(planned.postures),
        "random: predicted error, mm": 1000 * random.hand_sigma,
        "planned: predicted error, mm": 1000 * planned.hand_sigma,
        "random: true error, mm": 1000 * true_error(random),
        "planned: true error, mm": 1000 * true_error(planned),
        "planning, s of CPU": planning_time,
        "least gap (coal), mm": 1000 * oracle.least_gap(planned.segments)[0],
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Print the mean and range of each figure over the seeds."""
    parser = argparse.ArgumentParser(description="Planned postures against random ones.")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args(argv)
    config = load_config(share_path("config", "humanoid.yaml"))
    config = with_motion(config, postures=(), file=None).model_copy(update={"imus": {}})
    robot = robot_for(config)
    oracle = Oracle(robot.urdf)
    rows = []
    for seed in range(args.first, args.first + args.seeds):
        rows.append(compare(config, robot, oracle, seed))
        print(f"seed {seed}:", " ".join(f"{value:.3f}" for value in rows[-1].values()), flush=True)
    print(f"{'':30}{'mean':>9}{'least':>9}{'most':>9}")
    for name in rows[0]:
        values = [row[name] for row in rows]
        print(f"{name:30}{np.mean(values):9.3f}{min(values):9.3f}{max(values):9.3f}")


if __name__ == "__main__":
    main()

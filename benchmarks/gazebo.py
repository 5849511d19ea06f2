"""How well one `/calibrate` in Gazebo 11 recovers the hidden errors, and how long it takes."""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from autocalib import Result, load_result
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import Array, invert, vector_from_transform
from autocalib.robot.kinematics import link_poses
from autocalib.robot.shapes import read_shapes
from autocalib.robot.urdf import parse_urdf
from autocalib.simulation.gazebo.installation import GazeboMissingError, find_gazebo
from autocalib.simulation.gazebo.plant import GazeboPlant
from autocalib.simulation.noise import Noise
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.plant import SensorReadings
from autocalib.simulation.tour import draw_views
from autocalib.simulation.world import TrueRobot

_SHOULDER_OR_ELBOW = re.compile(r"\w+_arm_[1-4]\.compliance")
_UNSEEN_POSTURES = 16


def run_demo(folder: Path, *options: str) -> float:
    """Run `autocalib demo --gazebo` as a user would, and return its wall time in s."""
    started = time.monotonic()
    subprocess.run(
        [sys.executable, "-m", "autocalib", "demo", "--gazebo", "-o", folder, *options], check=True
    )
    return time.monotonic() - started


def figures(folder: Path) -> dict[str, float]:
    """Return a demo's largest error of each kind, and the RMS errors at the end effector."""
    result, truth = load_result(folder), read_yaml(folder / "truth.yaml")["parameters"]
    nominal = TrueRobot.nominal(result.config, result.robot)
    world = nominal.changed(truth)
    found = {name: result.parameters[name].value for name in truth}
    misses = {name: abs(found[name] - truth[name]) for name in truth}

    def worst_share(pattern: str | re.Pattern[str]) -> float:
        return 100 * max(misses[name] / truth[name] for name in truth if re.fullmatch(pattern, name))

    table = {"focal length, %": worst_share(r"\w+\.f[xy]?")}
    for kind, names in (("camera", result.config.cameras), ("IMU", result.config.imus)):
        T_true_found = [invert(world.mount(n)[1]) @ nominal.changed(found).mount(n)[1] for n in names]
        sizes = np.linalg.norm(vector_from_transform(np.array(T_true_found)).reshape(-1, 2, 3), axis=2)
        table[f"{kind} position, mm"], table[f"{kind} rotation, mrad"] = 1e3 * sizes.max(axis=0)
    table["joint offset, mrad"] = 1e3 * max(misses[name] for name in truth if name.endswith(".offset"))
    table["shoulder and elbow compliance, %"] = worst_share(_SHOULDER_OR_ELBOW)
    return table | hand_errors(result, nominal, world)


def hand_errors(result: Result, nominal: TrueRobot, world: TrueRobot) -> dict[str, float]:
    """Compare the URDF, before and after, with Gazebo's link poses in new postures that show a hand.

    The calibrated URDF gets what a robot would give it: readings, corrected by the reported efforts.
    """
    config, calibrated = world.config, parse_urdf(result.urdf)
    postures = draw_views(
        world, Occluders(read_shapes(world.robot)), _UNSEEN_POSTURES, 1, np.random.default_rng(7)
    )
    errors: dict[str, list[Array]] = {}
    with closing(GazeboPlant(world, 1.0, Noise(), seed=0)) as plant:
        for posture in postures[:, 0]:
            states = settle_at(plant, posture).joints
            readings, efforts = (
                dict(zip(plant.joints, v[-1], strict=True)) for v in (states.positions, states.efforts)
            )
            before = link_poses(result.robot, readings)
            after = link_poses(calibrated, result.correct_joints(readings, efforts))
            actual = {
                name: plant.link_pose(world.mount(name)[0]) @ world.mount(name)[1] for name in config.mounted
            }
            believed = {
                "before": nominal.poses(readings, config.mounted),
                "after": {name: after[frame.link] for name, frame in result.frames.items()},
            }
            for target in config.targets:
                wrist = world.mount(target)[0]
                for when, links in (("before", before), ("after", after)):
                    miss = links[wrist][:3, 3] - plant.link_pose(wrist)[:3, 3]
                    errors.setdefault(f"hand from the base {when}, mm", []).append(miss)
                for camera in config.cameras:
                    seen = (invert(actual[camera]) @ actual[target])[:3, 3]
                    for when, poses in believed.items() if world.lens(camera).sees(seen) else ():
                        miss = (invert(poses[camera]) @ poses[target])[:3, 3] - seen
                        errors.setdefault(f"hand from the camera {when}, mm", []).append(miss)
    return {
        name: 1e3 * float(np.sqrt(np.square(misses).sum(axis=1).mean())) for name, misses in errors.items()
    }


def settle_at(plant: GazeboPlant, posture: Array) -> SensorReadings:
    """Move to `posture` (J,) in 0.8 s, rest for as long, and return the report of the last 40 ms."""
    share = (1 - np.cos(np.pi * np.minimum(np.linspace(0, 2, 1600), 1))) / 2
    plant.advance(plant.positions + share[:, None] * (posture - plant.positions))
    return plant.advance(np.tile(posture, (40, 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="one run for each")
    parser.add_argument("--full", action="store_true", help="leave out the demo's --quick")
    args = parser.parse_args()
    try:
        find_gazebo()
    except GazeboMissingError as error:
        print(f"Skipped. {error}")
        return
    runs = []
    for seed in args.seeds:
        with tempfile.TemporaryDirectory() as folder:
            seconds = run_demo(Path(folder), "--seed", str(seed), *([] if args.full else ["--quick"]))
            runs.append(figures(Path(folder)) | {"wall time, s": seconds})
    print(f"\n{'seed':36}" + "".join(f"{seed:9}" for seed in args.seeds))
    for name in runs[0]:
        print(f"{name:36}" + "".join(f"{run[name]:9.3g}" for run in runs))


if __name__ == "__main__":
    main()

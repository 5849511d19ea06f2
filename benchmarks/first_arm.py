"""Whole runs, first look included, from random starts with nothing measured, checked by Pinocchio and coal.

    python -m benchmarks.first_arm [--runs 204] [--candidates 300] [--urdf FILE]

The arms are the UR5 and the Panda of example-robot-data, and any URDF that has a UR's joints and links.
Half of the runs have the camera on the flange, and half on a tripod.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.errors import AutocalibError
from autocalib.live.first_look.procedure import FirstLook
from autocalib.planning import Planner
from autocalib.robot.description import robot_for
from benchmarks.first_arm_rig import Arm, TrueRig
from benchmarks.planning_robots import MODELS

_UR = [
    f"{name}_joint" for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
]
_PANDA = [f"panda_joint{number}" for number in range(1, 8)]


def ur_like(urdf: Path, packages: Path | None = None) -> Arm:
    """Return an arm that has a UR's joints and links."""
    in_hand, to_hand = [0, -1.57, 1.57, -1.57, -1.57, 0], [0, -2.1, 2.0, 0.1, 1.57, 0]
    return Arm(
        urdf,
        packages,
        "base_link",
        "tool0",
        dict(zip(_UR, in_hand, strict=True)),
        dict(zip(_UR, to_hand, strict=True)),
    )


ARMS = {
    "ur5": ur_like(MODELS / "ur_description/urdf/ur5_robot.urdf", MODELS.parents[1]),
    "panda": Arm(
        MODELS / "panda_description/urdf/panda.urdf",
        MODELS.parents[1],
        "panda_link0",
        "panda_hand",
        in_hand=dict(zip(_PANDA, [0, -0.3, 0, -2.0, 0, 1.7, 0.785], strict=True)),
        to_hand=dict(zip(_PANDA, [0, -0.785, 0, -2.356, 0, 3.0, 0.785], strict=True)),
        tool_length=0.06,
    ),
}


def run(rig: TrueRig, **motion: Any) -> dict[str, float]:
    """Drive a rig through its first look and its planned run, and return the figures."""
    config = rig.config.model_copy(update={"motion": rig.config.motion.model_copy(update=motion)})
    robot, began = robot_for(config), time.process_time()
    first_look = FirstLook(rig, Planner(config, robot, rig.start).scene)
    placed = first_look.run()
    looked = rig.duration
    plan = Planner(placed, robot, rig.start).plan(positions=rig.positions)
    seen = []
    for index in range(len(plan.postures)):
        rig.drive([segment for segment in plan.segments if segment.posture == index])
        seen.append(bool(rig.look().pairs))
    rig.drive([segment for segment in plan.segments if segment.posture is None])
    truth = {"camera": rig.camera[1], "board": rig.board[1]}
    return {
        "first look: motion, s": looked,
        "first look: error, mm": 1e3
        * max(np.linalg.norm(T[:3, 3] - truth[name].translation) for name, T in first_look.poses.items()),
        "all motion, s": rig.duration,
        "postures with the board in view, %": 100 * np.mean(seen),
        "widest turn, °": np.degrees(rig.widest_turn),
        "peak speed of the load, m/s": rig.peak_speed,
        "CPU with the check, s": time.process_time() - began,
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Print each run, then the median and range of each figure."""
    parser = argparse.ArgumentParser(description="Runs from random starts with nothing measured.")
    parser.add_argument("--runs", type=int, default=204)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--candidates", type=int, default=300, help="motion.candidates; fewer is quicker")
    parser.add_argument("--urdf", type=Path, help="a third arm")
    args = parser.parse_args(argv)
    arms = list((ARMS | ({args.urdf.stem: ur_like(args.urdf)} if args.urdf else {})).items())
    rows, hit, refused = [], 0, 0
    for seed in range(args.first, args.first + args.runs):
        (name, arm), in_hand = arms[seed // 2 % len(arms)], seed % 2 == 0
        rig = TrueRig(arm, np.random.default_rng(seed), in_hand=in_hand)
        try:
            rows.append(run(rig, candidates=args.candidates, seed=seed))
            outcome = " ".join(f"{value:.2f}" for value in rows[-1].values())
        except AutocalibError as error:
            outcome, refused = str(error), refused + 1
        hit += bool(rig.hits)
        print(
            f"{seed} {name}, eye-{'in' if in_hand else 'to'}-hand: {outcome}", *sorted(rig.hits), flush=True
        )
    print(f"{args.runs} runs: {hit} hit something, {refused} were refused")
    print(f"{'':36}{'median':>9}{'least':>9}{'most':>9}")
    for figure in rows[0] if rows else ():
        values = [row[figure] for row in rows]
        print(f"{figure:36}{np.median(values):9.2f}{min(values):9.2f}{max(values):9.2f}")


if __name__ == "__main__":
    main()

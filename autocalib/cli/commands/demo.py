"""`autocalib demo`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Calibrate a simulated robot from start to end, and compare the result with its hidden truth."

ROBOTS = ("humanoid", "nao", "gimbal", "base", "handheld")
FAULTS = ("camera-silent", "controller-abort", "joint-stuck", "marker-missing", "joints-silent", "obstacle")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out/demo"), help="the result's folder (%(default)s)"
    )
    parser.add_argument("--quick", action="store_true", help="fewer postures, smaller images, lower rates")
    parser.add_argument("--seed", type=_seed, default=0, help="chooses the robot's hidden errors")
    parser.add_argument("--robot", choices=ROBOTS, default="humanoid", help="which robot to simulate")
    parser.add_argument("--config", type=Path, help="a config to use in place of the robot's own")
    parser.add_argument("--gazebo", action="store_true", help="simulate it in Gazebo")
    parser.add_argument("--fault", choices=FAULTS, help="break something, to see the run stop")
    parser.add_argument("--ui", action="store_true", help="serve the button page and leave the button to you")
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="print every finding, and every value ± σ"
    )
    parser.add_argument(
        "--catch",
        action="store_true",
        help="then watch thrown balls, and compare the catch before and after calibration",
    )


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 up")
    return int(text)


def run(args: argparse.Namespace) -> int:
    from autocalib.live.processes import require_ros

    require_ros("demo")
    from autocalib.cli.live_demo import run_demo

    if args.robot == "handheld":
        from autocalib.cli import handheld_demo

        handheld_demo.check_arguments(args)
        if (status := run_demo(args)) or args.ui:
            return status
        return handheld_demo.run_odometry_demo(args.output, args.seed, quick=args.quick)
    if not args.catch:
        return run_demo(args)
    from autocalib.cli import catch_demo

    catch_demo.check_arguments(args)
    return run_demo(args) or catch_demo.run_catch_demo(args.output, args.seed)

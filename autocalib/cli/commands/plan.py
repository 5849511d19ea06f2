"""`autocalib plan`: plan or check a run's motion, without a robot."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.errors import InputError, suggest

if TYPE_CHECKING:
    from autocalib.planning import Plan
    from autocalib.robot.model import Robot

HELP = "Plan a run's postures, or check taught ones, and print its duration and predicted accuracy."

_PHASES = {"sweep": "sweeps", "travel": "travel", "imu": "IMU run", "return": "return"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the config file")
    parser.add_argument("-o", "--output", type=Path, help="write the postures to this file, for motion.file")
    parser.add_argument("--new", action="store_true", help="plan postures even if the config has some")
    parser.add_argument(
        "--start",
        nargs="+",
        action="extend",
        default=[],
        metavar="JOINT=POSITION",
        help="where the robot stands, in rad or m (default: each joint as near zero as it goes)",
    )


def run(args: argparse.Namespace) -> int:
    from autocalib.config import load_config
    from autocalib.planning import Planner, read_postures, write_postures
    from autocalib.robot.description import robot_for

    config = load_config(args.config)
    if config.robot is None:
        raise InputError(args.config, "names no robot", "Add 'robot: FILE', or let the live run plan.")
    if args.output and args.output.exists():
        try:
            read_postures(args.output)
        except InputError as error:
            raise InputError(
                args.output, "exists, and is not a file of postures", "Choose another name."
            ) from error
    if args.new:
        config = config.model_copy(
            update={"motion": config.motion.model_copy(update={"postures": (), "file": None})}
        )
    robot = robot_for(config)
    plan = Planner(config, robot, _start(robot, args.start)).plan(
        _show_progress if sys.stderr.isatty() else None
    )
    print(_summary(plan))
    for note in plan.notes:
        print(f"Note: {note}")
    if args.output:
        write_postures(args.output, plan.postures)
        print(f"Wrote {args.output}. Name it as 'file' under 'motion' to use it.")
    return 0


def _start(robot: Robot, entries: list[str]) -> dict[str, float]:
    from autocalib.robot.kinematics import position_of

    start = {name: float(position_of(robot.joints[name], {})) for name in robot.actuated}
    for entry in entries:
        name, _, text = entry.partition("=")
        if name not in start:
            raise InputError("--start", f"'{name}' is not a joint that moves by itself", suggest(name, start))
        try:
            start[name] = float(text)
        except ValueError:
            start[name] = math.nan
        if not math.isfinite(start[name]):
            raise InputError("--start", f"'{entry}' gives no position", f"Write it as {name}=0.5.")
    return start


def _show_progress(what: str, fraction: float) -> None:
    print(
        f"\r\033[K{what} {fraction:.0%}" if fraction < 1 else "\r\033[K", end="", file=sys.stderr, flush=True
    )


def _summary(plan: Plan) -> str:
    targets = [posture.target or "no target" for posture in plan.postures]
    counts = ", ".join(f"{targets.count(name)} {name}" for name in sorted(set(targets)))
    times = {
        label: sum(s.duration for s in plan.segments if s.phase == phase) for phase, label in _PHASES.items()
    }
    times["at rest"] = sum(segment.dwell for segment in plan.segments)
    parts = ", ".join(f"{label} {time:.0f} s" for label, time in times.items() if time >= 0.5)
    accuracy = (
        "not known" if plan.hand_sigma is None else f"{1000 * plan.hand_sigma:.2f} mm RMS at the end effector"
    )
    return (
        f"Postures   {len(targets)} ({counts})\n"
        f"Duration   {plan.duration:.0f} s ({parts})\n"
        f"Paths      {len(plan.segments)} segments, all checked for collisions and limits\n"
        f"Predicted  {accuracy}"
    )

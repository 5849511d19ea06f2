"""`autocalib plan`: plan or check a run's motion, without making it."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.cli.live_console import add_ros_arguments, look_at_robot
from autocalib.errors import InputError, suggest

if TYPE_CHECKING:
    from autocalib.config import Config
    from autocalib.planning import Plan, Planner
    from autocalib.planning.swept import SweptVolume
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
        help="where the robot stands, in rad or m (default: as near zero as it goes, or as it runs)",
    )
    parser.add_argument(
        "--picture", type=Path, metavar="FILE", help="draw the swept volume, as PNG, SVG or PDF"
    )
    parser.add_argument(
        "--rviz", action="store_true", help="publish the swept volume as markers, until Ctrl-C"
    )
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from autocalib.config import load_config
    from autocalib.planning import read_postures, write_postures
    from autocalib.planning.swept import swept_volume

    config = load_config(args.config)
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
    planner = _planner(config, args)
    if planner.needs_first_look and not args.output:
        plan = planner.opening()
        print(f"First look {len(plan.segments)} segments, all checked for collisions and limits")
    else:
        plan = planner.explain(planner.plan(_show_progress if sys.stderr.isatty() else None))
        print(_summary(plan))
    for note in plan.notes:
        print(f"Note: {note}")
    if args.output:
        write_postures(args.output, plan.postures)
        print(f"Wrote {args.output}. Name it as 'file' under 'motion' to use it.")
    if args.picture:
        from autocalib.planning.picture import draw_swept_volume

        draw_swept_volume(swept_volume(planner.scene, plan.segments), args.picture)
        print(f"Wrote {args.picture}")
    if args.rviz:
        _publish(swept_volume(planner.scene, plan.segments), args)
    return 0


def _planner(config: Config, args: argparse.Namespace) -> Planner:
    from autocalib.planning import Planner
    from autocalib.robot.description import robot_for

    if config.robot is not None:
        robot = robot_for(config)
        return Planner(config, robot, _start(robot, {}, args.start))
    if not config.controllers:
        raise InputError(
            args.config, "names no robot", "Add 'robot: FILE', or the running robot's controllers."
        )
    from autocalib.live.preflight.checks import MODEL_CHECKS, run_preflight
    from autocalib.live.store import Store, default_output

    with look_at_robot("plan", config, args) as world:
        store = Store(default_output(config, args.namespace))
        findings = run_preflight(world, config, store, only=MODEL_CHECKS)
    for problem in findings.problems:
        raise InputError(
            args.config,
            f"names no robot, and for the running one, {problem.finding}",
            "Add 'robot: FILE', or start the robot.",
        )
    robot, senses = findings.require_robot(), world.senses
    return Planner(
        config, robot, _start(robot, senses.joints.latest(), args.start), senses.camera_info, findings.frames
    )


def _publish(volume: SweptVolume, args: argparse.Namespace) -> None:
    from autocalib.live.launching import ros_arguments
    from autocalib.live.processes import require_ros

    require_ros("plan --rviz")
    from autocalib.nodes.client import temporary_node
    from autocalib.nodes.plan_markers import PLAN_TOPIC, PlanMarkers

    with (
        temporary_node("plan", ros_arguments({}, args.namespace, args.remap)) as node,
        suppress(KeyboardInterrupt),
    ):
        PlanMarkers(node).publish(volume)
        print(f"The markers are on {node.resolve_topic_name(PLAN_TOPIC)}. Ctrl-C ends this.", flush=True)
        node.run()


def _start(robot: Robot, measured: Mapping[str, float], entries: list[str]) -> dict[str, float]:
    from autocalib.robot.kinematics import position_of

    start = {name: float(position_of(robot.joints[name], measured)) for name in robot.actuated}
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

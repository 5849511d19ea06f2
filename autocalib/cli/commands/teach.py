"""`autocalib teach`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from autocalib.cli.live_console import add_ros_arguments, look_at_robot

HELP = "Store the postures that you move the robot to, each checked as a planned one is. Moves nothing."

_PROMPT = "Enter: store this posture (or type a name for it)   u: undo   q: quit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the calibration's config file")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="the file to add to; default: the config's motion.file, or postures.yaml beside the config",
    )
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from autocalib.config import load_config
    from autocalib.errors import AutocalibError
    from autocalib.live.jobs.teaching import Teacher
    from autocalib.live.store import Store, default_output

    config = load_config(args.config)
    path = args.output or config.resolve(config.motion.file or "postures.yaml")
    with look_at_robot("teach", config, args) as world:
        teacher = Teacher(world, config, Store(default_output(config, args.namespace)), path)
        while True:
            print(f"{len(teacher.postures)} postures in {path}.   {_PROMPT}", flush=True)
            line = sys.stdin.readline()
            if not line or line.strip() == "q":
                break
            try:
                print(teacher.undo() if line.strip() == "u" else teacher.store(line.strip() or None))
            except AutocalibError as error:
                print(f"Not stored: {error}")
    if teacher.postures and not config.motion.file:
        print(f"To use them, put 'file: {path}' under 'motion' in {args.config}, in place of any 'postures'.")
    return 0

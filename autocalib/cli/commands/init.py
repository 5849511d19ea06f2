"""`autocalib init`."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.errors import InputError

if TYPE_CHECKING:
    from autocalib.robot.model import Robot
    from autocalib.scaffold.survey import Survey

HELP = "Write a first config from a running robot, a URDF, a bag or photographs. Nothing moves."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        type=Path,
        nargs="*",
        metavar="FILE",
        help="a URDF or xacro, a bag, or both; or a folder of photographs; default: the robot",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("config.yaml"),
        metavar="CONFIG",
        help="default: %(default)s",
    )
    parser.add_argument(
        "--target",
        action="append",
        default=[],
        metavar="'LINK [TYPE] [KEY=VALUE ...]'",
        help="a target, such as 'wrist marker'; asked for if there is none",
    )
    parser.add_argument(
        "--camera",
        default="",
        metavar="LINK",
        help="the link that carries a camera which TF does not join to the robot",
    )
    parser.add_argument("--namespace", default="", help="the running robot's namespace")
    parser.add_argument(
        "--timeout",
        type=float,
        default=15.0,
        metavar="S",
        help="the longest wait for its topics; default: 15",
    )
    parser.add_argument(
        "--xacro-arg", action="append", default=[], metavar="NAME:=VALUE", help="an argument for the xacro"
    )
    parser.add_argument(
        "--square-size",
        type=float,
        metavar="M",
        help="of the board in a folder of photographs; else asked for",
    )
    parser.add_argument("--force", action="store_true", help="replace the config if it is there")


def run(args: argparse.Namespace) -> int:
    from autocalib.files.text import write_text
    from autocalib.recording.bags.files import is_bag
    from autocalib.robot.description import load_robot, parse_xacro_args
    from autocalib.scaffold.drafting import draft_config
    from autocalib.scaffold.outline import Outline
    from autocalib.scaffold.photographs import has_images, size_among, write_config

    if args.output.exists() and not args.force:
        raise InputError(args.output, "is already there", "Choose another name with -o, or give --force.")
    if len(args.sources) == 1 and has_images(args.sources[0]):
        size = args.square_size or size_among(args.target)
        print(*write_config(args.sources[0], args.output, _ask, size), sep="\n")
        return 0
    bags = [path for path in args.sources if is_bag(path)]
    urdfs = [path for path in args.sources if path not in bags]
    for path in (*bags[1:], *urdfs[1:], *filter(Path.is_dir, urdfs)):
        cure = "Give a URDF or xacro, a bag, or both; or else one folder that holds photographs."
        raise InputError(path, "is not the one URDF or the one bag", cure)
    xacro_args = parse_xacro_args(args.xacro_arg)
    robot = load_robot(urdfs[0], xacro_args) if urdfs else None
    survey = _survey_files(bags, robot) if args.sources else _survey_robot(args)

    outline = Outline(survey, _ask, args.namespace, args.camera)
    if xacro_args:
        outline.content["xacro_args"] = xacro_args
    write_text(args.output, draft_config(outline, args.output, urdfs[0] if urdfs else None, args.target))
    print(f"Wrote {args.output}")
    for section in ("cameras", "imus", "trackers", "targets", "joints", "controllers"):
        if outline.content.get(section):
            print(f"  {section}: {', '.join(outline.content[section])}")
    for topic, reason in survey.left_out.items():
        print(f"Left out {topic}, which {reason}.")
    for key, doubt in outline.doubts.items():
        print(f"CHECK {'.'.join(key)}: {doubt}")
    if bags:
        print("Next:", shlex.join(["autocalib", "solve", str(args.output), str(bags[0]), "-o", "result"]))
    else:
        options = ["--namespace", args.namespace] * bool(args.namespace) + [
            "--use-sim-time"
        ] * survey.has_sim_time
        check, up = (shlex.join(["autocalib", verb, str(args.output), *options]) for verb in ("check", "up"))
        print(f"Next: {check}\nThen: {up} --ui")
    return 0


def _ask(question: str, default: str) -> str | None:
    if not sys.stdin.isatty():
        return None
    try:
        return input(f"{question}\n[{default}] ").strip() or default
    except EOFError:
        return None


def _survey_files(bags: list[Path], robot: Robot | None) -> Survey:
    from autocalib.scaffold.survey import survey_bag, survey_links

    if not bags and robot:
        return survey_links(robot)
    survey = survey_bag(bags[0])
    survey.robot = robot or survey.robot
    if not (survey.cameras or survey.trackers or survey.joint_topics):
        cure = "Record images or a tracker's poses, with the joint states and robot_description."
        raise InputError(bags[0], "has no camera, tracker or joint states", cure)
    return survey


def _survey_robot(args: argparse.Namespace) -> Survey:
    from autocalib.live.launching import ros_arguments
    from autocalib.live.processes import require_ros

    require_ros("init")
    from autocalib.nodes.client import temporary_node
    from autocalib.nodes.inspection import survey_robot
    from autocalib.nodes.runtime import use_our_profile

    use_our_profile(receives_images=True)
    print("Listening to the robot ...", file=sys.stderr)
    with temporary_node("init", ros_arguments({}, args.namespace)) as node:
        survey = survey_robot(node, args.timeout)
    if not (survey.robot or survey.cameras or survey.joint_topics):
        cure = "Start the robot, check ROS_DOMAIN_ID and --namespace, or give a URDF or a bag."
        raise InputError("ROS", f"no robot or camera was heard in {args.timeout:g} s", cure)
    return survey

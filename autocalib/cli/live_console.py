"""What the commands that talk to a running robot share."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from autocalib.config import Config
    from autocalib.live.status import Check
    from autocalib.nodes.ros_world import RosWorld


def add_ros_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", default="", help="the namespace of the config's relative names")
    parser.add_argument(
        "--use-sim-time", action="store_const", const=True, help="follow a simulator's /clock"
    )
    parser.add_argument(
        "--remap",
        action="append",
        default=[],
        type=_rule,
        metavar="FROM:=TO",
        help="rename a topic or action",
    )


def _rule(text: str) -> str:
    if not all(text.partition(":=")):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form FROM:=TO")
    return text


@contextmanager
def look_at_robot(command: str, config: Config, args: argparse.Namespace) -> Iterator[RosWorld]:
    """Yield a view of the running robot that needs none of autocalib's nodes."""
    from autocalib.live.launching import ros_arguments
    from autocalib.live.processes import require_ros

    require_ros(command)
    from autocalib.nodes.client import temporary_node
    from autocalib.nodes.drives import Drive
    from autocalib.nodes.ros_world import RosWorld
    from autocalib.nodes.runtime import use_our_profile

    use_our_profile(receives_images=True)
    arguments = ros_arguments({"use_sim_time": bool(args.use_sim_time)}, args.namespace, args.remap)
    with temporary_node(command, arguments) as node:
        drives = {name: Drive(node, own) for name, own in config.controllers.items()}
        with closing(RosWorld(node, config, drives, with_detector=False)) as world:
            yield world


def print_checks(checks: Iterable[Check]) -> None:
    """Print the preflight list, with a cure under each problem."""
    from rich.console import Console
    from rich.text import Text

    console = Console(soft_wrap=True)
    for check in checks:
        mark, style = (("ok   ", "green"), ("warn ", "yellow"), ("ERROR", "bold red"))[check.level]
        cure = f"\n      {check.cure}" if check.cure else ""
        console.print(Text.assemble((mark, style), f" {check.item}: {check.finding}{cure}"))

"""The options with which `detect` and `target` describe a target."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.errors import InputError, suggest

if TYPE_CHECKING:
    from autocalib.config.targets import Target

TARGET_HELP = (
    "marker, sphere, checkerboard, charuco, aprilgrid, circles, aruco or apriltag; "
    "with --config, a target's name"
)
_KEYS = (
    "radius",
    "corners",
    "squares",
    "tags",
    "circles",
    "spacing",
    "asymmetric",
    "circle_size",
    "square_size",
    "tag_size",
    "tag_spacing",
    "dictionary",
    "id",
    "legacy",
)


def add_target_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the target", "Either --config, or the config's keys as options.")
    group.add_argument("--config", type=Path, metavar="FILE", help="the config that defines the target")
    group.add_argument("--radius", type=float, metavar="M", help="of a marker (default: 0.02)")
    group.add_argument("--corners", type=_counts, metavar="9x6", help="a checkerboard's inner corners")
    group.add_argument("--squares", type=_counts, metavar="5x7", help="a ChArUco board's squares")
    group.add_argument("--tags", type=_counts, metavar="6x6", help="an AprilGrid's tags")
    group.add_argument("--circles", type=_counts, metavar="4x11", help="a circle grid's columns and rows")
    group.add_argument("--spacing", type=float, metavar="M", help="between a circle grid's rows")
    group.add_argument("--asymmetric", action="store_const", const=True, help="every second row is shifted")
    group.add_argument("--circle-size", type=float, metavar="M", help="the circles' diameter")
    group.add_argument("--square-size", type=float, metavar="M", help="the side of a square")
    group.add_argument("--tag-size", type=float, metavar="M", help="the side of a tag's black square")
    group.add_argument(
        "--tag-spacing", type=float, metavar="RATIO", help="an AprilGrid's gap over its tag size"
    )
    group.add_argument("--dictionary", metavar="NAME", help="such as 6x6_250 or 36h11")
    group.add_argument("--id", type=int, metavar="N", help="of the tag, or a board's first tag (default: 0)")
    group.add_argument(
        "--legacy", action="store_const", const=True, help="ChArUco's layout before OpenCV 4.6"
    )


def target_from(args: argparse.Namespace, *, needs_scale: bool) -> Target:
    """Return the target that the options describe. Without `needs_scale`, a lone size defaults to 1."""
    from autocalib.config.loading import load_config, validate
    from autocalib.config.targets import Target
    from autocalib.targets import TARGET_TYPES

    given = {key: getattr(args, key) for key in _KEYS if getattr(args, key) is not None}
    if args.config:
        targets = load_config(args.config).targets
        of_type = [name for name, target in targets.items() if target.type == args.target]
        name = args.target if args.target in targets or not of_type else of_type[0]
        if name not in targets:
            raise InputError(args.config, f"has no target '{name}'", suggest(name, targets))
        entries = targets[name].model_dump(exclude_unset=True) | given
    else:
        needs = TARGET_TYPES[args.target].needs if args.target in TARGET_TYPES else ()
        sizes = [key for key in needs if key.endswith(("_size", "spacing"))]
        scale = {} if needs_scale or len(sizes) != 1 else {sizes[0]: 1.0}
        entries = {"type": args.target, "frame": "free"} | scale | given
    try:
        target = validate(Target, entries, Path("options"))
    except InputError as error:
        raise InputError(args.target, error.problem.removeprefix("top level: "), error.cure) from error
    if not target.is_detectable:
        raise InputError(args.target, f"type {target.type} has no pattern", f"Use {TARGET_HELP}.")
    return target


def _counts(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)\s*[x×,]\s*(\d+)", text.strip().lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"'{text}' is not two counts, across and down, like 9x6")
    return int(match[1]), int(match[2])

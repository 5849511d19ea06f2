"""`autocalib target`."""

from __future__ import annotations

import argparse
from pathlib import Path

from autocalib.cli.target_options import TARGET_HELP, add_target_options, target_from

HELP = "Write a true-to-scale PDF of the marker, a board or a tag."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target", nargs="?", default="marker", metavar="TARGET", help=TARGET_HELP.replace(" sphere,", "")
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PDF", help="the file to write (default: TARGET.pdf)"
    )
    papers = ("a4", "letter", "a3", "a2", "a1", "a0")
    parser.add_argument(
        "--paper", type=str.lower, choices=papers, help="default: the smallest A size that fits"
    )
    add_target_options(parser)


def run(args: argparse.Namespace) -> int:
    from autocalib.detection.boards.printing import RULER, write_pdf

    target = target_from(args, needs_scale=True)
    path = args.output or Path(f"{args.target}.pdf")
    paper, width, height = write_pdf(target, path, args.paper)
    print(f"Wrote {path} ({paper.upper()}, {width:.0f} x {height:.0f} mm).")
    print(f"Print it at actual size, and check that its ruler line is {RULER} mm long.")
    return 0

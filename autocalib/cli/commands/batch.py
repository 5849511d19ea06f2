"""`autocalib batch`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Solve a folder of robots' recordings, and find the robots that stand out. Needs no ROS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the config that all robots share")
    parser.add_argument(
        "recordings", type=Path, metavar="FOLDER", help="holds a folder or a bag file for each robot"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the output folder")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("-j", "--jobs", type=_count, metavar="N", help="robots at a time; default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler")
    parser.add_argument("--no-report", action="store_true", help="do not write each robot's report.html")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number from 1 up")
    return int(text)


def run(args: argparse.Namespace) -> int:
    from autocalib.cli.progress import progress_display
    from autocalib.config import load_config
    from autocalib.files.text import printable
    from autocalib.fleet.batch import run_batch
    from autocalib.fleet.overview import PAGE, TABLE, headline

    with progress_display() as progress:
        fleet = run_batch(
            load_config(args.config),
            args.recordings,
            args.output,
            cores=args.jobs,
            scheduler=args.scheduler,
            report=not args.no_report,
            progress=progress,
        )
    for robot, reasons in fleet.standouts.items():
        print(f"{printable(robot)}: {fleet.standing(robot)}", *reasons, sep="\n  - ")
    print(f"{headline(fleet)}.")
    print(f"Solved {len(fleet.outcomes) - fleet.skipped}, and kept {fleet.skipped} from an earlier run.")
    print(f"Files in {args.output}: {TABLE}, {PAGE}")
    return int(any(outcome.verdict in ("fail", "error") for outcome in fleet.outcomes.values()))

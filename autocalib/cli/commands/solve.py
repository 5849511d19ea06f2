"""`autocalib solve`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Calibrate from a recording. Needs no ROS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the config file")
    parser.add_argument(
        "recording", type=Path, metavar="RECORDING", help="a bag, or a folder of tables or photographs"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the result folder")
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="print every finding, and every value ± σ"
    )


def run(args: argparse.Namespace) -> int:
    from autocalib.api import solve
    from autocalib.cli.progress import progress_display
    from autocalib.results.summary import print_summary

    with progress_display() as progress:
        result = solve(args.config, args.recording, progress)
        progress("Writing the result", 0.0)
        folder = result.save(args.output, report=not args.no_report)
    print_summary(result, folder, verbose=args.verbose)
    return int(result.verdict == "fail")

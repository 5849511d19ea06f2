"""`autocalib evaluate`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

HELP = "Score a result on another recording, with no refit and no row dropped."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT", help="a result folder")
    parser.add_argument(
        "recording", type=Path, metavar="RECORDING", help="a bag, or a folder of tables or photographs"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON, in SI units and px")


def run(args: argparse.Namespace) -> int:
    from autocalib.api import evaluate
    from autocalib.cli.progress import progress_display
    from autocalib.results.figures import readable, unit_of

    with progress_display() as progress:
        figures = evaluate(args.result, args.recording, progress)
    lines = [
        f"{name}: {readable(value, unit_of(name))}" for name, value in figures.items() if value is not None
    ]
    print(json.dumps(figures) if args.json else "\n".join(lines))
    return 0

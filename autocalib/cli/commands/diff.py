"""`autocalib diff`."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict
from pathlib import Path

HELP = "Compare two results, in σ and in millimetres at the end effector."

_NOTABLE = 3.0  # σ


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", type=Path, metavar="OLD", help="a result folder")
    parser.add_argument("second", type=Path, metavar="NEW", help="another result folder")
    parser.add_argument("--json", action="store_true", help="print every change as JSON, in SI units and px")


def run(args: argparse.Namespace) -> int:
    from rich.console import Console

    from autocalib.errors import InputError
    from autocalib.result import load_result
    from autocalib.results.comparison import changes, hand_shifts
    from autocalib.results.figures import readable
    from autocalib.results.terminal_tables import plain_table

    first, second = load_result(args.first), load_result(args.second)
    found, shifts = changes(first, second), hand_shifts(first, second)
    if not found and not shifts:
        raise InputError(
            args.second, f"has no measured value in common with {args.first}", "Compare results of one rig."
        )
    if args.json:
        print(
            json.dumps({"changes": [asdict(c) for c in found], "hands": [asdict(shift) for shift in shifts]})
        )
        return 0
    notable = sum(abs(change.difference) > _NOTABLE * change.sigma for change in found)
    values = plain_table("Value", "change", "in σ", figures=2)
    for change in found[: max(notable, 5)]:
        values.add_row(
            change.name, readable(change.difference, change.unit), f"{change.difference / change.sigma:+.1f}"
        )
    hands = plain_table("Over the workspace", "RMS shift", "worst", figures=2)
    for shift in shifts:
        hands.add_row(
            f"{shift.target} from {shift.sensor}", readable(shift.rms, "m"), readable(shift.worst, "m")
        )
    console = Console(markup=False, highlight=False, emoji=False)
    for table in (values, hands):
        if table.row_count:
            console.print(table, "")
    console.print(f"{notable} of {len(found)} values changed by more than {_NOTABLE:g} σ.")
    return 0

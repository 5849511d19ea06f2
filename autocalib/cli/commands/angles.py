"""`autocalib angles`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Find the angles of joints without encoders in new images, with a calibration that stays fixed."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT", help="a result folder")
    parser.add_argument(
        "recording", type=Path, metavar="RECORDING", help="a bag, or a folder of tables or photographs"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="CSV", help="the table to write")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from autocalib.cli.progress import progress_display
    from autocalib.files.table import write_table
    from autocalib.pipeline.detecting import load_recording
    from autocalib.result import load_result
    from autocalib.tracking.angles import find_angles, unread_joints

    result = load_result(args.result)
    joints = unread_joints(result.rig)
    with progress_display() as progress:
        recording = load_recording(result.config, result.robot, args.recording, progress)
    angles = find_angles(result.rig, result.values, recording)
    table = np.column_stack(list(angles.positions.values()))
    header = ["t" if recording.samples is None else "sample", *joints]
    keys = angles.t.tolist() if recording.samples is None else recording.samples
    write_table(args.output, header, ([key, *row] for key, row in zip(keys, table.tolist(), strict=True)))
    found = int(np.isfinite(table).all(axis=1).sum())
    print(f"{args.output}: the angles of {found} of {len(table)} samples.")
    if found < len(table):
        print("In the others a camera missed the target, or the images contradict the calibration.")
    return 0 if found else 1

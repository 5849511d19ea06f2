"""`autocalib odometry`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Follow a rig by its cameras and its IMU, and find the angles of joints without encoders."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder, or a config")
    parser.add_argument(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="a bag, or a folder with imu.csv and tracks or images",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder to write")
    parser.add_argument("--cameras", nargs="+", default=[], metavar="NAME", help="which to use; default: all")


def run(args: argparse.Namespace) -> int:
    import numpy as np
    from threadpoolctl import threadpool_limits

    from autocalib.cli.progress import progress_display
    from autocalib.errors import InputError
    from autocalib.tracking.calibrated import load_result_or_config
    from autocalib.tracking.odometry.output import plot_path, positions_of, spans_of, write_tables
    from autocalib.tracking.odometry.recorded import RecordedOdometry

    if args.output.resolve() == args.recording.resolve():
        raise InputError(
            args.output, "is the recording, whose tables would be overwritten", "Give another folder."
        )
    odometry = RecordedOdometry(load_result_or_config(args.result), args.recording, args.cameras)
    args.output.mkdir(parents=True, exist_ok=True)
    with progress_display() as progress, threadpool_limits(1):
        poses = list(odometry.poses(progress))
    write_tables(args.output, poses)
    plot_path(args.output / "path.png", poses)

    for note in dict.fromkeys(odometry.notes):
        print(note)
    for start, end in spans_of(poses, "lost"):
        print(f"Lost from {start:.2f} to {end:.2f} s: the path after that does not join the path before.")
    length = np.linalg.norm(np.diff(positions_of(poses), axis=0), axis=1).sum()
    print(f"{args.output / 'trajectory.csv'}: {len(poses)} poses over {length:.1f} m.")
    if not spans_of(poses, "tracking"):
        print(
            "It never found its way. Check the calibration, and that the images are sharp and have texture."
        )
        return 1
    return 0

"""`autocalib import`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Turn camera_info, robot_calibration or Kalibr files into a config, postures and a recording."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = (
        "camera_info YAML; "
        "robot_calibration's capture, calibrate and poses YAML and bags; Kalibr's camchain, IMU and target"
    )
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help=f"in any order: {kinds}")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder to write")
    parser.add_argument("--robot", type=Path, metavar="URDF", help="the robot; default: a bag's description")
    parser.add_argument("--frame", metavar="LINK", help="the link that is the first camera's optical frame")


def run(args: argparse.Namespace) -> int:
    from autocalib.exchange.importing import read_foreign, write_draft

    draft = read_foreign(args.files, args.robot, args.frame)
    paths = write_draft(draft, args.output)
    for note in draft.notes:
        print(f"Note: {note}")
    print(f"Wrote {', '.join(map(str, paths))}")
    return 0

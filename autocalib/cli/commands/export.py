"""`autocalib export`."""

from __future__ import annotations

import argparse
from pathlib import Path

from autocalib.errors import InputError

HELP = "Write a result in a format that other software reads."

_FORMATS = {
    "kalibr": "Kalibr's camchain, with an IMU its camchain-imucam",
    "openvins": "a folder with OpenVINS' camera and IMU files",
    "stereo": "a folder with two camera_info files that have R and P",
    "parameters": "a ROS 2 parameter file",
    "corrections": "what changes in the URDF, to apply again later",
    "urdf": "a result, or its corrections file, applied to --robot",
    "launch": "a launch file of static transforms",
    "xacro": "the new links and changed origins, to include",
    "csv": "a table of all values",
}
_OPTIONS = {
    "cameras": ("kalibr", "openvins", "stereo"),
    "imu": ("kalibr", "openvins"),
    "robot": ("urdf",),
    "xacro_arg": ("urdf",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = "; ".join(f"{name}: {text}" for name, text in _FORMATS.items())
    parser.add_argument("format", choices=_FORMATS, metavar="FORMAT", help=formats)
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the file to write")
    parser.add_argument(
        "--cameras", nargs="+", default=[], metavar="NAME", help="which, in order; default: all"
    )
    parser.add_argument("--imu", metavar="NAME", help="default: the first that is fixed to the cameras")
    parser.add_argument("--robot", type=Path, metavar="URDF", help="the URDF or xacro file to correct")
    parser.add_argument(
        "--xacro-arg", action="append", default=[], metavar="NAME:=VALUE", help="an argument for that xacro"
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="export a failed result too, and correct origins that have changed",
    )


def run(args: argparse.Namespace) -> int:
    for option, formats in _OPTIONS.items():
        if getattr(args, option) and args.format not in formats:
            raise InputError(f"--{option.replace('_', '-')}", f"is not for {args.format}", "Leave it out.")
    for note in _export_urdf(args) if args.format == "urdf" else _export(args):
        print(note)
    print(f"Wrote {args.output}")
    return 0


def _export(args: argparse.Namespace) -> list[str]:
    from autocalib.exchange import exporting, openvins, ros_files

    result = exporting.load_usable(args.result, force=args.force or args.format == "csv")
    if args.format == "kalibr":
        return exporting.export_kalibr(result, args.output, args.cameras, args.imu)
    if args.format == "openvins":
        return openvins.export_openvins(result, args.output, args.cameras, args.imu)
    if args.format == "stereo":
        return exporting.export_stereo(result, args.output, args.cameras)
    writers = {
        "parameters": exporting.export_parameters,
        "corrections": exporting.export_corrections,
        "launch": ros_files.export_launch,
        "xacro": ros_files.export_xacro,
        "csv": exporting.export_csv,
    }
    return writers[args.format](result, args.output)


def _export_urdf(args: argparse.Namespace) -> list[str]:
    from autocalib.exchange.exporting import export_urdf
    from autocalib.robot.description import load_robot, parse_xacro_args

    if args.robot is None:
        raise InputError("--robot", "is missing", "Name the URDF or xacro file to correct.")
    robot = load_robot(args.robot, parse_xacro_args(args.xacro_arg))
    return export_urdf(args.result, robot, args.output, force=args.force)

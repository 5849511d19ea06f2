"""`autocalib overlay`."""

from __future__ import annotations

import argparse
from pathlib import Path

HELP = "Draw a field's lines over a photograph, where a calibration puts them."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT", help="a result folder")
    parser.add_argument("image", type=Path, metavar="IMAGE", help="a photograph of the field")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="PNG", help="the picture to write"
    )
    parser.add_argument("--camera", help="the camera that took it, if there are several")


def run(args: argparse.Namespace) -> int:
    from autocalib.errors import InputError
    from autocalib.recording.images import read_image
    from autocalib.result import load_result
    from autocalib.results.overlay import overlay_png

    if args.output.suffix.lower() != ".png" or args.output.resolve() == args.image.resolve():
        raise InputError(args.output, "cannot take the picture", "Give a new name that ends in .png.")
    picture = overlay_png(load_result(args.result), read_image(args.image), args.camera, args.image)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    args.output.write_bytes(picture)
    print(f"Wrote {args.output}")
    return 0

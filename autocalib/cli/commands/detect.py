"""`autocalib detect`."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.cli.target_options import TARGET_HELP, add_target_options, target_from
from autocalib.errors import InputError

if TYPE_CHECKING:
    from autocalib.detection.search import Search
    from autocalib.recording.detections import Detection

HELP = "Search a whole image for a target."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="an image file")
    parser.add_argument(
        "--target", default="marker", metavar="TARGET", help=f"{TARGET_HELP} (default: marker)"
    )
    parser.add_argument("--json", action="store_true", help="print a list of points, best first")
    parser.add_argument(
        "--draw",
        type=Path,
        nargs="?",
        const=True,
        metavar="OUT",
        help="draw them (default: ./IMAGE.detected.png)",
    )
    add_target_options(parser)


def run(args: argparse.Namespace) -> int:
    from autocalib.detection.detector import detection_of
    from autocalib.detection.search import Search
    from autocalib.detection.view import View
    from autocalib.recording.images import read_image

    target = target_from(args, needs_scale=False)
    image = read_image(args.image)
    search = Search(image, View.guessed((image.shape[1], image.shape[0])))
    found = search.spots(target) if target.is_point else search.boards(target)
    detections = [detection_of(args.target, one, search.view) for one in found]
    if args.json:
        print(
            json.dumps([point for detection in detections for point in _points(detection, target.is_point)])
        )
    else:
        for detection in detections:
            (u, v), count = detection.pixels.mean(axis=0), len(detection.pixels)
            where = "at" if count == 1 else f"with {count} points around"
            place = f"({u:.2f}, {v:.2f}) ± {detection.sigma.mean():.2f} px"
            print(f"{args.target} {where} {place}, score {detection.quality:.2f}")
    if not all(getattr(one, "is_anchored", True) for one in found):
        print("Too little of the board is in view to tell which part it is.", file=sys.stderr)
    if not detections:
        explanation = search.explain(target)
        print(
            f"No {args.target} in {args.image}{f': {explanation}' if explanation else '.'}", file=sys.stderr
        )
    if args.draw:
        _draw(
            search,
            detections,
            Path(f"{args.image.stem}.detected.png") if args.draw is True else args.draw,
            args.image,
        )
    return 0


def _points(detection: Detection, is_point: bool) -> list[dict[str, float]]:
    return [
        {"u": u, "v": v, "score": detection.quality, "sigma": sigma}
        | ({} if is_point else {"x": x, "y": y, "z": z})
        for (u, v), (x, y, z), sigma in zip(
            detection.pixels.tolist(), detection.points.tolist(), detection.sigma.tolist(), strict=True
        )
    ]


def _draw(search: Search, detections: list[Detection], path: Path, original: Path) -> None:
    import cv2

    from autocalib.detection.drawing import draw_detections
    from autocalib.recording.images import IMAGE_SUFFIXES

    if path.suffix.lower() not in set(IMAGE_SUFFIXES) - {".pgm"}:
        raise InputError(path, "is not the name of a colour image", "End it in .png or .jpg.")
    if path.exists() and path.samefile(original):
        raise InputError(path, "is the image that is searched", "Draw into another file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix, draw_detections(search, detections))[1].tobytes())
    print(f"Drew {path}", file=sys.stderr)

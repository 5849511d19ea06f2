"""From photographs to a lens, beside OpenCV and mrcal: boards found, CPU time, and held-out error.

Further sets are given as arguments, each a folder of checkerboard photographs.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cv2
import numpy as np

import autocalib
from autocalib.config import parse_config
from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board
from autocalib.detection.boards.recognition import recognise
from autocalib.detection.search import Search
from autocalib.detection.view import View
from autocalib.geometry import Array, vector_from_rotation
from autocalib.lenses import Lens
from autocalib.measurements.pixels import resect
from autocalib.model.board_shape import SHAPE_TERMS, shape_modes, shape_parameters
from autocalib.recording.images import read_image
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.photographs import images_among
from autocalib.scaffold.photographs import cameras_in
from benchmarks.cases import DATA
from benchmarks.held_out_views import held_out_rms, shaped_errors, shaped_rms

SHARED_SETS = ("opencv-stereo", "udacity-partial-boards", "visp-circle-grid")
SPACING = 0.03  # m; no lens depends on it
WRONG = 0.2  # of a square, by which a wrong corner lies off the lens that all views give

PosedView = tuple[Array, Array, Array]


def race(finders: Sequence[Callable[[Array], object]], images: Sequence[Array]) -> tuple[list[list], Array]:
    """Return what each finder gives for each image, and its mean CPU time in ms.

    They take turns, and each image counts with the least of three runs, so other load favours none.
    """
    found: list[list] = [[None] * len(images) for _ in finders]
    seconds = np.zeros((3, len(images), len(finders)))
    for run, image, finder in np.ndindex(seconds.shape):
        started = time.process_time()
        found[finder][image] = finders[finder](images[image])
        seconds[run, image, finder] = time.process_time() - started
    return found, 1000 * seconds.min(axis=0).mean(axis=0)


def our_fit(boards: Sequence[Board], size: tuple[int, int]) -> tuple[Lens, Array]:
    """Return the lens, and the values of the board's shape."""
    camera = {"frame": "rig", "model": "auto", "size": size, "estimate": ["intrinsics"]}
    targets = {"board": {"type": "board", "frame": "free"}}
    config = parse_config({"version": 1, "cameras": {"camera": camera}, "targets": targets})
    t = np.repeat(np.arange(len(boards), dtype=float), [len(board.sigma) for board in boards])
    rows = np.concatenate(
        [np.column_stack([board.pixels, board.points, 0 * board.sigma]) for board in boards]
    )
    streams = {Stream("pixels", "camera", "board"): Series(t, rows)}
    recording = Recording(Path("views"), samples=tuple(map(str, range(len(boards)))), streams=streams)
    result = autocalib.solve(config, recording)
    values = {name: own.value for name, own in result.parameters.items()}
    shape = [values.get(own.name, 0.0) for own in shape_parameters("board", SHAPE_TERMS)]
    return result.lenses["camera"], np.array(shape)


def displacement(shape: Array, points: Array) -> Array:
    return shape_modes(points, SHAPE_TERMS)[1] @ shape


def opencv_projection(points: Array, module: ModuleType, K: Array, D: Array) -> Array:
    return module.projectPoints(points[None], np.zeros(3), np.zeros(3), K, D)[0].reshape(-1, 2)


def posed(board: Board, lens: Lens) -> PosedView:
    points = np.column_stack([board.points, 0 * board.sigma])
    T = resect(points, lens.unproject(board.pixels))
    return points, board.pixels, np.concatenate([vector_from_rotation(T[:3, :3]), T[:3, 3]])


def opencv_errors(fitted: Sequence[PosedView], held_out: Sequence[PosedView], ours: Lens) -> dict[str, float]:
    """Each model is fitted on its own and from our camera matrix, and the better counts."""
    points, pixels = ([view[part].astype(np.float32)[None] for view in fitted] for part in (0, 1))
    fisheye = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2
    models = {
        "plumb_bob": (cv2.calibrateCamera, cv2, 0),
        "rational": (cv2.calibrateCamera, cv2, cv2.CALIB_RATIONAL_MODEL),
        "thin prism": (cv2.calibrateCamera, cv2, cv2.CALIB_RATIONAL_MODEL | cv2.CALIB_THIN_PRISM_MODEL),
        "fisheye": (
            cv2.fisheye.calibrate,
            cv2.fisheye,
            fisheye.CALIB_FIX_SKEW | fisheye.CALIB_RECOMPUTE_EXTRINSIC,
        ),
    }
    errors: dict[str, float] = {}
    for name, (calibrate, module, flags) in models.items():
        for guess in (0, cv2.CALIB_USE_INTRINSIC_GUESS):
            with suppress(cv2.error):
                _, K, D, *_ = calibrate(points, pixels, ours.size, ours.K, None, flags=flags | guess)
                rms = held_out_rms(partial(opencv_projection, module=module, K=K, D=D), held_out)
                errors[name] = min(rms, errors.get(name, np.inf))
    return errors


def mrcal_errors(fitted: Sequence[PosedView], held_out: Sequence[PosedView], ours: Lens) -> dict[str, list]:
    """Return each model's error with a flat board, and with the bend that mrcal fitted."""
    places = [np.rint((view[0][:, :2] - view[0][:, :2].min(axis=0)) / SPACING).astype(int) for view in fitted]
    columns, rows = np.concatenate(places).max(axis=0) + 1
    corners = np.full((len(fitted), rows, columns, 3), -1.0)
    for own, place, (_, pixels, _) in zip(corners, places, fitted, strict=True):
        own[place[:, 1], place[:, 0]] = np.column_stack([pixels, np.ones(len(pixels))])
    job = {"corners": corners.tolist(), "size": ours.size, "spacing": SPACING, "focal": ours.K[0, 0]}
    job["held_out"] = [[part.tolist() for part in view] for view in held_out]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        command = [
            "/usr/bin/python3",
            "-I",
            Path(__file__).with_name("mrcal_lenses.py"),
            Path(folder, "job.json"),
        ]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"  mrcal did not run (apt install python3-mrcal): {done.stderr.splitlines()[-1]}")
    return {} if done.returncode else json.loads(done.stdout.splitlines()[-1])


def classic_to_a_fraction(image: Array, patternSize: tuple[int, int]) -> tuple[bool, Array]:
    """OpenCV's classic finder with the sub-pixel step of its tutorial."""
    is_found, corners = cv2.findChessboardCorners(image, patternSize)
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.001)
    return is_found, cv2.cornerSubPix(image, corners, (11, 11), (-1, -1), criteria) if is_found else corners


def compare_finders(images: Sequence[Array], target: Target) -> tuple[list[Board], Array]:
    """Return our boards, and the ms (2,) that we and OpenCV's classic finder take for all images."""
    view = View.guessed(images[0].shape[::-1])
    peers: dict[str, Callable] = {"circles": cv2.findCirclesGrid}
    if target.corners:
        peers = {
            "classic": cv2.findChessboardCorners,
            "with cornerSubPix": classic_to_a_fraction,
            "sector-based": cv2.findChessboardCornersSB,
        }
    finders = [partial(find, patternSize=target.corners or target.circles) for find in peers.values()]
    (found, *theirs), times = race([lambda image: Search(image, view).boards(target), *finders], images)
    counts = [sum(map(bool, found)), *(sum(is_found for is_found, _ in own) for own in theirs)]
    figures = map("{} {} at {:.1f} ms".format, ["ours", *peers], counts, times)
    print(f"  boards in {len(images)} images: {', '.join(figures)}")
    return [boards[0] for boards in found if boards], len(images) * times[:2]


def errors_on_half(
    boards: Sequence[Board], views: Sequence[PosedView], whole: Lens, half: int
) -> tuple[str, dict[str, list]]:
    """Fit every other view from `half` on. Return our model, and each tool's errors on the remaining views.

    Only their poses are refitted: once of a flat board, and once of the tool's own.
    """
    fitted, held_out = views[half::2], views[1 - half :: 2]
    lens, shape = our_fit(boards[half::2], whole.size)
    ours = [
        held_out_rms(lens.project, held_out),
        shaped_rms(lens.project, partial(displacement, shape), held_out),
    ]
    opencv = {f"OpenCV {name}": [rms, rms] for name, rms in opencv_errors(fitted, held_out, whole).items()}
    mrcal = {f"mrcal {name}": both for name, both in mrcal_errors(fitted, held_out, whole).items()}
    return lens.model, {"ours": ours, **opencv, **mrcal}


def compare_lenses(boards: Sequence[Board], size: tuple[int, int]) -> None:
    """Let each half of the views predict the other, so that every corner is held out once."""
    whole, shape = our_fit(boards, size)
    views = [posed(board, whole) for board in boards]
    squares = [np.median(np.linalg.norm(np.diff(board.pixels, axis=0), axis=1)) for board in boards]
    errors = (shaped_errors(whole.project, partial(displacement, shape), *view) for view in views)
    worst = np.array([own.max() for own in errors]) / squares
    print(f"  {np.sum(worst > WRONG)} with a wrong corner; the worst is {worst.max():.2f} squares off")
    models, halves = zip(*(errors_on_half(boards, views, whole, half) for half in (0, 1)), strict=True)
    corners = [sum(len(board.pixels) for board in boards[1 - half :: 2]) for half in (0, 1)]
    pooled = {
        name: np.sqrt(np.average(np.square([half[name] for half in halves]), axis=0, weights=corners))
        for name in halves[0].keys() & halves[1].keys()
    }
    print(f"  our models: {', '.join(models)}")
    for index, board in enumerate(("a flat board", "its own board")):
        figures = [against_best_peer(own, index) for own in (pooled, *halves)]
        print("  held out, each with {}: {}\n    the halves alone: {}; {}".format(board, *figures))


def against_best_peer(errors: Mapping[str, Any], index: int) -> str:
    ours = errors["ours"][index]
    best, peer = min((both[index], name) for name, both in errors.items() if name != "ours")
    return f"{ours:.3f} px, {peer} {best:.3f} px: {ours / best:.3f}"


def main() -> None:
    """Print the figures of docs/reference/detection.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    cv2.setNumThreads(1)
    shared = [DATA / "data" / name for name in SHARED_SETS if (DATA / "data").is_dir()]
    total = np.zeros(2)
    for folder in (*shared, *parser.parse_args().folders):
        for camera, keys in cameras_in(folder).items():
            paths = sorted(images_among(folder.glob(keys.get("images", "*")), folder))
            images = [read_image(path) for path in paths]
            pattern = next(filter(None, map(recognise, images[len(images) // 2 :])))
            length = "square_size" if "corners" in pattern else "spacing"
            print(f"{folder.name}, {camera}")
            boards, milliseconds = compare_finders(
                images, Target(frame="free", **pattern | {length: SPACING})
            )
            compare_lenses(boards, images[0].shape[::-1])
            total += milliseconds
    print(f"All images: {total[0] / total[1]:.2f} times the CPU time of OpenCV's classic finders")


if __name__ == "__main__":
    main()

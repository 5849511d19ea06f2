"""From photographs to a lens, beside OpenCV and mrcal: boards found, CPU time, and held-out error.

Further sets are given as arguments, each a folder of checkerboard photographs.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType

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
from autocalib.recording.images import read_image
from autocalib.recording.model import Recording, Series, Stream
from autocalib.scaffold.photographs import cameras_in
from benchmarks.cases import DATA
from benchmarks.held_out_views import held_out_rms, view_errors

SHARED_SETS = ("opencv-stereo", "udacity-partial-boards", "visp-circle-grid")
SPACING = 0.03  # m; no lens depends on it
WRONG = 0.2  # of a square, by which a wrong corner lies off the lens that all views give

PosedView = tuple[Array, Array, Array]


def found_by(find: Callable[[Array], object], images: Sequence[Array]) -> tuple[list, float]:
    """Return what a finder gives for each image, and its CPU time in ms an image."""
    started = time.process_time()
    found = [find(image) for image in images]
    return found, 1000 * (time.process_time() - started) / len(images)


def our_fit(boards: Sequence[Board], size: tuple[int, int]) -> tuple[Lens, Array]:
    """Return the lens, and the board's bend."""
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
    bend = [own.value for name, own in result.parameters.items() if name.startswith("board.bend")]
    return result.lenses["camera"], np.array(bend or [0.0] * 3)


def bent(view: PosedView, bend: Array) -> PosedView:
    x, y, _ = view[0].T
    return np.column_stack([x, y, bend @ [x * x / 2, x * y, y * y / 2]]), view[1], view[2]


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


def compare_finders(images: Sequence[Array], target: Target) -> list[Board]:
    def ours(image: Array) -> list[Board]:
        return Search(image, View.guessed(image.shape[::-1])).boards(target)

    peers = {"classic": cv2.findChessboardCorners, "sector-based": cv2.findChessboardCornersSB}
    found, milliseconds = found_by(ours, images)
    figures = [f"ours {sum(map(bool, found))} at {milliseconds:.1f} ms"]
    for name, find in peers.items() if target.corners else [("circles", cv2.findCirclesGrid)]:
        theirs, milliseconds = found_by(partial(find, patternSize=target.corners or target.circles), images)
        figures.append(f"{name} {sum(is_found for is_found, _ in theirs)} at {milliseconds:.1f} ms")
    print(f"  boards in {len(images)} images: {', '.join(figures)}")
    return [boards[0] for boards in found if boards]


def compare_lenses(boards: Sequence[Board], size: tuple[int, int]) -> None:
    """Fit every other view. In the rest, refit only the pose: of a flat board, and of each tool's own."""
    whole, bend = our_fit(boards, size)
    views = [posed(board, whole) for board in boards]
    squares = [np.median(np.linalg.norm(np.diff(board.pixels, axis=0), axis=1)) for board in boards]
    worst = np.array([view_errors(whole.project, *bent(view, bend)).max() for view in views]) / squares
    print(f"  {np.sum(worst > WRONG)} with a wrong corner; the worst is {worst.max():.2f} squares off")
    fitted, held_out = views[::2], views[1::2]
    lens, bend = our_fit(boards[::2], size)
    ours = [held_out_rms(lens.project, own) for own in (held_out, [bent(view, bend) for view in held_out])]
    peers = {f"OpenCV {name}": [rms, rms] for name, rms in opencv_errors(fitted, held_out, whole).items()}
    peers |= {f"mrcal {name}": both for name, both in mrcal_errors(fitted, held_out, whole).items()}
    for index, board in enumerate(("a flat board", "its own board")):
        best, name = min((errors[index], name) for name, errors in peers.items())
        figures = f"{lens.model} {ours[index]:.3f} px, {name} {best:.3f} px: {ours[index] / best:.2f}"
        print(f"  held out, each with {board}: {figures}")


def main() -> None:
    """Print the figures of docs/reference/detection.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    cv2.setNumThreads(1)
    shared = [DATA / "data" / name for name in SHARED_SETS if (DATA / "data").is_dir()]
    for folder in (*shared, *parser.parse_args().folders):
        for camera, keys in cameras_in(folder).items():
            paths = sorted(folder.glob(keys.get("images", "*.[jp][pn]g")))
            images = [read_image(path) for path in paths]
            pattern = next(filter(None, map(recognise, images[len(images) // 2 :])))
            length = "square_size" if "corners" in pattern else "spacing"
            print(f"{folder.name}, {camera}")
            boards = compare_finders(images, Target(frame="free", **pattern | {length: SPACING}))
            compare_lenses(boards, images[0].shape[::-1])


if __name__ == "__main__":
    main()

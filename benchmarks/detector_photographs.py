"""From real photographs to a calibration: a stereo pair, and a hand-eye rig with wrist poses."""

from __future__ import annotations

import math
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from autocalib import evaluate, solve
from autocalib.config import Config, parse_config
from autocalib.files.yaml_io import read_yaml
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.model import Recording, Stream
from benchmarks.cases import DATA


def stereo_rms(data: Path) -> float:
    """Return the fit's RMS in px on OpenCV's stereo photographs, from no first guess."""
    cameras = {
        "left": {"frame": "rig", "model": "plumb_bob", "estimate": ["intrinsics"]},
        "right": {"frame": "rig", "model": "plumb_bob", "estimate": ["intrinsics", "pose"]},
    }
    board = {"type": "checkerboard", "frame": "free", "corners": [9, 6], "square_size": 0.025}
    config = parse_config({"version": 1, "cameras": cameras, "targets": {"board": board}})
    recording = load_recording(config, None, data / "opencv-stereo")
    return float(evaluate(solve(config, recording), recording)["pixel_rms"])


def hand_eye(data: Path, *estimate: str) -> tuple[Config, Recording]:
    """Return robot_cal_tools' ChArUco set with its authors' intrinsics, and no guess of any pose."""
    source = data / "rct-hand-eye-images/charuco"
    lens = {"model": "plumb_bob", **read_yaml(source / "camera_intr_calibrated.yaml")}
    pattern = {"squares": [5, 7], "square_size": 0.036195, "tag_size": 0.018256, "dictionary": "6x6_250"}
    content = {
        "version": 1,
        "cameras": {"camera": {"frame": "base", "estimate": ["pose", *estimate], **lens}},
        "trackers": {"arm": {"frame": "base"}},
        "targets": {
            "wrist": {"type": "body", "frame": "free", "given_by": "arm"},
            "board": {"type": "charuco", "frame": "wrist", "estimate": ["pose"], **pattern},
        },
    }
    config = parse_config(content)
    header, *rows = (source / "wrist_poses.csv").read_text().splitlines()
    table = [header.replace("image", "sample") + ",tracker,target", *(f"{row},arm,wrist" for row in rows)]
    with tempfile.TemporaryDirectory() as folder:
        for photograph in source.glob("*.jpg"):
            shutil.copyfile(photograph, Path(folder, photograph.name))
        Path(folder, "poses.csv").write_text("\n".join(table))
        return config, replace(load_recording(config, None, folder), source=source)


def leave_one_out(config: Config, recording: Recording) -> tuple[float, int, int]:
    """Return the RMS in px over each photograph's corners when left out, and how many of each there are."""
    stream = Stream("pixels", "camera", "board")
    pixels, squares = recording.streams[stream], 0.0
    samples = np.unique(pixels.t)
    for sample in samples:
        rest, own = (
            replace(recording, streams={**recording.streams, stream: pixels[rows]})
            for rows in (pixels.t != sample, pixels.t == sample)
        )
        squares += evaluate(solve(config, rest), own)["pixel_rms"] ** 2 * len(own.streams[stream])
    return math.sqrt(squares / len(pixels)), len(samples), len(pixels)


def main() -> None:
    """Print the figures of docs/reference/detection.md."""
    data = DATA / "data"
    if not data.is_dir():
        print(f"Skipped: there is no {data}. Set AUTOCALIB_DATA.")
        return
    print(f"Stereo checkerboard: {stereo_rms(data):.3f} px")
    for title, estimate in (("their intrinsics", ()), ("intrinsics estimated", ("intrinsics",))):
        rms, photographs, corners = leave_one_out(*hand_eye(data, *estimate))
        print(
            f"Hand-eye, {title}: {rms:.2f} px leave-one-out; {corners} corners in {photographs} photographs"
        )


if __name__ == "__main__":
    main()

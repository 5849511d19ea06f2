"""The outside data sets, as configs and recordings. Tests use these too."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.config import Config, parse_config
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import transform_from_origin, xyz_xyzw_from_transform
from autocalib.pipeline.reading import read_recording
from autocalib.recording.model import Recording, Series, Stream

DATA = Path(os.environ.get("AUTOCALIB_DATA", Path(__file__).parents[2] / "shared"))


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return nested mappings merged; a change to None removes the key."""
    result = dict(base)
    for key, change in changes.items():
        is_nested = isinstance(change, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], change) if is_nested else change
    return {key: value for key, value in result.items() if value is not None}


def changed_config(path: Path, **changes: Any) -> Config:
    """Return a config file with some of its keys changed."""
    return parse_config(merged(read_yaml(path), changes), path)


def case(name: str, part: str = "recording", **changes: Any) -> tuple[Config, Recording]:
    """Return one of the ready cases."""
    config = changed_config(DATA / "cases" / name / "config.yaml", **changes)
    return config, read_recording(config.path.parent / part, config)


def only_samples(recording: Recording, samples: np.ndarray) -> Recording:
    """Keep the measurements of some samples. All joint rows stay, as they give the direction of approach."""
    streams = {stream: series[np.isin(series.t, samples)] for stream, series in recording.streams.items()}
    return replace(recording, streams=streams)


def tiago_all_postures(*, auto: bool) -> tuple[Config, Recording]:
    """Return all 138 TIAGo postures in the order taken."""
    richer = {
        "cameras": {"head": {"estimate": ["pose", "intrinsics"]}},
        "joints": {"arm_*": {"estimate": "auto"}, "head_*": {"estimate": "auto"}},
    }
    config, first = case("tiago", **(richer if auto else {}))
    parts = [first, case("tiago", "held_out")[1]]

    def joined(pieces: list[Series]) -> Series:
        t = np.concatenate(
            [np.array(p.samples, float)[s.t.astype(int)] for p, s in zip(parts, pieces, strict=True)]
        )
        order = np.argsort(t, kind="stable")
        return Series(t[order], np.concatenate([s.values for s in pieces])[order])

    return config, Recording(
        first.source,
        tuple(str(label) for label in range(sum(len(part.samples) for part in parts))),
        {name: joined([part.positions[name] for part in parts]) for name in first.positions},
        streams={stream: joined([part.streams[stream] for part in parts]) for stream in first.streams},
    )


def tiago_poses(name: str = "pose401", estimate: str = "auto") -> tuple[Config, Recording]:
    """Return one of TIAGo's tables of board poses, with the camera as a tracker."""
    folder = DATA / "data" / "tiago-eye-hand"
    header, *lines = (line.rstrip(",").split(",") for line in (folder / f"{name}.csv").read_text().split())
    table = np.array(lines, float)
    t = np.arange(len(table), dtype=float)
    poses = xyz_xyzw_from_transform(transform_from_origin(table[:, :3], table[:, 3:6]))
    content = {
        "version": 1,
        "robot": "tiago_recorded.urdf",
        "trackers": {"head": {"frame": "xtion_rgb_optical_frame", "estimate": ["pose"]}},
        "targets": {"board": {"type": "body", "frame": "gripper_link", "estimate": ["pose"]}},
        "joints": {"arm_*": {"estimate": estimate}, "head_*": {"estimate": estimate}},
    }
    return parse_config(content, folder / "config.yaml"), Recording(
        folder / f"{name}.csv",
        tuple(str(k) for k in range(len(t))),
        {name: Series(t, column) for name, column in zip(header[6:], table[:, 6:].T, strict=True)},
        streams={Stream("poses", "head", "board"): Series(t, poses)},
    )


def justin_wrists(*, auto: bool) -> tuple[Config, Recording, np.ndarray]:
    """Return Justin's case with the samples that show a wrist marker."""
    config, recording = case("justin", **({"joints": {"*": {"estimate": "auto"}}} if auto else {}))
    return config, recording, np.flatnonzero([label.startswith("wrist") for label in recording.samples])


def xsens() -> tuple[Config, Recording]:
    """Return an IMU that was turned by hand, in raw counts."""
    path = DATA / "data" / "xsens-imu-tk" / "imu.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    imu = {
        "frame": "free",
        "accel_bias": [32768] * 3,
        "accel_scale": 400,
        "estimate": ["accel_bias", "accel_scale", "accel_misalignment"],
    }
    config = parse_config({"version": 1, "gravity": [0, 0, -9.81744], "imus": {"xsens": imu}})
    return config, Recording(
        path, streams={Stream("imu", "xsens"): Series(table[:, 0], table[:, [4, 5, 6, 1, 2, 3]])}
    )

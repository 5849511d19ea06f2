"""Turning other tools' files into a config, postures and a recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from autocalib.config import parse_config
from autocalib.errors import InputError, suggest
from autocalib.exchange import kalibr
from autocalib.exchange.calibration_data import CAPTURE_CONFIG, DATA, add_data
from autocalib.exchange.camera_info_files import add_cameras
from autocalib.exchange.draft import Draft
from autocalib.exchange.posture_lists import TABLE_KEYS, add_postures, poses_in_bag, poses_in_table
from autocalib.exchange.robot_calibration import Setup, add_free_frames, add_setup, parameters_of
from autocalib.files.commented import format_commented
from autocalib.files.text import write_text
from autocalib.files.yaml_io import read_yaml
from autocalib.pipeline.reading import write_tables
from autocalib.planning.postures.visits import write_postures
from autocalib.recording.bags.bag import open_bag
from autocalib.recording.bags.batches import JOINT_STATE
from autocalib.recording.bags.files import is_bag
from autocalib.recording.bags.topics import STRING
from autocalib.robot.description import load_robot
from autocalib.robot.urdf import parse_urdf

CONFIG, POSTURES, RECORDING, ROBOT = "config.yaml", "postures.yaml", "recording", "robot.urdf"

_MOST_POSTURES = 2000  # a bag with more joint states is a recording of motion
_SECTIONS = ("cameras", "imus", "trackers", "targets", "joints", "controllers")
_KINDS_BY_KEY = {
    "cam0": "camchain",
    "camera_matrix": "camera_info",
    "target_type": "target",
    **dict.fromkeys(("imu0", "accelerometer_noise_density"), "imu"),
    **dict.fromkeys(("chains", "features"), "capture"),
    **dict.fromkeys(("calibration_steps", "cal_steps", "models"), "calibrate"),
}

Files = dict[str, list[tuple[Path, Any]]]


def read_foreign(paths: Sequence[Path], robot: Path | None = None, frame: str | None = None) -> Draft:
    """Read files of any known kind, in any order. `frame` is the link at the first camera."""
    files: Files = defaultdict(list)
    for path in paths:
        for kind, content in _recognise(path):
            files[kind].append((path, content))
    draft = Draft(load_robot(robot) if robot else None)
    for path, bag in files["data"]:
        if draft.robot is None and (topic := bag.find("robot_description", [STRING])) and bag.counts[topic]:
            draft.robot = parse_urdf(bag.first(topic).data, path)
    for kind in ("camchain", "imu", "target", "data"):
        if len(files[kind]) > 1:
            raise InputError(files[kind][1][0], f"is a second {kind} file", "Import one at a time.")
    _add_kalibr(draft, files, frame)
    if files["camera_info"]:
        add_cameras(draft, files["camera_info"], frame or "rig")
    _add_robot_calibration(draft, files)
    draft.notes = list(dict.fromkeys(draft.notes))
    return draft


def write_draft(draft: Draft, folder: Path) -> list[Path]:
    """Write what a draft holds, and return the paths. Nothing that is there is replaced."""
    content: dict[str, Any] = {"version": 1, **({"robot": ROBOT} if draft.robot else {})}
    content |= {name: draft.sections[name] for name in _SECTIONS if name in draft.sections}
    if draft.postures:
        content["motion"] = {"file": POSTURES, "mode": "stop_and_go"}
    if not (draft.sections or draft.postures):
        raise InputError(folder, "nothing can be imported", " ".join(draft.notes) or "Give other files.")
    parse_config(content, Path("the imported config"))
    parts = {CONFIG: True, ROBOT: draft.robot, POSTURES: draft.postures, RECORDING: draft.recording}
    paths = [folder / name for name, part in parts.items() if part]
    for path in paths:
        if path.exists():
            raise InputError(path, "is already there", "Import into another folder.")
    if draft.robot:
        write_text(folder / ROBOT, draft.robot.urdf)
    if draft.postures:
        write_postures(folder / POSTURES, draft.postures)
    if draft.recording:
        write_tables(draft.recording, folder / RECORDING)
    heading = ["Written by 'autocalib import'.", *(f"Note: {note}" for note in draft.notes)]
    write_text(folder / CONFIG, format_commented(content, {}, heading))
    return paths


def _recognise(path: Path) -> list[tuple[str, Any]]:
    if is_bag(path):
        bag = open_bag(path)
        if bag.matches(None, [DATA]):
            return [("data", bag)]
        if 0 < sum(bag.counts[t] for t in bag.matches(None, [CAPTURE_CONFIG, JOINT_STATE])) <= _MOST_POSTURES:
            states = bag.matches(None, [JOINT_STATE])
            if not states or any("calibration" in topic for topic in states):
                return [("poses", poses_in_bag(bag))]
        cure = "An ordinary bag needs no import: 'autocalib init' and 'autocalib solve' read it."
        raise InputError(path, "holds neither CalibrationData nor calibration poses", cure)
    content = read_yaml(path)
    if isinstance(content, list):
        return [("poses", content)]
    if isinstance(content, dict):
        content = parameters_of(content)
        if TABLE_KEYS.keys() & content.keys():
            return [("poses", poses_in_table(content))]
        if kinds := dict.fromkeys(kind for key, kind in _KINDS_BY_KEY.items() if key in content):
            return [(kind, content) for kind in kinds]
    cure = (
        "Give a camera_info file, robot_calibration's capture, calibrate or poses file, "
        "or Kalibr's camchain, IMU or target."
    )
    raise InputError(path, "is of no kind that can be imported", cure)


def _add_kalibr(draft: Draft, files: Files, frame: str | None) -> None:
    if (
        draft.robot
        and (files["camchain"] or files["imu"] or files["camera_info"])
        and frame not in draft.robot.links
    ):
        if frame is None:
            raise InputError(
                "--frame", "is missing", "Name the URDF link that is the first camera's optical frame."
            )
        raise InputError("--frame", f"'{frame}' is not a link", suggest(frame, draft.robot.links))
    for path, content in files["camchain"]:
        kalibr.add_camchain(draft, content, path, frame or "rig")
    for path, content in files["imu"]:
        kalibr.add_imus(draft, content, path, frame or "rig")
    for path, content in files["target"]:
        kalibr.add_target(draft, content, path)


def _add_robot_calibration(draft: Draft, files: Files) -> None:
    setup = Setup()
    for path, content in files["capture"]:
        setup.read_capture(content, path)
    for path, content in files["calibrate"]:
        setup.read_calibrate(content, path)
    add_setup(draft, setup)
    for _, bag in files["data"]:
        add_data(draft, setup, bag)
    add_free_frames(draft, setup)
    for path, entries in files["poses"]:
        add_postures(draft, setup, entries, path)

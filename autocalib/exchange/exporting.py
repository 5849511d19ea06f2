"""A result in the formats that other software reads. Each function returns notes for the user."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.exchange.corrections import apply_corrections, corrections_between
from autocalib.exchange.draft import origin_keys
from autocalib.exchange.lens_fitting import kalibr_lens
from autocalib.exchange.rectification import rectify
from autocalib.files.commented import format_commented
from autocalib.files.table import write_table
from autocalib.files.text import write_text
from autocalib.files.yaml_io import format_yaml, read_yaml, write_yaml
from autocalib.geometry import Array, invert
from autocalib.result import Result, load_result
from autocalib.results.camera_info import camera_info_content
from autocalib.results.folder import CALIBRATION
from autocalib.robot.model import Robot
from autocalib.robot.urdf import parse_urdf

_NOT_IN_URDF = "Compliance, gear, eccentricity, backlash and play need the joint_corrector node as well."


def load_usable(folder: Path, *, force: bool = False) -> Result:
    """Read a result, and refuse one that failed."""
    result = load_result(folder)
    if result.verdict == "fail" and not force:
        cure = "Calibrate again, or export it all the same with --force."
        raise InputError(folder, f"has the verdict fail ({' '.join(result.reasons[:1])})", cure)
    return result


def export_kalibr(
    result: Result, path: Path, cameras: Sequence[str] = (), imu: str | None = None
) -> list[str]:
    """Write a camchain of cameras on one rigid body, with `imu` or else the first IMU on that body."""
    cameras = _chosen(result, cameras)
    chain, imu, notes = kalibr_chain(result, cameras, imu)
    names = ", ".join(f"cam{number} is {name}" for number, name in enumerate(cameras))
    heading = [names + (f"; the IMU is {imu}." if imu else "."), *notes]
    write_text(path, format_commented({}, {}, heading) + format_yaml(chain))
    return notes


def kalibr_chain(
    result: Result, cameras: Sequence[str], imu: str | None
) -> tuple[dict[str, dict[str, Any]], str | None, list[str]]:
    """Return a camchain's content, the IMU that it refers to, and notes."""
    cameras = _chosen(result, cameras)
    notes = []
    if imu is None:
        imu = next((name for name in result.config.imus if _on_one_body(result, cameras[0], name)), None)
    elif imu not in result.config.imus:
        raise InputError("--imu", f"'{imu}' is not in the result", suggest(imu, result.config.imus))
    chain = {}
    for number, name in enumerate(cameras):
        lens = result.lenses[name]
        keys, error = kalibr_lens(lens)
        if error:
            notes.append(
                f"{name}: {keys['distortion_model']} cannot hold this {lens.model} lens; "
                f"the nearest is {error:.2g} px off."
            )
        entry: dict[str, Any] = {
            **keys,
            "resolution": list(lens.size),
            "rostopic": "/" + (result.config.cameras[name].topic or f"{name}/image_raw").lstrip("/"),
        }
        if number:
            entry["T_cn_cnm1"] = _relative_pose(result, name, cameras[number - 1])
        if imu is not None:
            entry["T_cam_imu"] = _relative_pose(result, name, imu)
            entry["timeshift_cam_imu"] = _value(result, name, "time_offset") - _value(
                result, imu, "time_offset"
            )
        if readout_time := _value(result, name, "readout_time"):
            entry["line_delay"] = readout_time / lens.size[1]
        chain[f"cam{number}"] = entry
    return chain, imu, notes


def export_stereo(result: Result, folder: Path, cameras: Sequence[str] = ()) -> list[str]:
    """Write `<camera>.yaml` with R and P for a pair: the two named, left first, or the only two there are."""
    pair = _chosen(result, cameras)
    if len(pair) != 2:
        raise InputError(
            "--cameras", f"a stereo pair is two cameras, not {len(pair)}", "Name them, left first."
        )
    if not cameras and _relative_pose(result, *pair)[0, 3] < 0:
        pair.reverse()
    left, right = pair
    T_left_right = _relative_pose(result, left, right)
    lenses = [result.lenses[name] for name in pair]
    cure = "Name two cameras side by side, the left one first."
    if T_left_right[0, 3] <= 0.7 * np.linalg.norm(T_left_right[:3, 3]) or T_left_right[0, 0] < 0.5:
        raise InputError("--cameras", f"'{right}' is not to the right of '{left}', facing the same way", cure)
    if lenses[0].size != lenses[1].size:
        raise InputError("--cameras", f"'{left}' and '{right}' differ in size", "Name two of one size.")
    try:
        rectified = rectify(lenses[0], lenses[1], T_left_right)
    except ValueError as error:
        raise InputError("--cameras", f"'{left}' and '{right}': {error}", cure) from error
    for name, lens, (R, P) in zip(pair, lenses, rectified, strict=True):
        write_yaml(folder / f"{name}.yaml", camera_info_content(name, lens, R, P))
    return [
        f"{left} is left and {right} is right, {1000 * np.linalg.norm(T_left_right[:3, 3]):.2f} mm apart."
    ]


def export_parameters(result: Result, path: Path) -> list[str]:
    """Write a ROS 2 parameter file that any node can load, with all under `calibration`."""
    owners: dict[str, dict[str, Any]] = {}
    for name, estimate in result.parameters.items():
        owner, _, term = name.rpartition(".")
        owners.setdefault(owner, {})[term] = float(estimate.value)
    for name, frame in result.frames.items():
        owners.setdefault(name, {}).update(parent=frame.parent, **origin_keys(frame.T_parent_frame))
    for name, lens in result.lenses.items():
        lens_keys = {"size": list(lens.size), "distortion_model": lens.distortion_model}
        owners.setdefault(name, {}).update(lens_keys, k=lens.K.ravel(), d=lens.D)
    parameters = {"calibration_version": 1, "calibration_verdict": result.verdict, "calibration": owners}
    write_yaml(path, {"/**": {"ros__parameters": parameters}})
    return []


def _corrections_of(result: Result) -> dict[str, Any]:
    """Return the content of a result's corrections file."""
    return corrections_between(result.robot, parse_urdf(result.urdf))


def export_corrections(result: Result, path: Path) -> list[str]:
    """Write what the calibration changes in the URDF."""
    heading = [
        "calibrated origin = nominal · correction",
        "Apply with: autocalib export urdf THIS_FILE --robot URDF -o OUT",
    ]
    write_text(path, format_commented(_corrections_of(result), {}, heading))
    return [_NOT_IN_URDF] * result.needs_joint_correction


def export_urdf(source: Path, robot: Robot, path: Path, *, force: bool = False) -> list[str]:
    """Write a robot's URDF with the corrections of a result folder or of a corrections file."""
    if path.resolve() == robot.source.resolve():
        raise InputError(path, "is the robot's own file", "Write the calibrated URDF to another.")
    result = load_usable(source, force=force) if source.is_dir() or source.name == CALIBRATION else None
    content = read_yaml(source) if result is None else _corrections_of(result)
    write_text(path, apply_corrections(content, source, robot, force=force))
    return [_NOT_IN_URDF] if result is not None and result.needs_joint_correction else []


def export_csv(result: Result, path: Path) -> list[str]:
    """Write one row for each value."""
    rows: list[list[str | float]] = [
        [name, own.value, own.sigma, own.unit, own.status, own.initial]
        for name, own in result.parameters.items()
    ]
    write_table(path, ["name", "value", "sigma", "unit", "status", "initial"], rows)
    return []


def _chosen(result: Result, cameras: Sequence[str]) -> list[str]:
    for name in cameras:
        if name not in result.lenses:
            raise InputError("--cameras", f"'{name}' is not in the result", suggest(name, result.lenses))
    if not result.lenses:
        raise InputError("the result", "has no camera", "Export another format.")
    return list(dict.fromkeys(cameras or result.lenses))


def _value(result: Result, owner: str, term: str) -> float:
    return float(result.values[result.rig.parameters.index[f"{owner}.{term}"]])


def _on_body(result: Result, name: str) -> tuple[object, Array]:
    """Return the rigid body that carries a sensor, and the sensor's pose in it."""
    if name in result.frames:
        return result.frames[name].parent, result.frames[name].T_parent_frame
    mount = result.rig.mounts[name]
    return id(mount.path[-len(mount.own_steps) - 1]), mount.pose(result.values)


def _on_one_body(result: Result, a: str, b: str) -> bool:
    return _on_body(result, a)[0] == _on_body(result, b)[0]


def _relative_pose(result: Result, a: str, b: str) -> Array:
    """Return T_a_b."""
    if not _on_one_body(result, a, b):
        cure = "Choose sensors on one rigid body with --cameras and --imu."
        raise InputError("the result", f"'{a}' and '{b}' move against each other", cure)
    T_a_b: Array = invert(_on_body(result, a)[1]) @ _on_body(result, b)[1]
    return T_a_b

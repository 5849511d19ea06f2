"""Importing Kalibr's camchain, IMU and target files."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat, PositiveInt, RootModel

from autocalib.config.loading import validate
from autocalib.config.section import FREE
from autocalib.errors import InputError
from autocalib.exchange.draft import Draft, Foreign, origin_keys
from autocalib.exchange.lens_fitting import KALIBR_UNIFIED, as_equidistant
from autocalib.geometry import Array, invert, nearest_rotation, transform
from autocalib.lenses import LENS_MODELS, Lens
from autocalib.model.priors import IMU_NOISE

Row = tuple[float, float, float, float]


def _rows(matrix: Any) -> Any:
    """Take a matrix as OpenCV stores it too, and one without its last row."""
    if isinstance(matrix, dict) and isinstance(data := matrix.get("data"), list):
        matrix = [data[start : start + 4] for start in range(0, len(data), 4)]
    return [*matrix, [0, 0, 0, 1]] if isinstance(matrix, list) and len(matrix) == 3 else matrix


Matrix = Annotated[tuple[Row, Row, Row, Row], BeforeValidator(_rows)]

IMU = "imu0"

_INTRINSICS = {"pinhole": 4, "omni": 5, "ds": 6, "eucm": 6}
_UNIFIED = {theirs: ours for ours, theirs in KALIBR_UNIFIED.items()}
_COEFFICIENTS = {"radtan": 4, "equidistant": 4, "fov": 1, "none": 0}


class _KalibrCamera(Foreign):
    camera_model: Literal["pinhole", "omni", "ds", "eucm"]
    intrinsics: list[float]
    distortion_model: Literal["radtan", "equidistant", "fov", "none"]
    distortion_coeffs: tuple[float, ...] = ()
    resolution: tuple[PositiveInt, PositiveInt]
    rostopic: str | None = None
    T_cn_cnm1: Matrix | None = None
    T_cam_imu: Matrix | None = None
    T_imu_cam: Matrix | None = None  # as OpenVINS has it
    timeshift_cam_imu: float = 0.0
    line_delay: float = 0.0


class _Imu(Foreign):
    rostopic: str | None = None
    T_i_b: Matrix | None = None
    time_offset: float = 0.0
    gyroscope_noise_density: NonNegativeFloat = 0.0
    accelerometer_noise_density: NonNegativeFloat = 0.0
    gyroscope_random_walk: NonNegativeFloat = 0.0
    accelerometer_random_walk: NonNegativeFloat = 0.0


class _AprilGrid(Foreign):
    tagRows: PositiveInt
    tagCols: PositiveInt
    tagSize: PositiveFloat
    tagSpacing: PositiveFloat


class _Checkerboard(Foreign):
    targetRows: PositiveInt
    targetCols: PositiveInt
    rowSpacingMeters: PositiveFloat
    colSpacingMeters: PositiveFloat


class _CircleGrid(Foreign):
    targetRows: PositiveInt
    targetCols: PositiveInt
    spacingMeters: PositiveFloat
    asymmetricGrid: bool = False


def add_camchain(draft: Draft, content: dict[str, Any], path: Path, frame: str) -> None:
    """Add the cameras, and the IMU if the chain places one. `frame` is the link at cam0's optical frame."""
    entries = {name: entry for name, entry in content.items() if re.fullmatch(r"cam\d+", str(name))}
    cameras = validate(RootModel[dict[str, _KalibrCamera]], entries, path).root
    T_frame_camera, T_frame_imu = np.eye(4), None
    for number, name in enumerate(sorted(cameras, key=lambda name: int(name[3:]))):
        camera, entry = cameras[name], draft.entry("cameras", name)
        entry["frame"] = frame
        T_camera_imu = _imu_in_camera(camera, path, name)
        if number and camera.T_cn_cnm1 is not None:
            T_frame_camera = T_frame_camera @ invert(_rigid(camera.T_cn_cnm1, path, f"{name}.T_cn_cnm1"))
        elif number and T_frame_imu is not None and T_camera_imu is not None:
            T_frame_camera = T_frame_imu @ invert(T_camera_imu)
        elif number:
            cure = "Give it, or T_cam_imu or T_imu_cam for each camera."
            raise InputError(path, f"{name}.T_cn_cnm1 is missing", cure)
        if number:
            entry |= origin_keys(T_frame_camera)
        lens = _lens(camera, path, name, draft.notes)
        optional = {
            "topic": camera.rostopic,
            "time_offset": camera.timeshift_cam_imu,  # t_imu = t_cam + shift, by the IMU's clock
            "readout_time": camera.line_delay * camera.resolution[1],
        }
        entry |= {"model": lens.model, "size": list(lens.size), "intrinsics": lens.terms}
        entry |= {key: value for key, value in optional.items() if value}
        entry["estimate"] = ["intrinsics", "pose"] if number or draft.robot else ["intrinsics"]
        if T_camera_imu is not None and T_frame_imu is None:
            T_frame_imu = T_frame_camera @ T_camera_imu
            _add_imu(draft, IMU, {"frame": frame, **origin_keys(T_frame_imu)})


def _imu_in_camera(camera: _KalibrCamera, path: Path, name: str) -> Array | None:
    if camera.T_cam_imu is not None:
        return _rigid(camera.T_cam_imu, path, f"{name}.T_cam_imu")
    return None if camera.T_imu_cam is None else invert(_rigid(camera.T_imu_cam, path, f"{name}.T_imu_cam"))


def add_imus(draft: Draft, content: dict[str, Any], path: Path, frame: str) -> None:
    """Add one IMU from Kalibr's input file, or all from its output file."""
    imus = validate(RootModel[dict[str, _Imu]], content if IMU in content else {IMU: content}, path).root
    for name, imu in imus.items():
        entry: dict[str, Any] = {"frame": frame}
        if name != IMU and imu.T_i_b is not None:  # Kalibr's body frame is the first IMU's
            entry = {"frame": IMU, **origin_keys(invert(_rigid(imu.T_i_b, path, f"{name}.T_i_b")))}
        optional = {"topic": imu.rostopic, "time_offset": imu.time_offset}
        optional |= {key: getattr(imu, key) for key in IMU_NOISE}
        _add_imu(draft, name, entry | {key: value for key, value in optional.items() if value})
    draft.notes.append(f"{path.name}: scales and misalignments do not carry over.")


def add_target(draft: Draft, content: dict[str, Any], path: Path) -> None:
    """Add the board."""
    keys: dict[str, Any]
    if content["target_type"] == "aprilgrid":
        grid = validate(_AprilGrid, content, path)
        keys = {
            "tags": [grid.tagCols, grid.tagRows],
            "tag_size": grid.tagSize,
            "tag_spacing": grid.tagSpacing,
        }
    elif content["target_type"] == "checkerboard":
        board = validate(_Checkerboard, content, path)
        if not np.isclose(board.rowSpacingMeters, board.colSpacingMeters, rtol=1e-6, atol=0):
            draft.notes.append(f"{path.name}: a checkerboard with oblong fields does not carry over.")
            return
        keys = {"corners": [board.targetCols, board.targetRows], "square_size": board.rowSpacingMeters}
    elif content["target_type"] == "circlegrid":
        circles = validate(_CircleGrid, content, path)
        keys = {
            "type": "circles",
            "circles": [circles.targetCols, circles.targetRows],
            "spacing": circles.spacingMeters,
            "asymmetric": circles.asymmetricGrid,
        }
    else:
        draft.notes.append(f"{path.name}: the target type '{content['target_type']}' does not carry over.")
        return
    # Kalibr's board stands still while the cameras move; with a robot, that is in its root link.
    place = {"frame": draft.robot.root, "estimate": ["pose"]} if draft.robot else {"frame": FREE}
    draft.entry("targets", "board").update({"type": content["target_type"], **keys, **place})


def _add_imu(draft: Draft, name: str, keys: dict[str, Any]) -> None:
    draft.entry("imus", name).update(keys)
    if draft.robot:
        draft.estimate("imus", name, "pose", "gyro_bias", "gravity", "time_offset")
    else:
        draft.estimate("imus", name, "pose", "gyro_bias", "accel_bias", "gravity", "time_offset")


def _rigid(matrix: Matrix, path: Path, item: str) -> Array:
    T = np.array(matrix)
    rigid = transform(nearest_rotation(T[:3, :3]), T[:3, 3])
    if not np.allclose(T, rigid, atol=0.01):
        raise InputError(path, f"{item} is not a rigid transform", "Give the 4×4 matrix row by row.")
    return rigid


def _lens(camera: _KalibrCamera, path: Path, name: str, notes: list[str]) -> Lens:
    model, distortion = camera.camera_model, camera.distortion_model
    for key, count in (("intrinsics", _INTRINSICS[model]), ("distortion_coeffs", _COEFFICIENTS[distortion])):
        if len(getattr(camera, key)) != count:
            problem = f"{name}.{key} has {len(getattr(camera, key))} values"
            raise InputError(path, problem, f"A {model}-{distortion} camera has {count}.")
    pinhole = np.array(camera.intrinsics[-4:])
    if pinhole[:2].min() <= 0:
        raise InputError(path, f"{name}: its values describe no lens", "Check the order of 'intrinsics'.")
    if model == "pinhole" and distortion != "fov":
        own = {"none": "pinhole", "radtan": "plumb_bob", "equidistant": "equidistant"}[distortion]
        k3 = [0.0] if distortion == "radtan" else []
        return Lens(own, camera.resolution, np.array([*pinhole, *camera.distortion_coeffs, *k3]))
    if distortion == "none" or (model, distortion) == ("omni", "radtan"):
        values = np.array([*pinhole, *camera.intrinsics[:-4], *camera.distortion_coeffs])
        own = _UNIFIED[model]
        return Lens.from_terms(
            own, camera.resolution, dict(zip(LENS_MODELS[own].terms, values, strict=False))
        )
    if distortion != "fov" or model not in ("pinhole", "omni"):
        problem = f"{name}: Kalibr has no {model} camera with {distortion} distortion"
        raise InputError(path, problem, "Check 'camera_model' and 'distortion_model'.")
    try:
        lens, error = as_equidistant(_radius_function(camera), pinhole, camera.resolution)
    except ValueError as cause:
        raise InputError(path, f"{name}: {cause}", "Check 'intrinsics' and 'distortion_coeffs'.") from cause
    notes.append(f"{name}: {model}-{distortion} became equidistant, within {error:.2g} px.")
    return lens


def _radius_function(camera: _KalibrCamera) -> Callable[[Array], Array]:
    """Return the image radius of the field-of-view model, by the angle from the axis."""
    xi = camera.intrinsics[0] if camera.camera_model == "omni" else 0.0
    w = camera.distortion_coeffs[0]

    def radius_at(angle: Array) -> Array:
        radius: Array = np.sin(angle) / (np.cos(angle) + xi)
        return np.arctan(2 * radius * np.tan(w / 2)) / w if w else radius

    return radius_at

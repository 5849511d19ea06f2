"""Importing the YAML files of camera_info_manager and camera_calibration."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt

from autocalib.config.loading import validate
from autocalib.errors import InputError
from autocalib.exchange.draft import Draft, Foreign, origin_keys
from autocalib.geometry import Array, invert, transform
from autocalib.lenses import LENS_MODELS
from autocalib.recording.camera_info import has_focal_length, model_named, raw_lens, rectifying_rotation
from autocalib.recording.model import CameraInfo


def _flat(matrix: Any) -> Any:
    """Take {rows, cols, data}, a list of rows, or a plain list."""
    data: Any = matrix.get("data") if isinstance(matrix, dict) else matrix
    is_nested = isinstance(data, list) and all(isinstance(row, list) for row in data)
    return [value for row in data for value in row] if is_nested else data


Numbers = Annotated[list[float], BeforeValidator(_flat)]


class _File(Foreign):
    image_width: PositiveInt
    image_height: PositiveInt
    camera_name: str = ""
    camera_matrix: Annotated[Numbers, Field(min_length=9, max_length=9)]
    distortion_model: str = "plumb_bob"
    distortion_coefficients: Numbers
    rectification_matrix: Annotated[Numbers, Field(min_length=9, max_length=9)] = [0.0] * 9
    projection_matrix: Annotated[Numbers, Field(min_length=12, max_length=12)] = [0.0] * 12


def add_cameras(draft: Draft, files: Sequence[tuple[Path, dict[str, Any]]], frame: str) -> None:
    """Add a camera for each file. `frame` is the link at the first one's, or a pair's left, optical frame."""
    infos: dict[str, tuple[Path, CameraInfo]] = {}
    for path, content in files:
        file = validate(_File, content, path)
        spellings = (file.camera_name.rpartition("/")[2], path.stem, f"camera_{len(infos)}")
        plain = (unicodedata.normalize("NFKD", own).encode("ascii", "ignore").decode() for own in spellings)
        names = (re.sub(r"\W+", "_", own).strip("_") for own in plain)
        infos[next(name for name in names if name and name not in infos)] = path, _camera_info(file)
    poses = {name: _in_rectified_frame(info) for name, (_, info) in infos.items()}
    first = min(poses, key=lambda name: bool(poses[name][:3, 3].any()))
    for name in sorted(infos, key=lambda name: name != first):
        entry = draft.entry("cameras", name)
        entry["frame"] = frame
        if name != first and poses[name][:3, 3].any():
            entry |= origin_keys(invert(poses[first]) @ poses[name])
        elif name != first:
            draft.notes.append(f"{name}: its file does not say where it is from '{first}'. Give its 'frame'.")
        entry |= _lens_keys(*infos[name])
        entry["estimate"] = ["intrinsics", "pose"] if name != first or draft.robot else ["intrinsics"]


def _camera_info(file: _File) -> CameraInfo:
    return CameraInfo(
        size=(file.image_width, file.image_height),
        K=np.reshape(file.camera_matrix, (3, 3)),
        D=np.array(file.distortion_coefficients),
        distortion_model=file.distortion_model,
        R=np.reshape(file.rectification_matrix, (3, 3)),
        P=np.reshape(file.projection_matrix, (3, 4)),
    )


def _in_rectified_frame(info: CameraInfo) -> Array:
    """Return T_rectified_camera, in the frame that a pair shares: P = K′ [I | −position]."""
    position = np.zeros(3)
    if info.P is not None and has_focal_length(info.P, info.size):
        position[:2] = -info.P[:2, 3] / info.P.diagonal()[:2]
    return transform(rectifying_rotation(info), position)


def _lens_keys(path: Path, info: CameraInfo) -> dict[str, Any]:
    model = model_named(info)
    if model is None:
        cure = "Write plumb_bob, rational_polynomial or equidistant."
        raise InputError(path, f"the distortion model '{info.distortion_model}' is not known", cure)
    if info.D[len(LENS_MODELS[model].coefficients) :].any():
        problem = f"has {len(info.D)} distortion coefficients, more than {model} has"
        raise InputError(path, problem, "Correct 'distortion_model'.")
    lens = raw_lens(info, info.size)
    if lens is None:
        raise InputError(path, "holds no calibration: its camera_matrix has no focal length", "Leave it out.")
    skew = {"skew": lens.skew} if lens.skew else {}
    return {"model": lens.model, "size": list(lens.size), "intrinsics": lens.terms, **skew}

"""A camera's first-guess lens, from the config and from CameraInfo."""

from __future__ import annotations

import numpy as np

from autocalib.config import Config
from autocalib.config.sensors import AUTO, Camera
from autocalib.errors import InputError, suggest
from autocalib.lenses import LENS_MODELS, Lens, lens_terms
from autocalib.recording.camera_info import (
    has_distortion,
    has_focal_length,
    is_rectified,
    model_named,
    stated_lens,
)
from autocalib.recording.model import CameraInfo

_SAME = 0.005  # px by which two lenses may differ unsaid
_FISHEYE_FOCAL = 0.35  # of the image's longer side, over which it then sees 160°


def initial_lens(config: Config, name: str, info: CameraInfo | None) -> Lens:
    """Return a camera's lens: what the config says, completed from CameraInfo.

    Where neither has a focal length and it is to be estimated, a 53° view stands in, or 160° for a fisheye.
    """
    camera = config.cameras[name]
    item = f"cameras.{name}"
    size = _size_of(config, name, info)
    model = camera.named_model or _model_of(config, name, info)
    family = LENS_MODELS[model]
    for term in (*camera.intrinsics, *camera.estimate):
        if term not in family.terms and term in lens_terms():
            raise InputError(
                config.path, f"{item}: a {model} lens has no '{term}'", suggest(term, family.terms)
            )
    stated = stated_lens(info, size, camera) if info else None
    for focal in family.focal_terms:
        if stated is None and focal not in camera.intrinsics and not _estimates(camera, focal):
            cause = ", and its CameraInfo is not calibrated" if info and info.frame else ""
            cure = "Give it under 'intrinsics', or add 'intrinsics' to 'estimate'."
            raise InputError(config.path, f"{item} has no focal length '{focal}'{cause}", cure)
        if camera.intrinsics.get(focal, 1) <= 0:
            raise InputError(config.path, f"{item}.intrinsics.{focal} is not positive", "Give it in pixels.")
    is_settled = any(term in camera.intrinsics or _estimates(camera, term) for term in family.coefficients)
    needs_D = stated is not None and stated.model != "pinhole" and family.coefficients and not is_settled
    if info and needs_D and not has_distortion(info):
        cure = "Give the coefficients under 'intrinsics', or add 'intrinsics' to 'estimate'."
        raise InputError(config.path, f"{item}: CameraInfo's D is {info.D.tolist()}", cure)
    start = _as_model(stated, model)[0] if stated else guessed_lens(model, size)
    skew = start.skew if camera.skew is None else camera.skew
    return Lens.from_terms(model, size, start.terms | camera.intrinsics, skew)


def lens_notes(config: Config, name: str, info: CameraInfo) -> list[str]:
    """Say what of a camera's CameraInfo is not used as it stands."""
    camera = config.cameras[name]
    size = camera.size or info.size
    stated = stated_lens(info, size, camera) if all(size) else None
    if stated is None:
        is_placeholder = info.K.any() and not has_focal_length(info.K, size)
        focal = f"fx = {info.K[0, 0]:g}, fy = {info.K[1, 1]:g}"
        note = f"{name}: CameraInfo is not calibrated ({focal}), so only its size is used."
        return [note] if is_placeholder else []
    notes = []
    if is_rectified(info, camera) and stated.model == "pinhole":
        notes.append("its images are rectified, so its lens is CameraInfo's P, and not one for the driver")
    elif is_rectified(info, camera):
        notes.append("its images are rectified, and were traced to the raw ones by CameraInfo's P and R")
    if stated.model != "pinhole" or not is_rectified(info, camera):
        notes += _distortion_notes(camera, info, stated)
    model = camera.named_model or stated.model
    is_replaced = set(LENS_MODELS[model].terms) <= camera.intrinsics.keys() and model != "pinhole"
    if not is_replaced and (error := _as_model(stated, model)[1]) > _SAME:
        notes.append(
            f"CameraInfo's {stated.model} coefficients were not used as they are, as 'model' is {model}; "
            f"the {model} lens that stands for them is up to {error:.2g} px off"
        )
    return [f"{name}: {note}." for note in notes]


def _distortion_notes(camera: Camera, info: CameraInfo, stated: Lens) -> list[str]:
    if not has_distortion(info):
        return [f"CameraInfo's D is {info.D.tolist()}, and was not used"]
    notes, count = [], len(stated.family.coefficients)
    if model_named(info) is None:
        notes.append(
            f"CameraInfo's model '{info.distortion_model}' is unknown, so its D was read as {camera.model}'s"
        )
    if info.D[count:].any():
        notes.append(f"CameraInfo's D is too long for {stated.model}; {info.D[count:].tolist()} was not used")
    return notes


def _size_of(config: Config, name: str, info: CameraInfo | None) -> tuple[int, int]:
    sent = info.size if info and all(info.size) else None
    size = config.cameras[name].size or sent
    if size is None:
        cure = "Add 'size', or record the camera's CameraInfo."
        raise InputError(config.path, f"cameras.{name} has no size", cure)
    if sent not in (None, size):
        problem = f"cameras.{name}.size is {list(size)}, but the camera sends {list(sent or ())}"
        raise InputError(config.path, problem, "Correct or remove 'size'.")
    return size


def _estimates(camera: Camera, term: str) -> bool:
    return bool({"intrinsics", term} & set(camera.estimate))


def _model_of(config: Config, name: str, info: CameraInfo | None) -> str:
    camera = config.cameras[name]
    for term in camera.intrinsics:  # a term that only one model has names that model
        owners = [model for model, family in LENS_MODELS.items() if term in family.terms]
        if len(owners) == 1:
            return owners[0]
    if info is None:
        return "plumb_bob"
    stated = stated_lens(info, camera.size or info.size, camera)
    model = stated.model if stated else model_named(info)
    if model is None and camera.model == AUTO:
        return "plumb_bob"
    if model is None:
        problem = f"cameras.{name}: CameraInfo has the unknown distortion model '{info.distortion_model}'"
        raise InputError(config.path, problem, f"Set 'model' to one of {', '.join(LENS_MODELS)}.")
    return (
        "plumb_bob" if model == "pinhole" and camera.intrinsics.keys() - LENS_MODELS[model].terms else model
    )


def guessed_lens(model: str, size: tuple[int, int]) -> Lens:
    """Return a centred lens with an ordinary view for its model."""
    focal = max(size) * (_FISHEYE_FOCAL if LENS_MODELS[model].is_fisheye else 1.0)
    K = np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
    return Lens.from_matrix(model, size, K, {})


def _as_model(stated: Lens, model: str) -> tuple[Lens, float]:
    """Return a lens in another model with the same K, and their largest distance in px."""
    if model == stated.model:
        return stated, 0.0
    family = LENS_MODELS[model]
    same = Lens.from_matrix(
        model, stated.size, stated.K, family.from_camera_info(stated.distortion_model, stated.D)
    )
    is_exact = (
        not family.nearest_standard
        and family.is_fisheye == stated.family.is_fisheye
        and np.array_equal(np.trim_zeros(same.D, "b"), np.trim_zeros(stated.D, "b"))
        and np.array_equal(same.K, stated.K)
    )
    return (same, 0.0) if is_exact else stated.nearest(model, family.coefficients)

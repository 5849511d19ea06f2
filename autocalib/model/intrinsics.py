"""A camera's first-guess lens, from the config and from CameraInfo."""

from __future__ import annotations

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.lenses import LENS_MODELS, Lens, lens_terms
from autocalib.recording.model import CameraInfo


def initial_lens(config: Config, name: str, info: CameraInfo | None) -> Lens:
    """Return a camera's lens: what the config says, completed from CameraInfo.

    Where neither has a focal length and it is to be estimated, a 53° field of view stands in.
    """
    camera = config.cameras[name]
    item = f"cameras.{name}"
    size = camera.size or (info.size if info else None)
    if size is None:
        raise InputError(config.path, f"{item} has no size", "Add 'size', or record the camera's CameraInfo.")
    if info is not None and all(info.size) and info.size != size:
        problem = f"{item}.size is {list(size)}, but the camera sends {list(info.size)}"
        raise InputError(config.path, problem, "Correct or remove 'size'.")
    model = camera.model or _model_of(config, name, info)
    for term in (*camera.intrinsics, *camera.estimate):
        if term not in LENS_MODELS[model].terms and term in lens_terms():
            raise InputError(
                config.path,
                f"{item}: a {model} lens has no '{term}'",
                suggest(term, LENS_MODELS[model].terms),
            )
    terms = {"cx": (size[0] - 1) / 2, "cy": (size[1] - 1) / 2}
    if info is not None and info.K[0, 0] > 0:
        terms |= _terms_of(info, model)
    terms |= {str(term): value for term, value in camera.intrinsics.items()}
    for focal in LENS_MODELS[model].focal_terms:
        if focal not in terms and not {"intrinsics", focal} & set(camera.estimate):
            cure = "Give it under 'intrinsics', or add 'intrinsics' to 'estimate'."
            raise InputError(config.path, f"{item} has no focal length '{focal}'", cure)
        if terms.setdefault(focal, float(max(size))) <= 0:
            raise InputError(config.path, f"{item}.intrinsics.{focal} is not positive", "Give it in pixels.")
    return Lens.from_terms(model, size, terms)


def _model_of(config: Config, name: str, info: CameraInfo | None) -> str:
    for term in config.cameras[name].intrinsics:  # a term that only one model has names that model
        owners = [model for model, family in LENS_MODELS.items() if term in family.terms]
        if len(owners) == 1 and owners[0] != LENS_MODELS[owners[0]].distortion_model:
            return owners[0]
    model = (info.distortion_model if info else "") or "plumb_bob"
    if model not in LENS_MODELS:
        problem = f"cameras.{name}: CameraInfo has the unknown distortion model '{model}'"
        raise InputError(config.path, problem, f"Set 'model' to one of {', '.join(LENS_MODELS)}.")
    return model


def _terms_of(info: CameraInfo, model: str) -> dict[str, float]:
    K = info.K
    terms = {"f": (K[0, 0] + K[1, 1]) / 2, "fx": K[0, 0], "fy": K[1, 1], "cx": K[0, 2], "cy": K[1, 2]}
    return terms | LENS_MODELS[model].from_camera_info(info.distortion_model, info.D)

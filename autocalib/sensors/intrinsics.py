"""A camera's first-guess lens, from the config and from CameraInfo."""

from __future__ import annotations

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.recording.model import CameraInfo
from autocalib.sensors.lenses import LENS_TERMS, Lens

_FOCAL_TERMS = ("f", "fx", "fy")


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
        if term not in LENS_TERMS[model] and any(term in terms for terms in LENS_TERMS.values()):
            raise InputError(
                config.path, f"{item}: a {model} lens has no '{term}'", suggest(term, LENS_TERMS[model])
            )
    terms = {"cx": (size[0] - 1) / 2, "cy": (size[1] - 1) / 2}
    if info is not None and info.K[0, 0] > 0:
        terms |= _terms_of(info, model)
    terms |= {str(term): value for term, value in camera.intrinsics.items()}
    for focal in (name for name in _FOCAL_TERMS if name in LENS_TERMS[model]):
        if focal not in terms and not {"intrinsics", focal} & set(camera.estimate):
            cure = "Give it under 'intrinsics', or add 'intrinsics' to 'estimate'."
            raise InputError(config.path, f"{item} has no focal length '{focal}'", cure)
        if terms.setdefault(focal, float(max(size))) <= 0:
            raise InputError(config.path, f"{item}.intrinsics.{focal} is not positive", "Give it in pixels.")
    return Lens.from_terms(model, size, terms)


def _model_of(config: Config, name: str, info: CameraInfo | None) -> str:
    if {"f", "kappa"} & config.cameras[name].intrinsics.keys():
        return "division"
    model = (info.distortion_model if info else "") or "plumb_bob"
    if model not in LENS_TERMS:
        problem = f"cameras.{name}: CameraInfo has the unknown distortion model '{model}'"
        raise InputError(config.path, problem, f"Set 'model' to one of {', '.join(LENS_TERMS)}.")
    return model


def _terms_of(info: CameraInfo, model: str) -> dict[str, float]:
    K = info.K
    terms = {"f": (K[0, 0] + K[1, 1]) / 2, "fx": K[0, 0], "fy": K[1, 1], "cx": K[0, 2], "cy": K[1, 2]}
    is_fisheye = info.distortion_model == "equidistant"
    if is_fisheye == (model == "equidistant"):
        names = LENS_TERMS["equidistant" if is_fisheye else "rational_polynomial"][4:]
        terms |= dict(zip(names, info.D, strict=False))
        terms["kappa"] = terms.get("k4", 0.0) - terms.get("k1", 0.0)  # equal to first order
    return terms

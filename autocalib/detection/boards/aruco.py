"""OpenCV's ArUco module, whose interface changed between 4.6 and 4.7."""

from __future__ import annotations

import functools
from typing import Any

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey
from autocalib.errors import InputError

_aruco: Any = getattr(cv2, "aruco", None)  # before 4.7 it is among the contrib modules
_IS_MODERN = hasattr(_aruco, "ArucoDetector")


def has_tags() -> bool:
    """Whether this OpenCV can read tags."""
    return _aruco is not None


def tag_cells(family: str, tag_id: int, border: int = 1) -> Grey:
    """Return an upright tag's cells, True where black, with a border of so many cells."""
    dictionary = _dictionary(family)
    generate = _aruco.generateImageMarker if _IS_MODERN else _aruco.drawMarker
    cells = generate(dictionary, tag_id, dictionary.markerSize + 2 * border, borderBits=border) == 0
    return np.asarray(np.rot90(cells, _quarter_turns(family)))


def find_tags(image: Grey, family: str, border: int = 1, darkness: float = 7) -> list[tuple[int, Floats]]:
    """Return each tag's id and rough corners (4, 2), clockwise from its top left.

    Black is what is `darkness` grey levels below its surroundings.
    """
    dictionary = _dictionary(family)
    settings = _aruco.DetectorParameters() if _IS_MODERN else _aruco.DetectorParameters_create()
    settings.adaptiveThreshConstant = darkness
    settings.markerBorderBits = border
    settings.minMarkerPerimeterRate = 40 / max(image.shape)
    if _IS_MODERN:
        corners, ids, _ = _aruco.ArucoDetector(dictionary, settings).detectMarkers(image)
    else:
        corners, ids, _ = _aruco.detectMarkers(image, dictionary, parameters=settings)
    return [
        (int(tag_id), np.roll(quad.reshape(4, 2).astype(float), _quarter_turns(family), axis=0))
        for tag_id, quad in zip([] if ids is None else ids.ravel(), corners, strict=True)
    ]


def _is_apriltag(family: str) -> bool:
    return "h" in family


def _quarter_turns(family: str) -> int:
    """OpenCV stores AprilTags upside down, compared with their authors' prints and Kalibr's."""
    return 2 if _is_apriltag(family) else 0


@functools.cache
def _dictionary(family: str) -> Any:
    if _aruco is None:
        cure = "Install python3-opencv from apt, or opencv-python-headless 4.7 or later."
        raise InputError(f"OpenCV {cv2.__version__}", "this build has no aruco module, which tags need", cure)
    name = f"DICT_APRILTAG_{family}" if _is_apriltag(family) else f"DICT_{family.upper()}"
    return _aruco.getPredefinedDictionary(getattr(_aruco, name))

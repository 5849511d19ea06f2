"""What a CameraInfo says: the camera's lens, and how the images that it sends lie on its sensor.

Pixels always refer to the raw, full-resolution image. Binning, a region of interest and rectification are
undone as a target is detected, so a calibration describes the camera itself, whichever images it came from.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from autocalib.config.sensors import Camera, names_rectified
from autocalib.errors import InputError
from autocalib.geometry import Array, nearest_rotation
from autocalib.lenses import LENS_MODELS, Lens
from autocalib.recording.model import CameraInfo

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")

_OPENCV_MODELS = ("plumb_bob", "rational_polynomial", "thin_prism", "tilted")
_SPELLINGS = {
    "plumb_bob": r"plumb_?bob|rad_?tan|radial_?tangential|brown(_?conrady)?|opencv|pinhole|none|",
    "rational_polynomial": r"rational(_?polynomial)?|thin_?prism|tilted",
    "equidistant": r"equi(distant)?|(opencv_)?fish_?eye|kannala_?brandt_?4?|kb4",
}
_SHORTEST_FOCAL = 0.05  # of the image's longer side; a 360° fisheye has 0.16


def camera_info_from(message: Any, topic: str = "") -> CameraInfo:
    """Convert a sensor_msgs/CameraInfo from rclpy or rosbags; `topic` is that of its images, if known."""
    return CameraInfo(
        size=(message.width, message.height),
        K=np.array(message.k, float).reshape(3, 3),
        D=np.array(message.d, float),
        distortion_model=message.distortion_model or "plumb_bob",
        frame=message.header.frame_id.lstrip("/"),
        R=np.array(message.r, float).reshape(3, 3),
        P=np.array(message.p, float).reshape(3, 4),
        image_topic=topic,
    )


def has_focal_length(K: Array | None, size: tuple[int, int]) -> bool:
    """Whether a matrix K or P holds a calibration, and not zeros, NaN or a placeholder such as fx = 1."""
    if K is None or not np.all(np.abs(K[:2, :3]) < 1e9):
        return False
    return bool(min(K[0, 0], K[1, 1]) > max(_SHORTEST_FOCAL * max(size), 1))


def model_named(info: CameraInfo, fallback: str | None = None) -> str | None:
    """Return the lens model that CameraInfo's D belongs to; for a name that is not known, `fallback`."""
    name = re.sub(r"[\s-]+", "_", info.distortion_model.strip().lower())
    model = next((model for model, pattern in _SPELLINGS.items() if re.fullmatch(pattern, name)), None)
    D = np.trim_zeros(np.nan_to_num(info.D), "b")
    model = model or (fallback if len(D) else "plumb_bob")
    if model in _OPENCV_MODELS:  # drivers send 8, 12 or 14 coefficients under either name
        larger = _OPENCV_MODELS[_OPENCV_MODELS.index(model) :]
        return next((own for own in larger if len(D) <= len(LENS_MODELS[own].coefficients)), larger[-1])
    return model


def raw_lens(info: CameraInfo, size: tuple[int, int], fallback: str | None = None) -> Lens | None:
    """Return the lens that K and D describe, if any. A D that is not finite counts as zero."""
    model = model_named(info, fallback)
    if model is None or not has_focal_length(info.K, size):
        return None
    D = info.D.tolist() if has_distortion(info) else []
    coefficients = dict(zip(LENS_MODELS[model].coefficients, D, strict=False))
    return Lens.from_matrix(model, size, _centred(info.K, size), coefficients)


def has_distortion(info: CameraInfo) -> bool:
    """Whether D holds numbers."""
    return bool(np.all(np.abs(info.D) < 1e9))


def rectified_lens(info: CameraInfo, size: tuple[int, int]) -> Lens | None:
    """Return the pinhole lens of the rectified images: P's, or without one K's."""
    for matrix in (info.P, info.K):
        if matrix is not None and has_focal_length(matrix, size):
            return Lens.from_matrix("pinhole", size, _centred(matrix[:, :3], size), {})
    return None


def stated_lens(info: CameraInfo, size: tuple[int, int], camera: Camera | None) -> Lens | None:
    """Return the lens that a camera's pixels refer to: the raw one, unless only the rectified one will do."""
    raw = raw_lens(info, size, camera.named_model if camera else None)
    if not is_rectified(info, camera):
        return raw
    if raw is None or not has_distortion(info) or (camera and describes_rectified(camera, raw)):
        return rectified_lens(info, size)
    return raw


def is_rectified(info: CameraInfo, camera: Camera | None) -> bool:
    """Whether the images that go with a CameraInfo are rectified."""
    return camera.is_rectified(info.image_topic) if camera else names_rectified(info.image_topic)


def describes_rectified(camera: Camera, raw: Lens) -> bool:
    """Whether a config gives a lens without distortion to a camera whose raw lens has some."""
    given = {
        term: value for term, value in camera.intrinsics.items() if term not in LENS_MODELS["pinhole"].terms
    }
    is_fisheye = LENS_MODELS[camera.named_model or "pinhole"].is_fisheye
    is_undistorted = "fx" in camera.intrinsics and not any(given.values()) and not is_fisheye
    return camera.model == "pinhole" or (is_undistorted and (raw.family.is_fisheye or bool(raw.D.any())))


def _centred(K: Array, size: tuple[int, int]) -> Array:
    """Put a principal point that was left at zero in the middle."""
    K = K.copy()
    if not K[:2, 2].any():
        K[:2, 2] = (np.array(size) - 1) / 2
    return K


@dataclass(frozen=True, eq=False)
class Rectification:
    """The rectified image is what the `rectified` lens sees when the camera is turned by `R` (3, 3)."""

    raw: Lens
    rectified: Lens
    R: Array


@dataclass(frozen=True)
class Readout:
    """How images lie on the sensor: CameraInfo's binning, region of interest and rectification."""

    binning: tuple[int, int] = (1, 1)
    offset: tuple[int, int] = (0, 0)
    rectification: Rectification | None = None

    def to_sensor(self, pixels: Array) -> Array:
        """Map pixels (..., 2) of an image to the raw, full-resolution image."""
        full = np.asarray((pixels + 0.5) * self.binning - 0.5 + self.offset)
        own = self.rectification
        return full if own is None else own.raw.project(own.rectified.unproject(full) @ own.R)

    def to_image(self, pixels: Array) -> Array:
        """Invert `to_sensor`. A pixel without a ray comes out far off the image."""
        if (own := self.rectification) is not None:
            pixels = own.rectified.project(np.nan_to_num(own.raw.unproject(pixels), nan=-1.0) @ own.R.T)
            pixels = pixels.clip(-1e6, 1e6)
        return np.asarray((pixels + 0.5 - self.offset) / self.binning - 0.5)


def readout_of(
    message: Any,
    image_size: tuple[int, int],
    sensor_size: tuple[int, int],
    source: str,
    camera: Camera | None = None,
) -> Readout:
    """Return how images of `image_size` on the topic `source` lie on a sensor.

    `message` is their CameraInfo message, or None.
    """
    turned = (
        None if message is None else _rectification(camera_info_from(message, source), sensor_size, camera)
    )
    if image_size == sensor_size:
        return Readout(rectification=turned)
    if message is not None:
        binning = (max(message.binning_x, 1), max(message.binning_y, 1))
        region = (message.roi.width or sensor_size[0], message.roi.height or sensor_size[1])
        if all(abs(region[axis] / binning[axis] - image_size[axis]) < 1 for axis in (0, 1)):
            return Readout(binning, (message.roi.x_offset, message.roi.y_offset), turned)
    problem = "the image is {}x{}, but the camera's size is {}x{}".format(*image_size, *sensor_size)
    raise InputError(source, problem, "Correct the camera's 'size', or its CameraInfo's binning and ROI.")


def rectifying_rotation(info: CameraInfo) -> Array:
    """Return R_rectified_camera. Drivers that do not rectify may leave it zero."""
    if info.R is None or not np.all(np.abs(info.R) < 2) or abs(np.linalg.det(info.R) - 1) > 0.05:
        return np.eye(3)
    return nearest_rotation(info.R)


def _rectification(info: CameraInfo, size: tuple[int, int], camera: Camera | None) -> Rectification | None:
    if not is_rectified(info, camera):
        return None
    raw, rectified = stated_lens(info, size, camera), rectified_lens(info, size)
    if raw is None or rectified is None:
        return None
    R = rectifying_rotation(info)
    is_identity = np.allclose(R, np.eye(3)) and np.allclose(raw.K, rectified.K)
    if is_identity and not raw.family.is_fisheye and not raw.D.any():
        return None
    return Rectification(raw, rectified, R)

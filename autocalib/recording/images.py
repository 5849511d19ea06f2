"""Images as cameras send them and files hold them, as 8-bit grey. Nothing here imports ROS."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".tif", ".tiff", ".webp")

_COLOUR = {
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    # OpenCV names a mosaic by its second row, ROS by its first.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY),
}


@dataclass(frozen=True)
class _Encoding:
    """`conversion` is OpenCV's code for grey; without one, the channel `luma` is the image."""

    sample_bytes: int = 1
    channels: int = 1
    conversion: int | None = None
    luma: int = 0


_ENCODINGS = {
    f"{name}{bits}": _Encoding(bits // 8, *layout)
    for name, layout in {"mono": (1, None), **_COLOUR}.items()
    for bits in (8, 16)
}
_ENCODINGS |= {
    f"{bits}uc{channels}": _ENCODINGS[f"{name}{bits}"]
    for channels, name in ((1, "mono"), (3, "bgr"), (4, "bgra"))
    for bits in (8, 16)
}
_ENCODINGS |= dict.fromkeys(("yuv422", "uyvy"), _Encoding(channels=2, luma=1))
_ENCODINGS |= dict.fromkeys(("yuv422_yuy2", "yuyv"), _Encoding(channels=2))
_ENCODINGS |= dict.fromkeys(("nv12", "nv21"), _Encoding())  # the first plane is the luma


@dataclass(frozen=True)
class Readout:
    """The part of the sensor that the images show: CameraInfo's binning and region of interest."""

    binning: tuple[int, int] = (1, 1)
    offset: tuple[int, int] = (0, 0)

    def to_sensor(self, pixels: Array) -> Array:
        """Map pixels (..., 2) of an image to the full-resolution image."""
        return np.asarray((pixels + 0.5) * self.binning - 0.5 + self.offset)

    def to_image(self, pixels: Array) -> Array:
        """Invert `to_sensor`."""
        return np.asarray((pixels + 0.5 - self.offset) / self.binning - 0.5)


def readout_of(info: Any, image_size: tuple[int, int], sensor_size: tuple[int, int], source: str) -> Readout:
    """Return how images of `image_size` lie on a sensor; `info` is a CameraInfo message, or None."""
    if image_size == sensor_size:
        return Readout()
    if info is not None:
        binning = (max(info.binning_x, 1), max(info.binning_y, 1))
        region = (info.roi.width or sensor_size[0], info.roi.height or sensor_size[1])
        if all(abs(region[axis] / binning[axis] - image_size[axis]) < 1 for axis in (0, 1)):
            return Readout(binning, (info.roi.x_offset, info.roi.y_offset))
    problem = "the image is {}x{}, but the camera's size is {}x{}".format(*image_size, *sensor_size)
    raise InputError(source, problem, "Correct the camera's 'size', or its CameraInfo's binning and ROI.")


def decode_image(message: Any, source: str = "image") -> Array:
    """Return a sensor_msgs Image or CompressedImage as (height, width) uint8. Errors name `source`."""
    data = np.frombuffer(message.data, np.uint8)
    if not hasattr(message, "encoding"):
        return _decode_compressed(data, message.format, source)
    encoding = _ENCODINGS.get(message.encoding.lower())
    if encoding is None:
        cure = "Publish mono, rgb(a), bgr(a) or Bayer in 8 or 16 bits, YUV 4:2:2, or a CompressedImage."
        raise InputError(source, f"the encoding '{message.encoding}' is not known", cure)
    height, width = message.height, message.width
    row = width * encoding.channels * encoding.sample_bytes
    step = message.step
    if step < row and len(data) == height * row:  # some drivers give the step in pixels, or not at all
        step = row
    if not height * width or step < row or len(data) < (height - 1) * step + row:
        problem = (
            f"a {width}x{height} {message.encoding} image with step {step} is truncated to {len(data)} bytes"
        )
        raise InputError(source, problem, "Check the camera's driver and its link.")
    sample_type = "u1" if encoding.sample_bytes == 1 else ">u2" if message.is_bigendian else "<u2"
    strides = (step, encoding.channels * encoding.sample_bytes, encoding.sample_bytes)
    pixels: Array = np.ndarray((height, width, encoding.channels), sample_type, data, strides=strides)
    if encoding.conversion is None:
        pixels = pixels[:, :, encoding.luma]
    pixels = np.ascontiguousarray(pixels, f"u{encoding.sample_bytes}")
    return _to_8_bits(pixels if encoding.conversion is None else cv2.cvtColor(pixels, encoding.conversion))


def read_image(path: Path) -> Array:
    """Return an image file as (height, width) uint8, as the sensor saw it: EXIF rotation is not applied."""
    try:
        data = np.frombuffer(path.read_bytes(), np.uint8)
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path.") from error
    return _decode_compressed(data, "", str(path))


def _decode_compressed(data: Array, description: str, source: str) -> Array:
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(data, flags) if len(data) and not _is_cut_off_jpeg(data.tobytes()) else None
    except cv2.error:
        image = None
    if image is None:
        what = f"a '{description}' image" if description else "the image"
        raise InputError(
            source, f"{what} is truncated, or in an unknown format", "Use whole JPEG or PNG images."
        )
    # image_transport compresses a Bayer mosaic as it is, and names it before the semicolon.
    original = description.partition(";")[0].strip().lower()
    if original.startswith("bayer") and "bgr8" not in description and original in _ENCODINGS:
        image = cv2.cvtColor(image, _ENCODINGS[original].conversion or 0)
    return _to_8_bits(image)


def _is_cut_off_jpeg(content: bytes) -> bool:
    """OpenCV may paint the missing part of a JPEG grey, and say nothing."""
    if not content.startswith(b"\xff\xd8"):
        return False
    start = 2  # the segments before the picture may hold a whole thumbnail
    while content[start : start + 1] == b"\xff" and content[start + 1 : start + 2] not in (b"\xda", b"\xff"):
        start += 2 + int.from_bytes(content[start + 2 : start + 4], "big")
    return content.find(b"\xff\xd9", start) < 0


def _to_8_bits(image: Array) -> Array:
    """Scale by the range in use, as 16 bits often hold only 10 or 12; a few hot pixels do not count."""
    if image.dtype == np.uint8:
        return image
    blocks = cv2.erode(np.nan_to_num(image[::2, ::2]).astype(np.float32), np.ones((2, 2), np.uint8))
    return cv2.convertScaleAbs(image, alpha=255 / max(float(blocks.max()), 1e-6))

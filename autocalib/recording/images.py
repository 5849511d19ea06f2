"""Images as cameras send them and files hold them, as 8-bit grey. Nothing here imports ROS."""

from __future__ import annotations

import importlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.recording.camera_info import IMAGE_TYPES, Readout, readout_of

__all__ = ["IMAGE_SUFFIXES", "IMAGE_TYPES", "Readout", "decode_image", "read_image", "readout_of"]

MAX_PIXELS, MAX_SIDE = 1 << 27, 1 << 14
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".tif", ".tiff", ".webp")

_MAX_FILE_BYTES = 1 << 30
_FORMATS = ("Jpeg", "Png", "Tiff", "Bmp", "Ppm", "WebP")  # as Pillow names them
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
    kind: str = "u"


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
_ENCODINGS |= {
    f"{bits}{letter}c1": _Encoding(bits // 8, kind=kind)
    for bits, letter, kind in ((8, "s", "i"), (16, "s", "i"), (32, "s", "i"), (32, "f", "f"), (64, "f", "f"))
}
_ENCODINGS["32fc3"] = _Encoding(4, 3, cv2.COLOR_BGR2GRAY, kind="f")
_ENCODINGS |= dict.fromkeys(("yuv422", "uyvy"), _Encoding(channels=2, luma=1))
_ENCODINGS |= dict.fromkeys(("yuv422_yuy2", "yuyv"), _Encoding(channels=2))
_ENCODINGS |= dict.fromkeys(("nv12", "nv21"), _Encoding())  # the first plane is the luma


def decode_image(message: Any, source: str = "image") -> Array:
    """Return a sensor_msgs Image or CompressedImage as (height, width) uint8. Errors name `source`."""
    data = np.frombuffer(message.data, np.uint8)
    if not hasattr(message, "encoding"):
        return _decode_compressed(data, message.format, source)
    encoding = _ENCODINGS.get(message.encoding.lower())
    if encoding is None:
        cure = (
            "Publish mono, rgb(a), bgr(a) or Bayer in 8 or 16 bits, 32FC1, YUV 4:2:2, or a CompressedImage."
        )
        raise InputError(source, f"the encoding '{message.encoding}' is not known", cure)
    height, width = message.height, message.width
    check_size(width, height, source)
    row = width * encoding.channels * encoding.sample_bytes
    step = message.step
    if step < row and len(data) == height * row:  # some drivers give the step in pixels, or not at all
        step = row
    if not height * width or step < row or len(data) < (height - 1) * step + row:
        problem = (
            f"a {width}x{height} {message.encoding} image with step {step} is truncated to {len(data)} bytes"
        )
        raise InputError(source, problem, "Check the camera's driver and its link.")
    sample_type = np.dtype(f"{'>' if message.is_bigendian else '<'}{encoding.kind}{encoding.sample_bytes}")
    strides = (step, encoding.channels * encoding.sample_bytes, encoding.sample_bytes)
    pixels: Array = np.ndarray((height, width, encoding.channels), sample_type, data, strides=strides)
    if encoding.conversion is None:
        pixels = pixels[:, :, encoding.luma]
    pixels = np.ascontiguousarray(pixels, sample_type.newbyteorder("="))
    return _to_8_bits(pixels if encoding.conversion is None else cv2.cvtColor(pixels, encoding.conversion))


def read_image(path: Path) -> Array:
    """Return an image file as (height, width) uint8, as the sensor saw it: EXIF rotation is not applied."""
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise InputError(path, "is larger than 1 GiB", "Check that it is the right file.")
        data = np.frombuffer(path.read_bytes(), np.uint8)
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path.") from error
    return _decode_compressed(data, "", str(path))


def check_size(width: int, height: int, source: str) -> None:
    """Refuse an image beyond the limits."""
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        limits = f"{MAX_SIDE:,} px a side and {MAX_PIXELS // 10**6} megapixels"
        problem = f"the image is too large: {width:,} x {height:,} px, and the limits are {limits}"
        raise InputError(source, problem, "Scale it down, or let the camera bin it.")


def _stated_size(content: bytes) -> tuple[int, int]:
    """Return the size that a file's header gives, or zeros. OpenCV would allocate the image first."""
    for name in _FORMATS:
        # `Image.open` has a limit of its own, and does not tell the size beyond it.
        header = getattr(importlib.import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")
        try:
            width, height = header(io.BytesIO(content)).size
        except Exception:  # noqa: BLE001  a damaged header raises anything, and OpenCV has the last word
            continue
        return width, height
    return 0, 0


def _decode_compressed(data: Array, description: str, source: str) -> Array:
    check_size(*_stated_size(data.tobytes()), source)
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
    check_size(image.shape[1], image.shape[0], source)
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
    """Stretch the range in use: 16 bits often hold only 10, and a thermal image only a few kelvin.

    Single hot or dead pixels do not count, nor do zeros and values that are not finite: they mark no data.
    """
    if image.dtype == np.uint8:
        return image
    is_finite = np.abs(image) < 1e30 if image.dtype.kind == "f" else np.ones(image.shape, bool)
    if not is_finite.any():
        return np.zeros(image.shape, np.uint8)
    # Taken from a typical value, so that single precision keeps a narrow range on a large offset.
    typical = float(image[is_finite][is_finite.sum() // 2])
    values = (np.where(is_finite, image, typical) - typical).astype(np.float32)
    block = np.ones((2, 2), np.uint8)
    darkest, high = cv2.dilate(values[::2, ::2], block), float(cv2.erode(values[::2, ::2], block).max())
    low = float(darkest.min(where=darkest != np.float32(-typical), initial=high))
    if low >= high:
        low, high = float(values.min()), float(values.max())
    stretched = (values.clip(low, high) - low) * np.float32(255 / max(high - low, 1e-30))
    return np.asarray(np.rint(stretched), np.uint8)

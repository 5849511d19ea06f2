"""What a camera saw in one image, and its form on the wire: a sensor_msgs/PointCloud2.

Each message carries its own target names, so any part of a bag can be read without the config.
Nothing here imports ROS: messages are filled and read through their attributes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from autocalib.errors import InputError

FORMAT_VERSION = 1
TOPIC_PREFIX = "calibrate/detections/"

_UINT8, _FLOAT64 = 2, 8  # sensor_msgs/PointField
_NUMBERS = ("u", "v", "x", "y", "z", "sigma", "quality")


@dataclass(frozen=True)
class Detection:
    """The points of one target in one image.

    Attributes:
        target: The target's name in the config.
        pixels: (n, 2) u, v in the full-resolution image, (0, 0) the centre of its first pixel.
        points: (n, 3) the same points in the target's frame, m; zero for a marker or a sphere.
        sigma: (n,) standard deviation of each pixel coordinate from image noise alone, px.
        quality: 0 (barely this target) to 1 (textbook).
    """

    target: str
    pixels: NDArray[np.float64]
    points: NDArray[np.float64]
    sigma: NDArray[np.float64]
    quality: float


def detections_topic(camera: str) -> str:
    """The relative topic of a camera's detections."""
    return TOPIC_PREFIX + camera


def encode(detections: Sequence[Detection], cloud: Any, point_field: Callable[..., Any]) -> None:
    """Fill all of the PointCloud2 `cloud` but its header; `point_field` is the PointField class."""
    names = [detection.target.encode() for detection in detections]
    name_length = max(map(len, names), default=1)
    row = np.dtype([("numbers", "<f8", 7), ("version", "u1"), ("target", f"S{name_length}")])
    rows = np.zeros(sum(len(detection.pixels) for detection in detections), row)
    rows["version"] = FORMAT_VERSION
    start = 0
    for name, found in zip(names, detections, strict=True):
        block = rows[start : start + len(found.pixels)]
        quality = np.full(len(block), found.quality)
        block["numbers"] = np.column_stack([found.pixels, found.points, found.sigma, quality])
        block["target"] = name
        start += len(block)

    layout = [(name, 8 * index, _FLOAT64, 1) for index, name in enumerate(_NUMBERS)]
    layout += [("version", 56, _UINT8, 1), ("target", 57, _UINT8, name_length)]
    cloud.fields = [point_field(name=n, offset=o, datatype=d, count=c) for n, o, d, c in layout]
    cloud.height, cloud.width = 1, len(rows)
    cloud.point_step, cloud.row_step = row.itemsize, rows.nbytes
    cloud.is_bigendian, cloud.is_dense = False, True
    # rclpy takes bytes; rosbags' messages hold, and serialise only, an array.
    as_array = isinstance(cloud.data, np.ndarray)
    cloud.data = rows.view(np.uint8) if as_array else rows.tobytes()


def decode(cloud: Any, source: str = "a detections message") -> list[Detection]:
    """The detections in a PointCloud2 from rclpy or rosbags; none if nothing was seen."""
    fields = {field.name: field for field in cloud.fields}
    names = [*_NUMBERS, "version", "target"]
    missing = [name for name in names if name not in fields]
    if missing:
        problem = f"has no field '{missing[0]}', so it does not hold detections"
        raise InputError(source, problem, "Record the detector's topic under this name.")
    number = ">f8" if cloud.is_bigendian else "<f8"
    formats = [number] * len(_NUMBERS) + ["u1", f"S{fields['target'].count}"]
    offsets = [fields[name].offset for name in names]
    sizes = [8] * len(_NUMBERS) + [1, fields["target"].count]
    # numpy's own test of this overflows, and then reads beyond the message.
    if min(sizes) < 1 or max(map(sum, zip(offsets, sizes, strict=True))) > cloud.point_step:
        raise InputError(source, "a message is damaged (a field lies outside its point)", "Record again.")
    try:
        row = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": cloud.point_step})
        rows = np.frombuffer(bytes(cloud.data), row, cloud.width * cloud.height)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(source, f"a message is damaged ({error})", "Record again.") from error
    if np.any(rows["version"] > FORMAT_VERSION):
        raise InputError(source, f"format version {rows['version'].max()} is not known", "Update autocalib.")
    detections = []
    for name in dict.fromkeys(rows["target"].tolist()):
        own = rows[rows["target"] == name]
        numbers = np.column_stack([own[column] for column in _NUMBERS]).astype(np.float64)
        detections.append(
            Detection(
                name.decode(errors="replace"),
                numbers[:, :2],
                numbers[:, 2:5],
                numbers[:, 5],
                float(numbers[0, 6]),
            )
        )
    return detections

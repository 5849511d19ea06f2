"""A range sensor's messages as points, and the thinned PointCloud2 that a recording keeps of them.

Nothing here imports ROS: messages are filled and read through their attributes.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from autocalib.config import Config
from autocalib.config.sensors import names_rectified
from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.recording.camera_info import (
    IMAGE_TYPES,
    camera_info_from,
    raw_lens,
    readout_of,
    rectified_lens,
)
from autocalib.recording.scans import Scan

CLOUD_TYPES = ("sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/LaserScan", *IMAGE_TYPES)
TOPIC_PREFIX = "calibrate/clouds/"

_FOR_ROOMS, _FOR_BOARDS = 5_000, 30_000  # points; a board is a small part of what a lidar sees
_FLOAT32 = 7  # sensor_msgs/PointField
_FLOATS = {_FLOAT32: "f4", 8: "f8"}
_DEPTH_UNITS = {"16uc1": ("u2", 1e-3), "mono16": ("u2", 1e-3), "32fc1": ("f4", 1.0)}  # REP 118
_NEAREST, _FARTHEST = 0.02, 100.0  # m; drivers mark missing returns with zero or a huge range
_DEPTH_HEADER = struct.Struct("<iff")  # of compressed_depth_image_transport: a format, and A and B


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points (N, 3) in m in the sensor's `frame`, stamped `t` in s."""

    t: float
    points: Array
    frame: str = ""


def clouds_topic(tracker: str) -> str:
    """The relative topic of a tracker's thinned clouds."""
    return TOPIC_PREFIX + tracker


def point_budget(config: Config) -> int:
    """Return how many points of each cloud it takes to find a config's planes."""
    return _FOR_BOARDS if any(map(config.is_patch, config.planes)) else _FOR_ROOMS


def cloud_from(message: Any, most: int, source: str, info: Any = None) -> Cloud:
    """Return at most so many random valid points of a PointCloud2, a LaserScan or a depth image.

    A depth image needs its CameraInfo message `info`. Errors name `source`, the topic.
    """
    stamp = message.header.stamp
    rng = np.random.default_rng([abs(stamp.sec), stamp.nanosec])
    if hasattr(message, "ranges"):
        returns = Scan.from_message(message).points
        points = np.column_stack([returns.real, returns.imag, np.zeros(len(returns))])
    elif hasattr(message, "fields"):
        points = _cloud_points(message, 4 * most, rng, source)
    else:
        points = _depth_points(message, info, most, rng, source)
    with np.errstate(all="ignore"):
        ranges = np.linalg.norm(points, axis=1)
    valid = np.flatnonzero((ranges > _NEAREST) & (ranges < _FARTHEST))
    kept = points[_some(valid, most, rng)].astype(np.float32)
    return Cloud(stamp.sec + stamp.nanosec / 1e9, kept, message.header.frame_id.lstrip("/"))


def encode(points: Array, cloud: Any, point_field: Callable[..., Any]) -> None:
    """Fill all of the PointCloud2 `cloud` but its header; `point_field` is the PointField class."""
    data = np.ascontiguousarray(points, "<f4")
    cloud.fields = [
        point_field(name=n, offset=4 * k, datatype=_FLOAT32, count=1) for k, n in enumerate("xyz")
    ]
    cloud.height, cloud.width, cloud.point_step, cloud.row_step = 1, len(data), 12, data.nbytes
    cloud.is_bigendian, cloud.is_dense = False, True
    cloud.data = data.ravel().view(np.uint8) if isinstance(cloud.data, np.ndarray) else data.tobytes()


def _some(rows: Array, most: int, rng: np.random.Generator) -> Array:
    """Choose at random: a voxel filter would favour the points that noise threw furthest."""
    return rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))


def _cloud_points(cloud: Any, most: int, rng: np.random.Generator, source: str) -> Array:
    fields, data = {field.name: field for field in cloud.fields}, np.frombuffer(cloud.data, np.uint8)
    if not cloud.width * cloud.height:
        return np.zeros((0, 3))
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)
    if len(data) == cloud.height * cloud.width * cloud.point_step:  # some drivers give any row_step
        row_step = cloud.width * cloud.point_step
    axes = []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _FLOATS:
            problem = f"the cloud has no floating-point field '{name}'"
            raise InputError(source, problem, "Publish x, y and z in metres.")
        number = np.dtype((">" if cloud.is_bigendian else "<") + _FLOATS[fields[name].datatype])
        offset = fields[name].offset
        end = (cloud.height - 1) * row_step + cloud.width * cloud.point_step
        if offset + number.itemsize > cloud.point_step or len(data) < end:
            problem = f"a cloud of {cloud.width}x{cloud.height} points does not fit its {len(data)} bytes"
            raise InputError(source, problem, "Check the sensor's driver and its link.")
        axes.append(
            np.ndarray((cloud.height, cloud.width), number, data, offset, (row_step, cloud.point_step))
        )
    cells = np.divmod(_some(np.arange(cloud.height * cloud.width), most, rng), cloud.width)
    return np.column_stack([axis[cells] for axis in axes]).astype(float)


def _depth_points(image: Any, info: Any, most: int, rng: np.random.Generator, source: str) -> Array:
    stated = None if info is None else camera_info_from(info, source)
    lens_of = rectified_lens if names_rectified(source) else raw_lens
    lens = None if stated is None else lens_of(stated, stated.size)
    if stated is None or lens is None:
        problem = "its depth images come without a calibrated CameraInfo"
        raise InputError(
            source, problem, "Name that as the tracker's 'info_topic', or use the driver's cloud."
        )
    depths = _depths(image, source) if hasattr(image, "encoding") else _compressed_depths(image, source)
    readout = readout_of(info, depths.shape[::-1], stated.size, source)
    rows, columns = np.divmod(_some(np.flatnonzero(depths > 0), most, rng), depths.shape[1])
    # Depth counts along the z of the image's own lens, so a rectified one stays rectified.
    rays = lens.unproject((np.column_stack([columns, rows]) + 0.5) * readout.binning - 0.5 + readout.offset)
    with np.errstate(all="ignore"):
        return np.asarray(rays / rays[:, 2:] * depths[rows, columns, None])


def _depths(image: Any, source: str) -> Array:
    """Return a sensor_msgs/Image as depths (height, width) in m."""
    if image.encoding.lower() not in _DEPTH_UNITS:
        problem = f"'{image.encoding}' is no encoding of depth"
        raise InputError(source, problem, "Name the depth topic, with 16UC1 in mm or 32FC1 in m.")
    kind, unit = _DEPTH_UNITS[image.encoding.lower()]
    number, data = np.dtype((">" if image.is_bigendian else "<") + kind), np.frombuffer(image.data, np.uint8)
    row = image.width * number.itemsize
    step = max(image.step, row)
    if not image.height * image.width or len(data) < (image.height - 1) * step + row:
        problem = f"a {image.width}x{image.height} depth image is truncated to {len(data)} bytes"
        raise InputError(source, problem, "Check the camera's driver and its link.")
    stored: Array = np.ndarray((image.height, image.width), number, data, 0, (step, number.itemsize))
    return np.asarray(stored * np.float32(unit))


def _compressed_depths(image: Any, source: str) -> Array:
    """Return a compressedDepth or plain PNG as depths in m. Floats are stored as A / depth + B."""
    import cv2  # slow to import

    from autocalib.recording.images import check_size

    data = bytes(image.data)
    start = data.find(b"\x89PNG", 0, _DEPTH_HEADER.size + 4)
    stored = None
    if start >= 0 and len(data) > start + 24:
        width, height = struct.unpack_from(">II", data, start + 16)
        check_size(width, height, source)
        stored = cv2.imdecode(np.frombuffer(data, np.uint8, offset=start), cv2.IMREAD_UNCHANGED)
    if stored is None or stored.dtype != np.uint16 or stored.ndim != 2:
        problem = f"a '{image.format}' image is no whole 16-bit PNG of depths"
        raise InputError(source, problem, "Name the raw depth topic, or compressedDepth in the format png.")
    if not (start and image.format.lower().startswith("32fc1")):
        return np.asarray(stored * np.float32(1e-3))
    _, a, b = _DEPTH_HEADER.unpack_from(data)
    with np.errstate(all="ignore"):
        return np.where(stored > 0, a / (stored - b), 0.0)

"""Bags of clouds, scans and depth images, and a cluttered room to take them in. Tests use these too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.geometry import Array, invert, transform_from_origin
from autocalib.recording import clouds, detections
from autocalib.recording.bags.bag import standard_types
from autocalib.recording.bags.writer import BagWriter
from autocalib.recording.model import Recording, Stream
from benchmarks.plane_scenes import Scene, cast, true_poses

TYPES = standard_types()
WIDTH, HEIGHT, FOCAL = 160, 120, 115.0
Surface = tuple[Array, tuple[float, float] | None]


def message(kind: str, **fields: Any) -> Any:
    return TYPES.types[kind.replace("/", "/msg/")](**fields)


def header(t: float = 0.0, frame: str = "") -> Any:
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    return message(
        "std_msgs/Header", stamp=message("builtin_interfaces/Time", sec=sec, nanosec=nanosec), frame_id=frame
    )


def _blank_cloud() -> Any:
    sizes = dict.fromkeys(["height", "width", "point_step", "row_step", "is_bigendian", "is_dense"], 0)
    return message("sensor_msgs/PointCloud2", header=header(), fields=[], data=np.zeros(0, np.uint8), **sizes)


def point_cloud(points: Array) -> Any:
    cloud = _blank_cloud()
    clouds.encode(points, cloud, TYPES.types["sensor_msgs/msg/PointField"])
    return cloud


def laser_scan(ranges: Array) -> Any:
    """Return a scan over a whole turn, from −π."""
    step = 2 * np.pi / len(ranges)
    angles = {"angle_min": -np.pi, "angle_max": np.pi - step, "angle_increment": step}
    rest = {"time_increment": 0.0, "scan_time": 0.1, "range_min": 0.05, "range_max": 6.0}
    arrays = {"ranges": ranges.astype(np.float32), "intensities": np.zeros(0, np.float32)}
    return message("sensor_msgs/LaserScan", header=header(), **angles, **rest, **arrays)


def depth_image(depths: Array, encoding: str = "16UC1") -> Any:
    """Return depths (height, width) in m, of which those beyond 6 m are missing."""
    is_valid = depths < 6
    in_mm = np.round(1e3 * np.where(is_valid, depths, 0)).astype("<u2")
    stored = in_mm if encoding == "16UC1" else np.where(is_valid, depths, np.nan).astype("<f4")
    sizes = {"height": len(depths), "width": depths.shape[1], "step": stored[0].nbytes, "is_bigendian": 0}
    return message(
        "sensor_msgs/Image", header=header(), encoding=encoding, data=stored.ravel().view(np.uint8), **sizes
    )


def depth_info() -> Any:
    K = np.array([[FOCAL, 0, (WIDTH - 1) / 2], [0, FOCAL, (HEIGHT - 1) / 2], [0, 0, 1]])
    whole = message(
        "sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False
    )
    matrices = {"d": np.zeros(5), "k": K.ravel(), "r": np.eye(3).ravel(), "p": np.c_[K, np.zeros(3)].ravel()}
    sizes = {"width": WIDTH, "height": HEIGHT, "binning_x": 0, "binning_y": 0}
    return message(
        "sensor_msgs/CameraInfo",
        header=header(),
        distortion_model="plumb_bob",
        roi=whole,
        **sizes,
        **matrices,
    )


def pixel_rays() -> Array:
    """Return the rays (height · width, 3) of `depth_info`'s pixels, with z = 1."""
    v, u = np.indices((HEIGHT, WIDTH)).reshape(2, -1)
    return np.column_stack([(u - (WIDTH - 1) / 2) / FOCAL, (v - (HEIGHT - 1) / 2) / FOCAL, np.ones(len(u))])


def box(T_root_box: Array, size: Sequence[float]) -> list[Surface]:
    """Return the six faces of a box."""
    x, y, z = size
    faces = [
        ((0, 0, z), (0, 0, 0), (x, y)),
        ((0, y, 0), (np.pi / 2, 0, 0), (x, z)),
        ((x, 0, 0), (0, np.pi / 2, 0), (z, y)),
    ]
    return [
        (T_root_box @ transform_from_origin(side * np.array(xyz), rpy), extent)
        for xyz, rpy, extent in faces
        for side in (-0.5, 0.5)
    ]


CLUTTER = [
    *box(transform_from_origin((1.1, 0.3, -0.24), (0, 0, 0.3)), (0.5, 0.6, 0.12)),  # a pallet
    *box(transform_from_origin((1.4, -0.7, 0.1), (0, 0, 0)), (0.3, 0.5, 0.8)),  # a cupboard at the wall
]


def ranges_in_room(scene: Scene, rays: Array, noise: float, rng: np.random.Generator) -> list[Array]:
    """Return for each posture the multiples (N,) of some rays that reach the planes or the `CLUTTER`."""
    q = np.column_stack([series.values for series in scene.recording.positions.values()])
    poses, found = true_poses(scene.world, q, ["sensor", *scene.world.config.planes]), []
    for k, T_root_sensor in enumerate(poses.pop("sensor")):
        surfaces = [*((T[k], None) for T in poses.values()), *CLUTTER]
        ranges, _ = cast(rays, [(invert(T_root_sensor) @ T, size) for T, size in surfaces])
        found.append(ranges + rng.normal(0, noise, len(rays)))
    return found


def write_bag(
    folder: Path, recording: Recording, topics: Mapping[str, Sequence[Any]], *, rests: bool = True
) -> Path:
    """Write a recording's joints and pixels, and for each topic one message a sample.

    Each sample lasts 2 s. With `rests` that time is marked, and else the stamps count.
    """
    with BagWriter(folder) as bag:

        def write(topic: str, content: Any, t: float) -> None:
            if hasattr(content, "header"):
                content.header.stamp = header(t).stamp
            bag.add_topic(topic, content.__msgtype__)
            bag.write(topic, TYPES.serialize_cdr(content, content.__msgtype__), round(t * 1e9))

        write("/robot_description", message("std_msgs/String", data=recording.robot_description), 99.0)
        for sample, label in enumerate(recording.samples or ()):
            start = 100.0 + 2 * sample
            for t in start + np.arange(0, 2, 0.1):
                for topic, content in _readings(recording, sample).items():
                    write(topic, content, t)
            for topic, contents in topics.items():
                write(topic, contents[sample], start + 1.03)
            if rests:
                bag.mark_rest(label, round(start * 1e9), round((start + 1.95) * 1e9))
    return folder


def _readings(recording: Recording, sample: int) -> dict[str, Any]:
    messages = {}
    if recording.positions:
        position, none = np.array([own.values[sample] for own in recording.positions.values()]), np.zeros(0)
        state = {"name": list(recording.positions), "position": position, "velocity": none, "effort": none}
        messages["/joint_states"] = message("sensor_msgs/JointState", header=header(), **state)
    if series := recording.streams.get(Stream("pixels", "camera", "board")):
        rows, cloud = series.values[series.t == sample], _blank_cloud()
        seen = detections.Detection("board", rows[:, :2], rows[:, 2:], np.ones(len(rows)), 1.0)
        detections.encode([seen], cloud, TYPES.types["sensor_msgs/msg/PointField"])
        messages["/" + detections.detections_topic("camera")] = cloud
    return messages


def lidar_bag(folder: Path, scene: Scene, *, rests: bool = True) -> Path:
    """Write a `lidar_and_camera` scene that has whole clouds."""
    series = scene.recording.streams[Stream("points", "sensor", "face")]
    sweeps = [point_cloud(series.values[series.t == sample]) for sample in np.unique(series.t)]
    return write_bag(folder, scene.recording, {"/points": sweeps}, rests=rests)


def depth_bag(folder: Path, scene: Scene, seed: int, noise: float = 0.002, *, rests: bool = True) -> Path:
    """Write the depth images of a `hand_sensor` scene, with clutter in its room."""
    depths = ranges_in_room(scene, pixel_rays(), noise, np.random.default_rng(seed))
    images = [depth_image(own.reshape(HEIGHT, WIDTH)) for own in depths]
    topics = {"/depth/image_raw": images, "/depth/camera_info": [depth_info()] * len(images)}
    return write_bag(folder, scene.recording, topics, rests=rests)

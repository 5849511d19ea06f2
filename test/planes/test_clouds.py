"""Clouds, scans and depth images as drivers send them."""

import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest

from autocalib.errors import InputError
from autocalib.recording.clouds import cloud_from
from benchmarks.plane_bags import (
    HEIGHT,
    WIDTH,
    depth_image,
    depth_info,
    header,
    laser_scan,
    message,
    pixel_rays,
    point_cloud,
)

DEPTHS = np.random.default_rng(0).uniform(0.5, 3, (HEIGHT, WIDTH)).round(3)
DEPTHS[:10] = np.inf
EXPECTED = (pixel_rays() * DEPTHS.reshape(-1, 1))[10 * WIDTH :]


def points_of(content, info=None, most=10**6, topic="/depth/image_raw"):
    return cloud_from(content, most, topic, info).points


def organised(points, number, *, padding=0):
    """Two rows of points with an intensity first, and z before x."""
    rows = np.zeros(len(points), [("intensity", "u2"), ("z", number), ("x", number), ("y", number)])
    rows["x"], rows["y"], rows["z"] = points.T
    kind = 7 if rows.dtype["x"].itemsize == 4 else 8
    fields = [
        message(
            "sensor_msgs/PointField", name=name, offset=rows.dtype.fields[name][1], datatype=kind, count=1
        )
        for name in "xyz"
    ]
    data = np.pad(rows.view(np.uint8).reshape(2, -1), ((0, 0), (0, padding)))
    sizes = {"height": 2, "width": len(points) // 2, "point_step": rows.itemsize, "row_step": data.shape[1]}
    return replace(
        point_cloud(points), fields=fields, data=data.ravel(), is_bigendian=number[0] == ">", **sizes
    )


def compressed(stored, description, prefix=b""):
    data = np.frombuffer(prefix + cv2.imencode(".png", stored.astype(np.uint16))[1].tobytes(), np.uint8)
    return message("sensor_msgs/CompressedImage", header=header(), format=description, data=data)


@pytest.mark.parametrize(("number", "padding"), [("<f4", 0), (">f4", 6), ("<f8", 3)])
def test_any_layout_of_a_cloud_gives_its_valid_points(number, padding):
    points = np.array([[1, 2, 3], [np.nan] * 3, [0, 0, 0], [4, 5, 6], [np.inf, 0, 1], [7, 8, 9]])
    assert points_of(organised(points, number, padding=padding)).tolist() == points[[0, 3, 5]].tolist()


def test_a_large_cloud_is_thinned_evenly_and_an_empty_one_is_empty():
    points = np.column_stack([np.linspace(1, 2, 100_000)] * 3)
    kept = points_of(point_cloud(points), most=2000)
    assert (len(kept), kept.mean()) == (2000, pytest.approx(1.5, abs=0.03))
    assert len(points_of(point_cloud(points[:0]))) == 0


def test_a_scan_lies_in_its_frames_xy_plane():
    points = points_of(laser_scan(np.array([1.0, 2.0, np.inf, 0.0])))
    np.testing.assert_allclose(points, [[-1, 0, 0], [0, -2, 0]], atol=1e-6)


@pytest.mark.parametrize(
    "image",
    [
        depth_image(DEPTHS),
        depth_image(DEPTHS, "32FC1"),
        compressed(np.round(1e3 * np.nan_to_num(DEPTHS, posinf=0)), "16UC1; compressedDepth png", bytes(12)),
        compressed(
            np.where(DEPTHS < 6, np.round(10100 / DEPTHS - 1009), 0),
            "32FC1; compressedDepth",
            struct.pack("<iff", 0, 10100, -1009),
        ),
    ],
    ids=["mm", "m", "png of mm", "png of inverse depth"],
)
def test_each_encoding_of_depth_gives_the_same_points(image):
    np.testing.assert_allclose(points_of(image, depth_info()), EXPECTED, atol=1e-3)


def test_raw_depth_goes_through_the_distortion_and_rectified_depth_does_not():
    info = replace(depth_info(), d=np.array([0.1, -0.05, 0, 0, 0]))
    rectified, raw = (
        points_of(depth_image(DEPTHS), info, topic=f"/depth/{name}") for name in ("image_rect", "image_raw")
    )
    np.testing.assert_allclose(rectified, EXPECTED, atol=1e-5)
    pixels = cv2.projectPoints(raw.astype(float), np.zeros(3), np.zeros(3), info.k.reshape(3, 3), info.d)[0][
        :, 0
    ]
    np.testing.assert_allclose(pixels[:, ::-1], np.argwhere(DEPTHS < 6), atol=1e-3)


@pytest.mark.parametrize(
    ("content", "info", "words"),
    [
        (depth_image(DEPTHS), None, "CameraInfo"),
        (depth_image(DEPTHS[:60]), depth_info(), "160x60"),
        (replace(depth_image(DEPTHS), encoding="rgb8"), depth_info(), "no encoding of depth"),
        (replace(depth_image(DEPTHS), data=np.zeros(9, np.uint8)), depth_info(), "truncated"),
        (
            replace(compressed(DEPTHS[20:], "16UC1; compressedDepth rvl"), data=np.zeros(99, np.uint8)),
            depth_info(),
            "PNG",
        ),
        (replace(point_cloud(EXPECTED), fields=[]), None, "field 'x'"),
        (replace(point_cloud(EXPECTED), width=10**6), None, "does not fit"),
    ],
)
def test_what_is_no_cloud_is_refused(content, info, words):
    with pytest.raises(InputError, match=f"/depth/image_raw.*{words}"):
        points_of(content, info)

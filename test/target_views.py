"""Pictures of flat targets in known poses, through OpenCV's pinhole camera."""

import cv2
import numpy as np
import pytest

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.detection.view import View
from autocalib.geometry import transform_from_origin
from autocalib.lenses import Lens

SIZE = (640, 480)
INTRINSICS = {"fx": 600.0, "fy": 600.0, "cx": 319.5, "cy": 239.5}
VIEW = View(Lens.from_terms("pinhole", SIZE, INTRINSICS))
K = np.array([[600, 0, 319.5], [0, 600, 239.5], [0, 0, 1]])
KEYS = {
    "marker": {"radius": 0.02},
    "checkerboard": {"corners": (7, 4), "square_size": 0.03},
    "charuco": {"squares": (7, 4), "square_size": 0.04, "tag_size": 0.028, "dictionary": "4x4_50"},
    "aprilgrid": {"tags": (4, 3), "tag_size": 0.05},
    "circles": {"circles": (4, 7), "spacing": 0.025, "asymmetric": True},
    "aruco": {"tag_size": 0.08, "dictionary": "5x5_100", "id": 7},
    "apriltag": {"tag_size": 0.08, "id": 3},
    "sphere": {"radius": 0.04},
}


def skip_unless_supported(kind):
    if "tag_size" in KEYS[kind] and not hasattr(cv2, "aruco"):
        pytest.skip("this OpenCV has no aruco module")


def target(kind, **keys):
    skip_unless_supported(kind)
    return Target.model_validate({"type": kind, "frame": "free", **KEYS[kind], **keys})


def facing(xyz=(0, 0, 0.55), spin=0.0, tilt=(0.3, -0.25)):
    """T_camera_target of a target that faces the camera, upright when `spin` is zero."""
    return transform_from_origin(xyz, (np.pi + tilt[0], tilt[1], 0)) @ transform_from_origin(
        (0, 0, 0), (0, 0, spin)
    )


def project(T_camera_target, points):
    points = np.column_stack([points[:, :2], np.zeros(len(points))])
    rotation = cv2.Rodrigues(T_camera_target[:3, :3])[0]
    return cv2.projectPoints(points, rotation, T_camera_target[:3, 3], K, np.zeros(4))[0].reshape(-1, 2)


def picture(*placed, blur=0.8, seed=0):
    """Each of `placed` is a Target, or (texture, pixels per metre), and its T_camera_target."""
    fine = 2
    canvas = np.full((SIZE[1] * fine, SIZE[0] * fine), 130, np.uint8)
    finer = np.array([[fine, 0, (fine - 1) / 2], [0, fine, (fine - 1) / 2], [0, 0, 1]]) @ K
    for thing, T in placed:
        scale = fine * K[0, 0] / T[2, 3]
        texture, scale = (patterns.draw(thing, scale), scale) if isinstance(thing, Target) else thing
        height, width = texture.shape
        to_plane = np.array([[1, 0, (1 - width) / 2], [0, -1, (height - 1) / 2], [0, 0, scale]])
        warp = finer @ T[:3, [0, 1, 3]] @ to_plane
        cv2.warpPerspective(texture, warp, canvas.shape[::-1], canvas, borderMode=cv2.BORDER_TRANSPARENT)
    image = cv2.resize(canvas, SIZE, interpolation=cv2.INTER_AREA).astype(np.float32)
    noise = np.random.default_rng(seed).standard_normal(image.shape, np.float32)
    return np.rint(25 + 0.7 * cv2.GaussianBlur(image, (0, 0), blur) + 2 * noise).astype(np.uint8)


def fisheye_project(T_camera_target, points):
    points = points[:, :2] @ T_camera_target[:3, :2].T + T_camera_target[:3, 3]
    lens = np.array([[190, 0, 319.5], [0, 190, 239.5], [0, 0, 1]])
    return cv2.fisheye.projectPoints(points[None], np.zeros(3), np.zeros(3), lens, np.zeros(4))[0][0]


def fisheye_picture(thing, T_camera_target):
    """A Target through an equidistant lens of f = 190 px."""
    scale = 600 / np.linalg.norm(T_camera_target[:3, 3])
    texture = cv2.GaussianBlur(patterns.draw(thing, scale), (0, 0), 1)
    v, u = (np.mgrid[: 2 * SIZE[1], : 2 * SIZE[0]].astype("f4") - 0.5) / 2
    offset = ((u - 319.5) + 1j * (v - 239.5)) / 190
    across = np.sinc(abs(offset) / np.pi) * offset
    rays = np.array([across.real, across.imag, np.cos(abs(offset))])
    x, y, w = np.tensordot(np.linalg.inv(T_camera_target[:3, [0, 1, 3]]), rays, 1)
    middle = (np.array(texture.shape[::-1]) - 1) / 2
    maps = [
        np.where(w > 0, middle[axis] + scale * own / w, -9).astype("f4") for axis, own in enumerate((x, -y))
    ]
    fine = cv2.remap(texture, *maps, cv2.INTER_LINEAR, borderValue=128)
    return cv2.GaussianBlur(cv2.resize(fine, SIZE, interpolation=cv2.INTER_AREA), (0, 0), 0.7)

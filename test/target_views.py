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

"""All target types, by the name that a config gives them."""

from __future__ import annotations

from autocalib.targets.aprilgrid import AprilGrid
from autocalib.targets.charuco import Charuco
from autocalib.targets.checkerboard import Checkerboard
from autocalib.targets.circles import Circles
from autocalib.targets.marker import Marker
from autocalib.targets.plane import Plane
from autocalib.targets.sphere import Sphere
from autocalib.targets.tag import AprilTag, Aruco
from autocalib.targets.target_type import TargetType
from autocalib.targets.unprinted import Body, Field, Landmarks, ListedBoard

TARGET_TYPES: dict[str, TargetType] = {
    "marker": Marker(),
    "sphere": Sphere(),
    "checkerboard": Checkerboard(),
    "charuco": Charuco(),
    "aprilgrid": AprilGrid(),
    "circles": Circles(),
    "aruco": Aruco(),
    "apriltag": AprilTag(),
    "board": ListedBoard(),
    "body": Body(),
    "plane": Plane(),
    "field": Field(),
    "landmarks": Landmarks(),
}

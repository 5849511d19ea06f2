"""Drafting the cameras, trackers and IMUs."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from autocalib.errors import suggest
from autocalib.lenses import LENS_MODELS
from autocalib.scaffold.guessing import short_names
from autocalib.scaffold.outline import Outline
from autocalib.scaffold.survey import SeenSensor, words

TRACKER = "tracker"

_BARE_LINK = "rig"


def add_cameras_or_tracker(outline: Outline) -> None:
    """Add the cameras; with none, the tracker; with neither, a camera for the user to fill in."""
    survey = outline.survey
    if survey.trackers and not survey.cameras:
        keys = {"frame": survey.robot.root if survey.robot else _BARE_LINK, "xyz": [0, 0, 0], "topics": {}}
        outline.mount("trackers", TRACKER, {**keys, "estimate": ["pose", "time_offset"]})
        return
    cameras = survey.cameras or [SeenSensor("")]
    names = short_names([outline.relative(camera.topic) or camera.frame for camera in cameras], "camera")
    for camera, name in zip(cameras, names, strict=True):
        _add_camera(outline, camera, camera.name or name)


def add_imus(outline: Outline, joints: Collection[str]) -> None:
    """Add the IMUs that some of `joints` move: no other's pose can be found."""
    robot, imus = outline.survey.robot, outline.survey.imus
    for imu, wanted in zip(imus, short_names([imu.frame for imu in imus], "imu"), strict=True):
        link = outline.survey.link_of(imu.frame)
        if robot and link and any(joint.name in joints for joint in robot.joints_to(link)):
            keys = {"frame": imu.frame, "topic": outline.relative(imu.topic) or "imu/data_raw"}
            estimate = ["pose", "gyro_bias", "gravity", "time_offset"]
            name = outline.mount("imus", wanted, {**keys, "estimate": estimate})
            if not imu.topic:
                outline.doubt("imus", name, "topic", what="Is this the sensor_msgs/Imu topic?")


def _add_camera(outline: Outline, camera: SeenSensor, name: str) -> None:
    has_robot = outline.survey.robot is not None
    keys = _place(outline, camera)
    keys["topic"] = outline.relative(camera.topic) or f"{name}/image_raw"
    if camera.info is None and camera.size:
        keys["size"] = list(camera.size)
    # A lens fitted to rectified images would replace the one that rectifies them.
    is_rectified = "rect" in words(camera.topic)
    keys["estimate"] = [] if is_rectified else _lens_terms(camera)
    if has_robot:
        keys["estimate"] += ["pose", "time_offset"]
    elif outline.links:  # without a robot, the first camera is the rig's frame
        keys["estimate"] += ["pose"]
    name = outline.mount("cameras", name, keys)
    if "xyz" in keys:
        outline.doubt("cameras", name, what="Say where its optical frame (z forward, x right) is.")
    if not camera.topic:
        outline.doubt("cameras", name, "topic", what="Is this the image topic, with camera_info beside it?")
    elif is_rectified and camera.info is not None and camera.info.D.any():
        outline.doubt("cameras", name, "topic", what="This image is rectified: name the raw one.")


def _lens_terms(camera: SeenSensor) -> list[str]:
    if camera.info is not None and camera.info.distortion_model == "rational_polynomial":
        # Its denominator can undo its numerator, so a robot's few views cannot determine both.
        return list(LENS_MODELS["plumb_bob"].terms)
    return ["intrinsics"]


def _place(outline: Outline, camera: SeenSensor) -> dict[str, Any]:
    robot = outline.survey.robot
    if robot is None:
        return {"frame": _BARE_LINK}
    for frame in (camera.frame, camera.frame.rpartition("/")[2]):  # also without a frame prefix
        if outline.survey.link_of(frame):
            return {"frame": frame}
    question = f"Which link carries the camera {camera.topic}".strip() + "?"
    while (link := outline.ask(question, robot.root)) and link not in robot.links:
        question = f"'{link}' is not a link. {suggest(link, robot.links)}"
    return {"frame": link or robot.root, "xyz": [0, 0, 0], "rpy": [0, 0, 0]}

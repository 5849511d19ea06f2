"""Drafting the cameras, trackers and IMUs."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from autocalib.errors import suggest
from autocalib.lenses import LENS_MODELS
from autocalib.model.attachment import are_rigid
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
        link = outline.link_of(imu.frame)
        if robot and link and any(joint.name in joints for joint in robot.joints_to(link)):
            keys = {"frame": imu.frame, "topic": outline.relative(imu.topic) or "imu/data_raw"}
            estimate = ["pose", "gyro_bias", "gravity", "time_offset"]
            name = outline.mount("imus", wanted, {**keys, "estimate": estimate})
            if not imu.topic:
                outline.doubt("imus", name, "topic", what="Is this the sensor_msgs/Imu topic?")


def _add_camera(outline: Outline, camera: SeenSensor, name: str) -> None:
    has_robot = outline.survey.robot is not None
    keys, is_guess = _place(outline, camera, name)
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
    if is_guess:
        outline.doubt("cameras", name, "carried_by", what="Is the camera on this link? --camera says so.")
    if not camera.topic:
        outline.doubt("cameras", name, "topic", what="Is this the image topic, with camera_info beside it?")
    elif is_rectified and camera.info is not None and camera.info.D.any():
        outline.doubt("cameras", name, "topic", what="This image is rectified: name the raw one.")


def _lens_terms(camera: SeenSensor) -> list[str]:
    if camera.info is not None and camera.info.distortion_model == "rational_polynomial":
        # Its denominator can undo its numerator, so a robot's few views cannot determine both.
        return list(LENS_MODELS["plumb_bob"].terms)
    return ["intrinsics"]


def _place(outline: Outline, camera: SeenSensor, name: str) -> tuple[dict[str, Any], bool]:
    """Return the keys that say where a camera is, and whether they are a guess."""
    robot, frame = outline.survey.robot, camera.frame or f"{name}_optical_frame"
    if robot is None:
        return {"frame": _BARE_LINK}, False
    if link := outline.link_of(frame):
        if outline.camera_link and not are_rigid(robot, link, outline.camera_link):
            outline.doubt("cameras", what=f"TF has {frame} on {link}, not on {outline.camera_link}.")
        return {"frame": link if frame == outline.survey.frame_prefix + link else frame}, False
    question, link = (
        f"Which link carries the camera {camera.topic}".strip() + "?",
        outline.camera_link or None,
    )
    while link is None or link not in robot.links:
        if link is not None:
            question = f"'{link}' is not a link. {suggest(link, robot.links)}"
        if (link := outline.ask(question, robot.root)) is None:
            return {"frame": frame, "carried_by": robot.root}, True
    return {"frame": frame, "carried_by": link}, False

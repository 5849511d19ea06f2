"""From a survey to a short, commented config."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from autocalib.config import parse_config
from autocalib.errors import InputError, suggest
from autocalib.files.commented import format_commented
from autocalib.scaffold.joints import add_controllers, add_joints, joints_between
from autocalib.scaffold.outline import Outline
from autocalib.scaffold.sensors import add_cameras_or_tracker, add_imus
from autocalib.scaffold.targets import add_targets
from autocalib.share import share_path
from autocalib.targets import TARGET_TYPES

_COMMENTS = {
    "cameras": "What 'estimate' lists is calibrated; the rest stays fixed. Lenses start from CameraInfo.",
    "targets": "A run first looks where on its link each one is, unless xyz (m) and rpy (rad) say so.",
    "joints": "'auto' estimates every error term as far as the data support it; [offset] is quicker.",
    "controllers": "Motion stays above the robot's base and near its start. Add walls under motion.keep_out.",
    "motion": "A board fills much of the image, so short sweeps do.",
}
_MOTION_FOR_BOARDS = {"views": 2}


def draft_config(outline: Outline, path: Path, urdf: Path | None = None, targets: Sequence[str] = ()) -> str:
    """Fill in the outline, and return it as the text of a config at `path`.

    `urdf` is the robot's file, if it has one, and `targets` are lines that `parse_target` reads.
    """
    survey, robot = outline.survey, outline.survey.robot
    if urdf is not None:
        outline.content["robot"] = os.path.relpath(urdf.resolve(), path.resolve().parent)
    elif robot and (topic := outline.relative(survey.description_topic)) != "robot_description":
        outline.content["description_topic"] = topic
    elif not robot and survey.joint_topics:
        cure = "Give the robot's URDF or xacro file as well, or start robot_state_publisher."
        raise InputError(survey.source, "has joint states, but no robot_description", cure)
    if robot and outline.camera_link and outline.camera_link not in robot.links:
        raise InputError(
            "--camera", f"'{outline.camera_link}' is not a link", suggest(outline.camera_link, robot.links)
        )
    if survey.frame_prefix:
        outline.content["frame_prefix"] = survey.frame_prefix
    add_cameras_or_tracker(outline)
    add_targets(outline, targets)
    if robot and (joints := joints_between(outline, robot)):
        add_imus(outline, joints)
        add_joints(outline, robot, joints)
        if survey.needs_controllers:
            add_controllers(outline, robot, joints)
            if all(
                TARGET_TYPES[own["type"]].detector and not TARGET_TYPES[own["type"]].is_point
                for own in outline.content.get("targets", {}).values()
            ):
                outline.content["motion"] = dict(_MOTION_FOR_BOARDS)

    sections = ("xacro_args", "cameras", "imus", "trackers", "targets", "joints", "controllers", "motion")
    content = {key: value for key, value in outline.content.items() if key not in sections}
    content |= {key: outline.content[key] for key in sections if key in outline.content}
    parse_config(content, path)
    comments: dict[tuple[str, ...], str] = {(key,): text for key, text in _COMMENTS.items()}
    comments |= {key: f"CHECK: {text}" for key, text in outline.doubts.items()}
    schema = f"# yaml-language-server: $schema={share_path('config', 'schema.json').resolve().as_uri()}\n"
    return schema + format_commented(
        content, comments, [f"Written by 'autocalib init' from {survey.source}."]
    )

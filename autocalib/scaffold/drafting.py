"""From a survey to a short, commented config."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.files.commented import format_commented
from autocalib.scaffold.joints import add_controllers, add_joints, joints_between
from autocalib.scaffold.outline import Outline
from autocalib.scaffold.sensors import add_cameras_or_tracker, add_imus
from autocalib.scaffold.targets import add_targets
from autocalib.share import share_path

_COMMENTS = {
    "cameras": "What 'estimate' lists is calibrated; the rest stays fixed. Lenses start from CameraInfo.",
    "targets": "xyz (m) and rpy (rad) are first guesses. A print ('autocalib target') faces its own +z.",
    "joints": "'auto' keeps the error terms that help on held-out postures; [offset] is quicker.",
    "controllers": "Motion keeps clear of the URDF's shapes. Add tables and walls under motion.keep_out.",
}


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
    add_cameras_or_tracker(outline)
    add_targets(outline, targets)
    if robot and (joints := joints_between(outline, robot)):
        add_imus(outline, joints)
        add_joints(outline, robot, joints)
        if survey.needs_controllers:
            add_controllers(outline, robot, joints)

    sections = ("xacro_args", "cameras", "imus", "trackers", "targets", "joints", "controllers")
    content = {key: value for key, value in outline.content.items() if key not in sections}
    content |= {key: outline.content[key] for key in sections if key in outline.content}
    parse_config(content, path)
    comments: dict[tuple[str, ...], str] = {(key,): text for key, text in _COMMENTS.items()}
    comments |= {key: f"CHECK: {text}" for key, text in outline.doubts.items()}
    schema = f"# yaml-language-server: $schema={share_path('config', 'schema.json').resolve().as_uri()}\n"
    return schema + format_commented(
        content, comments, [f"Written by 'autocalib init' from {survey.source}."]
    )

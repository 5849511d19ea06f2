"""Frames and topics that the config gets wrong. Preflight asks the same of the running robot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding
from autocalib.model.attachment import StaticTransforms, are_rigid, lineage
from autocalib.model.parameters import POSE_VALUES
from autocalib.model.rig import Rig
from autocalib.recording.model import CameraInfo

CORRECTED_TOPIC = "joint_states_corrected"

_OTHER_AXES = np.pi / 3  # no mount is off by this much, and a body frame is twice as far from an optical one


def check(evidence: Evidence) -> Iterator[Finding]:
    rig, recording = evidence.rig, evidence.recording
    yield from frame_findings(rig, recording.camera_info, recording.static_transforms)
    for name, camera in rig.config.cameras.items():
        turn = np.linalg.norm(
            evidence.solution.fit.values.shared[rig.parameters.columns(name, POSE_VALUES[3:])]
        )
        if _is_its_link(rig, name) and "optical" not in camera.frame and turn > _OTHER_AXES:
            yield Finding(
                code="frame_not_optical",
                severity="warn",
                problem=f"The fit turns {camera.frame} by {np.degrees(turn):.0f}°: it was no optical frame.",
                cure=f"Name the optical frame in {name}'s 'frame', or give 'rpy' to leave the link alone.",
                subjects=(name,),
                figures={"angle": float(turn)},
            )
    for topic in (topic for topic in rig.config.joint_topics if topic.endswith(CORRECTED_TOPIC)):
        yield Finding(
            code="joints_already_corrected",
            severity="warn",
            problem=f"{topic} holds corrected joint states, whose correction would be counted twice.",
            cure="Name the driver's own topic in 'joint_topics'.",
        )


def frame_findings(
    rig: Rig, camera_info: Mapping[str, CameraInfo], transforms: StaticTransforms
) -> Iterator[Finding]:
    """Yield a finding for each camera that is its link, although its images are stamped with
    another frame.
    """
    config, robot = rig.config, rig.robot
    for name, info in camera_info.items():
        if name not in config.cameras or not info.frame or not _is_its_link(rig, name):
            continue
        frame, stamped = (
            config.cameras[name].frame,
            lineage(info.frame, robot, transforms, config.frame_prefix).link,
        )
        # Some drivers stamp images with the camera's body frame, above the optical one.
        if stamped is not None and frame in robot.subtree(stamped) and are_rigid(robot, frame, stamped):
            continue
        is_wrong = stamped is not None or ("optical" in info.frame and "optical" not in frame)
        yield Finding(
            code="image_frame",
            severity="warn" if is_wrong else "note",
            problem=f"The images of {name} are in the frame {info.frame}, but the config says {frame}.",
            cure="Name the optical frame, with 'carried_by' if TF lacks it, and check for swapped cameras.",
            subjects=(name,),
        )


def _is_its_link(rig: Rig, camera: str) -> bool:
    """Whether the calibration would move a link of the URDF to the camera's optical pose."""
    own = rig.config.cameras[camera]
    return not (own.has_guess or own.carried_by) and own.frame in rig.robot.joint_above

"""A result as files for a robot's own packages: a launch file and a xacro snippet. Each returns notes."""

from __future__ import annotations

import re
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from autocalib.errors import InputError
from autocalib.files.text import write_text
from autocalib.geometry import Array, xyz_xyzw_from_transform
from autocalib.result import Result
from autocalib.results.frames import FRAME_SUFFIX, driver_mounts
from autocalib.robot.editing import origin_element
from autocalib.robot.urdf import parse_urdf

_POSE_FLAGS = ("--x", "--y", "--z", "--qx", "--qy", "--qz", "--qw")
_LAUNCH = '''"""Calibrated frames, written by 'autocalib export launch'."""

from launch import LaunchDescription
from launch_ros.actions import Node

TRANSFORMS = {{
{entries}}}


def generate_launch_description():
    return LaunchDescription(
        [
            Node(package="tf2_ros", executable="static_transform_publisher", name=name, arguments=arguments)
            for name, arguments in TRANSFORMS.items()
        ]
    )
'''


def export_launch(result: Result, path: Path) -> list[str]:
    """Write static transforms that go with the original URDF: no child has another publisher in it."""
    if not result.frames:
        raise InputError("the result", "has no frames", "Export another format.")
    prefix, links = result.config.frame_prefix, result.robot.links
    mounts = driver_mounts(result.rig, result.frames)
    joined = {name: mount for name, mount in mounts.items() if mount.link.removeprefix(prefix) not in links}
    entries = ""
    for name, frame in (result.frames | joined).items():
        child = frame.link if name in joined else prefix + name + FRAME_SUFFIX
        arguments = [
            *_pose_arguments(frame.T_parent_frame),
            "--frame-id",
            prefix + frame.parent,
            "--child-frame-id",
            child,
        ]
        node = "calibrated_" + re.sub(r"\W", "_", name)
        entries += f"    {node!r}: {arguments!r},\n"
    write_text(path, _LAUNCH.format(entries=entries))
    notes = [
        f"It joins {mount.link} to the robot: let nothing else do so, calibrated.urdf included."
        for mount in joined.values()
    ]
    if any(
        p.of_joint and result.parameters[p.name].value
        for p in result.rig.parameters.items
        if p.name in result.parameters
    ):
        notes.append("The joints' corrections are not in it, and its poses were fitted together with them.")
    return notes


def export_xacro(result: Result, path: Path) -> list[str]:
    """Write the links that the calibration adds, and each origin that it changes as a block property."""
    before, after = result.robot, parse_urdf(result.urdf)
    lines, changed = [], []
    for name, joint in after.joints.items():
        origin = origin_element(joint.T_parent_joint)
        if name not in before.joints:
            parent, child = quoteattr(joint.parent), quoteattr(joint.child)
            lines += [f"<link name={child}/>", f'<joint name={quoteattr(name)} type="fixed">']
            lines += [f"  <parent link={parent}/>", f"  <child link={child}/>", f"  {origin}", "</joint>"]
        elif not np.array_equal(joint.T_parent_joint, before.joints[name].T_parent_joint):
            changed.append(re.sub(r"\W", "_", name) + "_origin")
            lines.append(f'<xacro:property name="{changed[-1]}">{origin}</xacro:property>')
    if not lines:
        raise InputError("the result", "changes nothing in the URDF", "Export another format.")
    body = "".join(f"  {line}\n" for line in lines)
    heading = (
        "<?xml version=\"1.0\"?>\n<!-- Written by 'autocalib export xacro'. Use it with xacro:include. -->\n"
    )
    write_text(path, f'{heading}<robot xmlns:xacro="http://www.ros.org/wiki/xacro">\n{body}</robot>\n')
    usage = 'In each changed joint, replace <origin> with its block, as in <xacro:insert_block name="{}"/>.'
    return [usage.format(name) for name in changed[:1]]


def _pose_arguments(T: Array) -> list[str]:
    numbers = (f"{value:.9f}" for value in xyz_xyzw_from_transform(T))
    return [word for pair in zip(_POSE_FLAGS, numbers, strict=True) for word in pair]

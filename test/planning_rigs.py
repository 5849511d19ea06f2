"""Robots and configs for the planner's tests."""

import copy
from pathlib import Path

import numpy as np

from autocalib.config import parse_config
from autocalib.files.yaml_io import read_yaml
from autocalib.planning import Planner
from autocalib.robot.description import robot_for
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path

HUMANOID = share_path("config", "humanoid_quick.yaml")
_CONTENT = read_yaml(HUMANOID)
HUMANOID_ROBOT = robot_for(parse_config(_CONTENT, HUMANOID))
HOME = dict.fromkeys(HUMANOID_ROBOT.actuated, 0.0)
CAMERA = {"model": "pinhole", "size": [640, 480], "intrinsics": {"fx": 525, "fy": 525}}
BOARD = {"type": "checkerboard", "corners": [6, 5], "square_size": 0.025, "estimate": "pose"}


def arm(side, *angles):
    return {f"{side}_arm_{i}": angle for i, angle in enumerate(angles, 1)}


LEFT = arm("left", 1.82, 0.67, 0.8, 0.59, 2.11, -0.62, -2.67)
RIGHT = arm("right", 0.57, 0.04, -0.42, 1.01, 2.11, 0.52, -1.45)
TAUGHT = [{"positions": LEFT}, {"positions": RIGHT}]


def humanoid_content(**motion):
    return {**copy.deepcopy(_CONTENT), "motion": {"imu_duration": 0, **motion}}


def humanoid(start=HOME, **motion):
    return Planner(parse_config(humanoid_content(**motion), HUMANOID), HUMANOID_ROBOT, start)


def link(name, geometry=None, xyz="0 0 0"):
    shape = f'<collision><origin xyz="{xyz}"/><geometry>{geometry}</geometry></collision>' if geometry else ""
    return f'<link name="{name}">{shape}</link>'


def joint(name, kind, parent, child, *, xyz="0 0 0", axis="0 0 1", limits=(-3, 3), velocity=2, extra=""):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}"/><axis xyz="{axis}"/>'
        f'<limit lower="{limits[0]}" upper="{limits[1]}" velocity="{velocity}" effort="10"/>{extra}</joint>'
    )


def urdf(*parts):
    return f'<robot name="test">{"".join(parts)}</robot>'


def crane(tip='<sphere radius="0.01"/>', turn="continuous", *more):
    """A small tip, 1 m from a turning mast, that a slide lifts."""
    return urdf(
        link("base", '<box size="0.1 0.1 0.1"/>'),
        link("mast"),
        link("tip", tip),
        joint("turn", turn, "base", "mast"),
        joint("lift", "prismatic", "mast", "tip", xyz="1 0 0", limits=(0, 0.5)),
        *more,
    )


UR_LIKE = ("pan", "lift", "elbow", "wrist_1", "wrist_2", "wrist_3")


def six_axis_arm():
    """An arm with a UR's layout, made of rods and balls."""

    def rod(name, length, radius, z):
        origin = f'<origin xyz="{-length / 2} 0 {z}" rpy="0 1.5708 0"/>'
        shape = f'<geometry><cylinder radius="{radius}" length="{length}"/></geometry>'
        return f'<link name="{name}"><collision>{origin}{shape}</collision></link>'

    def hinge(name, parent, child, xyz, rpy="0 0 0"):
        text = joint(name, "revolute", parent, child, xyz=xyz, limits=(-6.28, 6.28), velocity=3)
        return text.replace("<origin", f'<origin rpy="{rpy}"')

    ball = '<sphere radius="0.035"/>'
    return urdf(
        link("base", '<cylinder radius="0.07" length="0.08"/>', "0 0 0.04"),
        link("shoulder", '<sphere radius="0.05"/>'),
        rod("upper_arm", 0.43, 0.04, 0.125),
        rod("forearm", 0.4, 0.03, 0.027),
        link("wrist_a", ball),
        link("wrist_b", ball),
        link("flange", ball, "0 0 -0.035"),
        hinge("pan", "base", "shoulder", "0 0 0.127", f"0 0 {np.pi}"),
        hinge("lift", "shoulder", "upper_arm", "0 0 0", f"{np.pi / 2} 0 0"),
        hinge("elbow", "upper_arm", "forearm", "-0.43 0 0"),
        hinge("wrist_1", "forearm", "wrist_a", "-0.4 0 0.122"),
        hinge("wrist_2", "wrist_a", "wrist_b", "0 -0.084 0", f"{np.pi / 2} 0 0"),
        hinge("wrist_3", "wrist_b", "flange", "0 0.11 0", f"{-np.pi / 2} 0 0"),
    )


def arm_planner(camera, board, start, **motion):
    content = {
        "cameras": {"eye": camera},
        "targets": {"board": board},
        "joints": {"*": {"estimate": "offset"}},
    }
    return planner_for(six_axis_arm(), start, content=content, **motion)


def planner_for(text, start=None, folder=Path(), controlled=None, content=None, **motion):
    robot = parse_urdf(text, folder / "robot.urdf")
    config = parse_config({"version": 1, **(content or {}), "motion": motion}, folder / "config.yaml")
    return Planner(
        config, robot, {**dict.fromkeys(robot.actuated, 0.0), **(start or {})}, controlled=controlled
    )


def peak(segments, joint_name=None):
    """The highest speed and acceleration of one joint, or of any."""
    speeds, accelerations = [], []
    for segment in segments:
        velocities = segment.velocities[:, segment.joints.index(joint_name) if joint_name else slice(None)]
        speeds.append(np.abs(velocities).max())
        accelerations.append(np.abs(np.diff(velocities, axis=0).T / np.diff(segment.times)).max())
    return max(speeds), max(accelerations)

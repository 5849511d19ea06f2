"""Reading, kinematics, torque and editing, with Pinocchio as the oracle."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from autocalib.config import parse_config
from autocalib.geometry import GRAVITY, transform_from_origin
from autocalib.model.chain import Chain
from autocalib.model.rig import build_rig
from autocalib.model.trajectories import random_postures
from autocalib.robot.description import load_robot
from autocalib.robot.editing import edit_urdf
from autocalib.robot.kinematics import gravity_efforts, link_poses
from autocalib.robot.urdf import parse_urdf

pin = pytest.importorskip("pinocchio")

REAL = ["baxter", "nao_v50", "panda", "pr2", "ur5"]


def random_tree(seed):
    """Return a URDF with every joint type, and each mimic's (driver, multiplier, offset), drivers first."""
    rng = np.random.default_rng(seed)

    def triple(scale):
        return " ".join(map(str, rng.uniform(-scale, scale, 3)))

    def origin():
        return rng.choice(
            ["", f'<origin xyz="{triple(1)}"/>', *[f'<origin rpy="{triple(3)}" xyz="{triple(1)}"/>'] * 4]
        )

    parts, movable, mimics = ['<link name="l0"/>'], [], {}
    for index in range(1, 14):
        kind, mimic = rng.choice(["revolute", "continuous", "prismatic", "fixed"]), ""
        if kind != "fixed":
            if movable and rng.random() < 0.3:
                driver, multiplier, offset = mimics[f"j{index}"] = rng.choice(movable), *rng.normal(size=2)
                mimic = f'<mimic joint="{driver}" multiplier="{multiplier}" offset="{offset}"/>'
            movable.append(f"j{index}")
        inertia = '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
        axis = f'<axis xyz="{triple(2)}"/>' * (rng.random() < 0.8)
        inertial = f'<inertial>{origin()}<mass value="{rng.random()}"/>{inertia}</inertial>'
        parts.append(f'<link name="l{index}">{inertial}</link>')
        parts.append(
            f'<joint name="j{index}" type="{kind}"><parent link="l{rng.integers(max(index - 3, 0), index)}"/>'
            f'<child link="l{index}"/>{origin()}{axis}{mimic}'
            '<limit lower="-9" upper="9" effort="1" velocity="1"/></joint>'
        )
    return f'<robot name="tree">{"".join(rng.permutation(parts))}</robot>', mimics


def oracle(urdf, positions):
    """Return Pinocchio's link poses and gravity efforts, given every movable joint's position."""
    model = pin.buildModelFromXML(urdf)
    model.gravity.linear = np.array([0, 0, -GRAVITY])
    data, q = model.createData(), pin.neutral(model)
    joints = list(zip(model.names, model.joints, strict=True))[1:]
    for name, joint in joints:
        value = positions[name]
        q[joint.idx_q : joint.idx_q + joint.nq] = [np.cos(value), np.sin(value)] if joint.nq == 2 else value
    pin.framesForwardKinematics(model, data, q)
    frames = zip(model.frames, data.oMf, strict=True)
    poses = {frame.name: T.homogeneous for frame, T in frames if frame.type == pin.FrameType.BODY}
    torque = pin.computeGeneralizedGravity(model, data, q)
    return poses, {name: torque[joint.idx_v] for name, joint in joints}


def assert_agrees(robot, mimics):
    rng = np.random.default_rng(0)
    batch = {name: rng.uniform(-2, 2, 3) for name in robot.actuated}
    poses, efforts = link_poses(robot, batch), gravity_efforts(robot, batch)
    for index in range(3):
        positions = {name: values[index] for name, values in batch.items()}
        for name, (driver, multiplier, offset) in mimics.items():
            positions[name] = multiplier * positions[driver] + offset
        expected_poses, expected_efforts = oracle(robot.urdf, positions)
        assert (poses.keys(), efforts.keys()) == (expected_poses.keys(), expected_efforts.keys())
        assert_allclose(
            [poses[name][index] for name in poses], [expected_poses[n] for n in poses], atol=1e-10
        )
        assert_allclose(
            [efforts[n][index] for n in efforts], [expected_efforts[n] for n in efforts], atol=1e-8
        )


@pytest.mark.parametrize("seed", range(8))
def test_the_solvers_chain_agrees_for_any_axes(seed):
    robot = parse_urdf(re.sub("<mimic[^>]*>", "", random_tree(seed)[0]))
    camera = {"frame": robot.root, "size": [64, 48], "estimate": ["intrinsics"]}
    rig = build_rig(parse_config({"version": 1, "cameras": {"eye": camera}}), robot)
    postures = random_postures(rig, 4)
    for index in range(4):
        poses, _ = oracle(robot.urdf, {name: q[index] for name, q in postures.readings.items()})
        for a, b in (("l13", "l9"), ("l0", "l12")):
            posed = Chain.between(rig, postures, a, b).pose(
                rig.parameters.initial, np.zeros((4, 0)), postures.t
            )
            assert_allclose(posed.T_sensor_target[index], np.linalg.inv(poses[a]) @ poses[b], atol=1e-10)


def mimics_in(urdf):
    from xml.dom import minidom

    return {
        tag.parentNode.getAttribute("name"): (
            tag.getAttribute("joint"),
            float(tag.getAttribute("multiplier") or 1),
            float(tag.getAttribute("offset") or 0),
        )
        for tag in minidom.parseString(urdf).getElementsByTagName("mimic")
    }


@pytest.mark.parametrize("seed", range(12))
def test_generated_trees(seed):
    urdf, mimics = random_tree(seed)
    assert_agrees(parse_urdf(urdf), mimics)


@pytest.mark.parametrize("name", REAL)
def test_real_robots(shared, name):
    robot = load_robot(shared / f"data/urdfs/{name}.urdf")
    assert_agrees(robot, mimics_in(robot.urdf))


def test_a_real_xacro_with_includes_and_arguments(shared):
    path = shared / "data/urdfs/ur_description/urdf/ur.urdf.xacro"
    robot = load_robot(path, {"name": "ur", "ur_type": "ur5e"})
    assert_allclose(robot.joints["elbow_joint"].T_parent_joint[0, 3], -0.425)  # UR5e's published a2
    assert_agrees(robot, {})


def assert_edits_reload(robot):
    rng = np.random.default_rng(1)
    pitches = [np.pi / 2, -np.pi / 2, *rng.uniform(-1.5, 1.5, len(robot.joints))]
    origins = {
        name: transform_from_origin(rng.normal(size=3), [rng.uniform(-3, 3), pitch, rng.uniform(-3, 3)])
        for name, pitch in zip(robot.joints, pitches, strict=False)
    }
    leaf = list(robot.joints.values())[-1].child
    T_leaf_new = transform_from_origin([0.1, 0.2, 0.3], [2, -1, 3])
    edited = edit_urdf(robot, origins, {"new<&>": (leaf, T_leaf_new)})
    poses, _ = oracle(edited, dict.fromkeys(robot.joints, 0.0))
    for name, joint in robot.joints.items():
        assert_allclose(poses[joint.child], poses[joint.parent] @ origins[name], atol=1e-9)
    assert_allclose(poses["new<&>"], poses[leaf] @ T_leaf_new, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_edited_trees_reload(seed):
    assert_edits_reload(parse_urdf(random_tree(seed)[0]))


@pytest.mark.parametrize("name", REAL)
def test_edited_real_robots_reload(shared, name):
    assert_edits_reload(load_robot(shared / f"data/urdfs/{name}.urdf"))

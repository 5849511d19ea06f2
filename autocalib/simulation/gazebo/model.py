"""The world file for Gazebo 11. Gazebo itself converts the URDF; springs, sensors and prints are added."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as ET
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, rpy_from_rotation, transform_from_origin
from autocalib.robot.editing import edit_urdf
from autocalib.robot.model import Robot
from autocalib.robot.shapes import read_shapes
from autocalib.simulation.gazebo.installation import Installation
from autocalib.simulation.gazebo.optics import Optics, optics_for
from autocalib.simulation.gazebo.scenery import Tree, print_visual, room, shape_visual
from autocalib.simulation.noise import Noise
from autocalib.simulation.world import TrueRobot

PHYSICS_STEP = 0.002  # s
RELAXATION = 0.01  # s; a joint's damping over its stiffness

_RIGID = 1e7  # N·m/rad
# A Gazebo camera looks along x, with z up.
_T_OPTICAL_CAMERA = transform_from_origin([0, 0, 0], [math.pi / 2, -math.pi / 2, 0])


@dataclass(frozen=True)
class WorldFile:
    """What a world file holds, in the order of the plugin's messages. `links` are the rigid bodies."""

    links: tuple[str, ...]
    imus: tuple[str, ...]
    cameras: Mapping[str, Optics]


def write_model(gazebo: Installation, world: TrueRobot, noise: Noise, folder: Path) -> WorldFile:
    """Write robot.world, its textures and the plugin's list of parts into `folder`."""
    check_fit_for_gazebo(world)
    config, robot = world.config, world.built
    model = _convert(gazebo, world, folder)
    links = {link.attrib["name"]: link for link in model.findall("link")}
    for joint in model.findall("joint"):
        if joint.attrib["name"] in robot.actuated:
            _make_spring(joint, world.values[f"{joint.attrib['name']}.compliance"])

    def attach(link: str, T_link_item: Array, tag: str, content: Tree) -> None:
        body, T_body_link = body_of(robot, link)
        _add(links[body], {tag: {"pose": _pose(T_body_link @ T_link_item), **content}})

    for index, shape in enumerate(read_shapes(robot)):
        attach(shape.link, shape.T_link_shape, "visual", shape_visual(f"shape_{index}", shape))
    for index, (name, target) in enumerate(config.targets.items()):
        if target.is_detectable:
            attach(*world.mount(name), "visual", print_visual(f"target_{index}", target, folder))
    cameras = {name: optics_for(world.lens(name), name) for name in config.cameras}
    for name, optics in cameras.items():
        link, T_link_optical = world.mount(name)
        attach(link, T_link_optical @ _T_OPTICAL_CAMERA, "sensor", _camera(name, optics))
    for name in config.imus:
        attach(*world.mount(name), "sensor", _imu(name, world, noise))

    gravity = next((world.vector(f"{imu}.gravity_") for imu in config.imus), config.gravity)
    sdf = Element("sdf", version="1.7")
    _add(sdf, {"world": {"@name": "default", "gravity": gravity, **_physics(), **room()}})
    sdf[0].append(model)
    ET.ElementTree(sdf).write(folder / "robot.world", encoding="utf-8", xml_declaration=True)
    listed = {"joint": robot.actuated, "link": links, "imu": config.imus}
    parts = [f"{kind} {name}" for kind, names in listed.items() for name in names]
    for name, optics in cameras.items():
        parts.append("camera {fx} {fy} {cx} {cy} {name}".format(**optics.intrinsics, name=name))
    (folder / "lockstep.txt").write_text("\n".join(parts), encoding="utf-8")
    return WorldFile(tuple(links), tuple(config.imus), cameras)


def check_fit_for_gazebo(world: TrueRobot) -> None:
    """Refuse a robot that the model would not do justice to."""
    config, robot = world.config, world.robot
    problems = [
        f"'{name}' is not on a link" for name in config.mounted if world.mount(name)[0] not in robot.links
    ]
    problems += [
        f"'{name}' is neither a camera nor an IMU"
        for name in config.sensors.keys() - {*config.cameras, *config.imus}
    ]
    problems += [f"'{name}' is levelled by a target" for name, imu in config.imus.items() if imu.level]
    masses = dict.fromkeys(robot.links, 0.0)
    for link in robot.links.values():
        masses[body_of(robot, link.name)[0]] += link.mass
    for joint in robot.joints.values():
        if joint.mimic or joint.type not in ("fixed", "revolute", "continuous"):
            problems.append(f"'{joint.name}' is a {'mimic' if joint.mimic else joint.type} joint")
        elif joint.is_movable and not masses[joint.child]:
            problems.append(f"the link '{joint.child}' has no mass")
    if not (robot.actuated and config.cameras):
        problems.append("it lacks a camera or a joint that moves")
    if robot.root == "world":
        problems.append("its root link is called 'world', as Gazebo's own is")
    if problems:
        problem = f"cannot be run in Gazebo, as {problems[0]}"
        raise InputError(config.path, problem, "Use the built-in simulator.")


def body_of(robot: Robot, link: str) -> tuple[str, Array]:
    """Return the link that Gazebo merges this one into, across fixed joints, and T_body_link."""
    T_body_link = np.eye(4)
    while link != robot.root and not (joint := robot.joint_above[link]).is_movable:
        link, T_body_link = joint.parent, joint.T_parent_joint @ T_body_link
    return link, T_body_link


def _convert(gazebo: Installation, world: TrueRobot, folder: Path) -> Element:
    """Return the bare mechanism as Gazebo reads it from the URDF, bolted to the world."""
    robot = world.robot
    origins = {name: joint.T_parent_joint for name, joint in world.built.joints.items()}
    urdf = ET.fromstring(edit_urdf(robot, origins, {}))
    for parent, wanted in ((urdf, ("link", "joint")), *((link, ("inertial",)) for link in urdf.iter("link"))):
        parent[:] = [child for child in parent if child.tag in wanted]
    root = next(link for link in urdf.findall("link") if link.attrib["name"] == robot.root)
    if not robot.links[robot.root].mass:  # Gazebo drops a link without mass, and all that it carries
        inertia = {f"@i{axes}": float(axes[0] == axes[1]) for axes in ("xx", "yy", "zz", "xy", "xz", "yz")}
        root[:] = []
        _add(root, {"inertial": {"mass": {"@value": 1.0}, "inertia": inertia}})
    ET.ElementTree(urdf).write(folder / "robot.urdf", encoding="utf-8", xml_declaration=True)
    gazebo.run('HOME="$PWD" gz sdf --print robot.urdf >robot.sdf', folder, "read the URDF")
    model = ET.parse(folder / "robot.sdf").findall("model")[0]
    model.set("name", "robot")
    _add(model, {"joint": {"@name": "__bolt", "@type": "fixed", "parent": "world", "child": robot.root}})
    _add(model, {"allow_auto_disable": 0})
    return model


def _make_spring(joint: Element, compliance: float) -> None:
    """Hang the child on its motor by a damped spring. The limits go: they are the motor's."""
    stiffness = 1 / max(compliance, 1 / _RIGID)
    axis = joint.findall("axis")[0]
    for parent, tags in ((axis, ("limit", "dynamics")), (joint, ("physics",))):
        parent[:] = [child for child in parent if child.tag not in tags]
    _add(axis, {"dynamics": {"spring_stiffness": stiffness, "damping": RELAXATION * stiffness}})
    _add(joint, {"physics": {"provide_feedback": 1, "ode": {"implicit_spring_damper": 1}}})


def _physics() -> Tree:
    # The iterative solver leaves joints slack by more than the calibration's accuracy.
    ode = {"solver": {"type": "world"}, "constraints": {"cfm": 0.0, "erp": 0.2}}
    return {
        "physics": {"@type": "ode", "max_step_size": PHYSICS_STEP, "real_time_update_rate": 0, "ode": ode}
    }


def _camera(name: str, optics: Optics) -> Tree:
    width, height = optics.canvas
    camera = {
        "horizontal_fov": 2 * math.atan(width / 2 / optics.intrinsics["fx"]),
        "image": {"width": width, "height": height, "format": "R8G8B8"},
        "clip": {"near": 0.02, "far": 30.0},
        "lens": {"type": "gnomonical", "scale_to_hfov": 1, "intrinsics": optics.intrinsics},
        **({"distortion": optics.distortion} if optics.distortion else {}),
    }
    return {"@name": name, "@type": "camera", "always_on": 0, "update_rate": 1, "camera": camera}


def _imu(name: str, world: TrueRobot, noise: Noise) -> Tree:
    def errors(bias: str, sigma: float) -> Tree:
        means = {axis: world.values[f"{name}.{bias}_{axis}"] for axis in "xyz"}
        return {
            axis: {"noise": {"@type": "gaussian", "mean": m, "stddev": sigma}} for axis, m in means.items()
        }

    imu = {
        "angular_velocity": errors("gyro_bias", noise.gyro),
        "linear_acceleration": errors("accel_bias", noise.accel),
    }
    return {"@name": name, "@type": "imu", "always_on": 0, "update_rate": 1, "imu": imu}


def _pose(T: Array) -> Array:
    return np.concatenate([T[:3, 3], rpy_from_rotation(T[:3, :3])])


def _add(parent: Element, tree: Tree) -> None:
    """Append a tree as XML: a key with @ is an attribute, and a list repeats its tag."""
    for tag, value in tree.items():
        if tag.startswith("@"):
            parent.set(tag[1:], _text(value))
            continue
        for item in value if isinstance(value, list) else [value]:
            child = SubElement(parent, tag)
            if isinstance(item, Mapping):
                _add(child, item)
            else:
                child.text = _text(item)


def _text(value: Any) -> str:
    return value if isinstance(value, str) else " ".join(f"{number:.12g}" for number in np.ravel(value))

"""Reading URDF."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, transform_from_origin, transform_from_xyz_xyzw
from autocalib.robot.model import MOVABLE, Joint, Link, Mimic, Robot
from autocalib.robot.xml import Element, parse_xml

JOINT_TYPES = (*MOVABLE, "fixed", "floating", "planar")
MAX_JOINTS = 2000
MAX_CHAIN = 250  # joints from the root to one link
QUATERNION = "quat_xyzw"

_GEOMETRY = {
    "origin": ("xyz", "rpy", QUATERNION),
    "axis": ("xyz",),
    "mimic": ("joint", "multiplier", "offset"),
}
_LARGEST = 1e9  # beyond any robot, and its square is still finite


def parse_urdf(text: str, source: Path = Path("robot_description")) -> Robot:
    """Build the tree from a URDF's text; errors name `source`."""
    root = parse_xml(text, source)
    if root.tag != "robot":
        raise InputError(source, f"the top element is <{root.tag}>", "Give a URDF, whose top is <robot>.")
    if (count := len(root.all("joint"))) > MAX_JOINTS:
        problem = f"has {count:,} joints, and the limit is {MAX_JOINTS:,}"
        raise InputError(source, problem, "Leave out the parts that carry no sensor or target.")
    _check_version(root, source)
    links = {name: _link(name, element, source) for name, element in _by_name(root, "link", source).items()}
    joints = {
        name: _joint(name, element, source) for name, element in _by_name(root, "joint", source).items()
    }
    root_link, ordered = _sort_tree(links, joints, source)
    resolved = {joint.name: replace(joint, mimic=_final_driver(joint, joints, source)) for joint in ordered}
    return Robot(root.attributes.get("name", "robot"), root_link, links, resolved, text, source)


def numbers(element: Element | None, attribute: str, default: tuple[float, ...], source: Path) -> Array:
    """Return an attribute's numbers, as many as `default` has."""
    if element is None or not element.attributes.get(attribute, "").strip():
        return np.array(default, float)
    text = element.attributes[attribute]
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.array([])
    is_finite = element.tag not in ("limit", "safety_controller")
    if len(values) != len(default) or np.isnan(values).any() or (is_finite and abs(values).max() > _LARGEST):
        raise InputError(
            source,
            f'line {element.line}: <{element.tag} {attribute}="{text}"> is not {len(default)} number(s)',
            "Write them with decimal points, parted by spaces.",
        )
    return values


def origin(element: Element, source: Path) -> Array:
    """Return the transform that an element's <origin> gives."""
    tag = element.first("origin")
    xyz = numbers(tag, "xyz", (0, 0, 0), source)
    if tag is None or QUATERNION not in tag.attributes:
        return transform_from_origin(xyz, numbers(tag, "rpy", (0, 0, 0), source))
    if "rpy" in tag.attributes:
        raise InputError(source, f"line {tag.line}: <origin> has both rpy and {QUATERNION}", "Remove one.")
    xyzw = numbers(tag, QUATERNION, (0, 0, 0, 1), source)
    if np.linalg.norm(xyzw) < 1e-6:
        raise InputError(source, f"line {tag.line}: {QUATERNION} is zero", "No rotation is '0 0 0 1'.")
    return transform_from_xyz_xyzw(np.concatenate([xyz, xyzw]))


def _check_version(root: Element, source: Path) -> None:
    """Refuse a quaternion that the running robot ignores, as urdfdom does before URDF 1.1."""
    if root.attributes.get("version", "1.0").strip() not in ("1", "1.0"):
        return
    parts = [part for link in root.all("link") for part in link.children]
    for tag in (tag for owner in (*root.all("joint"), *parts) for tag in owner.all("origin")):
        if QUATERNION in tag.attributes:
            problem = f"line {tag.line}: {QUATERNION} counts only from URDF 1.1 on, and ROS ignores it here"
            raise InputError(source, problem, 'Write <robot version="1.1">, or give the rotation as rpy.')


def _check_attributes(joint: Element, source: Path) -> None:
    """Refuse numbers that are meant to place a joint, under a name that URDF does not have."""
    for tag in (child for child in joint.children if child.tag in _GEOMETRY):
        for name, value in tag.attributes.items():
            is_numbers = re.fullmatch(r"[-+.,\deE\s]+", value) and re.search("[1-9]", value)
            if is_numbers and name not in _GEOMETRY[tag.tag]:
                problem = f"line {tag.line}: URDF has no <{tag.tag} {name}=...>, so ROS ignores it"
                raise InputError(source, problem, f"Remove or rename it. {suggest(name, _GEOMETRY[tag.tag])}")


def _by_name(root: Element, tag: str, source: Path) -> dict[str, Element]:
    named: dict[str, Element] = {}
    for element in root.all(tag):
        name = element.attributes.get("name", "")
        if not name or name in named:
            problem = f"line {element.line}: the {tag} name '{name}' is empty or used twice"
            raise InputError(source, problem, f"Give each {tag} its own name.")
        named[name] = element
    return named


def _link(name: str, element: Element, source: Path) -> Link:
    inertial = element.first("inertial")
    if inertial is None:
        return Link(name)
    mass = numbers(inertial.first("mass"), "value", (0,), source)[0]
    return Link(name, float(mass), origin(inertial, source)[:3, 3])


def _joint(name: str, element: Element, source: Path) -> Joint:
    def number(tag: str, attribute: str, default: float) -> float:
        return float(numbers(element.first(tag), attribute, (default,), source)[0])

    def reference(tag: str, attribute: str) -> str:
        child = element.first(tag)
        if child is None or attribute not in child.attributes:
            raise InputError(source, f"joint '{name}' has no <{tag} {attribute}=...>", "Add it.")
        return child.attributes[attribute]

    _check_attributes(element, source)
    kind = element.attributes.get("type", "")
    if kind not in JOINT_TYPES:
        raise InputError(source, f"joint '{name}' has the type '{kind}'", suggest(kind, JOINT_TYPES))
    parent, child = reference("parent", "link"), reference("child", "link")
    joint = Joint(name, kind, parent, child, origin(element, source), np.array([1.0, 0, 0]))
    if not joint.is_movable:
        return joint
    axis = numbers(element.first("axis"), "xyz", (1, 0, 0), source)
    if np.linalg.norm(axis) < 1e-12:
        raise InputError(source, f"joint '{name}' has a zero axis", "Give it a direction.")
    is_limited = kind != "continuous" and element.first("limit") is not None
    soft = (
        number("safety_controller", "soft_lower_limit", -np.inf),
        number("safety_controller", "soft_upper_limit", np.inf),
    )
    mimic = None
    if element.first("mimic") is not None:
        mimic = Mimic(
            reference("mimic", "joint"), number("mimic", "multiplier", 1), number("mimic", "offset", 0)
        )
    return replace(
        joint,
        axis=axis / np.linalg.norm(axis),
        lower=number("limit", "lower", 0) if is_limited else -np.inf,
        upper=number("limit", "upper", 0) if is_limited else np.inf,
        soft_limits=soft if is_limited and soft[0] < soft[1] else (-np.inf, np.inf),
        max_velocity=number("limit", "velocity", 0) or np.inf,
        max_effort=number("limit", "effort", 0) or np.inf,
        mimic=mimic,
    )


def _sort_tree(links: dict[str, Link], joints: dict[str, Joint], source: Path) -> tuple[str, list[Joint]]:
    below: dict[str, list[Joint]] = {name: [] for name in links}
    children: set[str] = set()
    for joint in joints.values():
        for link in (joint.parent, joint.child):
            if link not in links:
                problem = f"joint '{joint.name}' names the unknown link '{link}'"
                raise InputError(source, problem, suggest(link, links))
        if joint.child in children:
            raise InputError(source, f"link '{joint.child}' has two parents", "Remove one of its joints.")
        children.add(joint.child)
        below[joint.parent].append(joint)
    roots = [name for name in links if name not in children]
    if len(roots) != 1:
        problem = f"has {len(roots)} root links ({', '.join(roots[:5])})"
        raise InputError(source, problem, "Join all links into one tree.")
    ordered, waiting = [], below[roots[0]][::-1]
    depth = {roots[0]: 0}
    while waiting:
        joint = waiting.pop()
        depth[joint.child] = depth[joint.parent] + 1
        if depth[joint.child] > MAX_CHAIN:
            problem = f"link '{joint.child}' hangs on a chain of over {MAX_CHAIN} joints, which is the limit"
            raise InputError(source, problem, "Merge fixed joints, or leave out what carries no sensor.")
        ordered.append(joint)
        waiting += below[joint.child][::-1]
    for name in sorted(joints.keys() - {joint.name for joint in ordered}):
        raise InputError(source, f"joint '{name}' is on a loop", "Join all links into one tree.")
    return roots[0], ordered


def _final_driver(joint: Joint, joints: dict[str, Joint], source: Path) -> Mimic | None:
    mimic, seen = joint.mimic, {joint.name}
    while mimic is not None:
        if mimic.driver not in joints or mimic.driver in seen:
            problem = f"joint '{joint.name}' mimics '{mimic.driver}', which is unknown or mimics it in turn"
            raise InputError(source, problem, suggest(mimic.driver, joints.keys() - seen))
        seen.add(mimic.driver)
        outer = joints[mimic.driver].mimic
        if outer is None:
            break
        scale = mimic.multiplier
        mimic = Mimic(outer.driver, scale * outer.multiplier, scale * outer.offset + mimic.offset)
    return mimic

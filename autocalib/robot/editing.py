"""Changing a URDF's origins and adding frames, leaving every other byte alone."""

from __future__ import annotations

import re
from collections.abc import Mapping
from html import escape

import numpy as np

from autocalib.geometry import Array, quaternion_from_rotation, rpy_from_rotation
from autocalib.robot.model import Robot
from autocalib.robot.xml import Element, parse_xml

_OPENING_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


def edit_urdf(robot: Robot, origins: Mapping[str, Array], frames: Mapping[str, tuple[str, Array]]) -> str:
    """Return the URDF with new `origins` (joint → T_parent_joint) and `frames` (link → parent, pose in it).

    A frame that the URDF already has is moved rather than added.
    """
    data = robot.urdf.encode()
    root = parse_xml(robot.urdf, robot.source)
    newline = "\r\n" if "\r\n" in robot.urdf else "\n"
    elements = {element.attributes["name"]: element for element in root.all("joint")}
    edits = [
        _set_origin(data, elements[name], robot.joints[name].T_parent_joint, T) for name, T in origins.items()
    ]
    added = ""
    for link, (parent, T_parent_link) in frames.items():
        above = robot.joint_above.get(link)
        if above is not None and (above.parent, above.type) == (parent, "fixed"):
            edits.append(_set_origin(data, elements[above.name], above.T_parent_joint, T_parent_link))
            continue
        name = f"{link}_joint" if above is None else above.name
        while above is None and name in elements:
            name += "_"
        joint = (
            f'<joint name="{escape(name)}" type="fixed"><parent link="{escape(parent)}"/>'
            f'<child link="{escape(link)}"/>{origin_element(T_parent_link)}</joint>'
        )
        if above is not None:
            edits.append((elements[name].start, _tag_end(data, elements[name].end), joint.encode()))
        else:
            added += f'  <link name="{escape(link)}"/>{newline}  {joint}{newline}'
    edits.append((root.end, root.end, added.encode()))
    for start, end, replacement in sorted(edits, reverse=True):
        data = data[:start] + replacement + data[end:]
    # The text is stored as UTF-8, whatever the input declared.
    return re.sub(r"""\A(\s*<\?xml[^>]*encoding\s*=\s*["'])(?!(?i:utf-8))[^"']*""", r"\1utf-8", data.decode())


def origin_element(T: Array) -> str:
    """Return the <origin> of a transform."""
    xyz, rpy = _origin_text(T)
    return f'<origin xyz="{xyz}" rpy="{rpy}"/>'


def _origin_text(T: Array) -> tuple[str, str]:
    return _text(T[:3, 3]), _text(rpy_from_rotation(T[:3, :3]))


def _text(values: Array) -> str:
    return " ".join(np.format_float_positional(round(value, 12) + 0.0, trim="-") for value in values)


def _tag_end(data: bytes, start: int) -> int:
    match = _OPENING_TAG.match(data, start)
    return match.end() if match else start


def _set_origin(data: bytes, joint: Element, T_old: Array, T_new: Array) -> tuple[int, int, bytes]:
    xyz, rpy = _origin_text(T_new)
    origin = joint.first("origin")
    if np.allclose(T_old, T_new, rtol=0, atol=1e-13):
        return joint.start, joint.start, b""
    if origin is None:
        after_opening = _tag_end(data, joint.start)
        return after_opening, after_opening, origin_element(T_new).encode()
    end = _tag_end(data, origin.start)
    tag = data[origin.start : end].decode()
    rotation = "rpy", rpy
    if "quat_xyzw" in origin.attributes:  # urdfdom refuses an origin with both
        rotation = "quat_xyzw", _text(quaternion_from_rotation(T_new[:3, :3]))
    for attribute, text, part in ((*rotation, np.s_[:3, :3]), ("xyz", xyz, np.s_[:3, 3])):
        if np.allclose(T_old[part], T_new[part], rtol=0, atol=1e-13):
            continue
        tag, count = re.subn(
            rf"""(\s{attribute}\s*=\s*)(["']).*?\2""", rf"\g<1>\g<2>{text}\g<2>", tag, flags=re.DOTALL
        )
        if not count:
            tag = tag.replace("<origin", f'<origin {attribute}="{text}"', 1)
    return origin.start, end, tag.encode()

"""Checking a recording's joints against the robot: their spelling, their units and their sources."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.errors import InputError
from autocalib.finding import listed
from autocalib.recording.model import Recording, Series
from autocalib.recording.publishers import alternates
from autocalib.robot.model import Joint, Robot

_TURN = 2 * math.pi + 0.5  # no encoder's zero puts a limited joint further out than this


def conform(recording: Recording, robot: Robot, wheels: Container[str] = ()) -> Recording:
    """Spell the joints as the URDF does, and refuse positions in degrees or millimetres."""
    recording = replace(
        recording,
        positions=_respell(recording.positions, robot),
        efforts=_respell(recording.efforts, robot),
    )
    largest = {
        robot.joints[name]: float(np.abs(series.values).max())
        for name, series in recording.positions.items()
        if name in robot.joints and robot.joints[name].is_movable
    }
    suspects = [joint for joint, value in largest.items() if _is_far_past_limits(joint, value)]
    turning = [joint for joint in largest if not joint.is_prismatic and joint.name not in wheels]
    if recording.samples is not None and len(turning) > 1:
        # Without limits to go by: postures are not taken many turns apart on every joint.
        wound_up = [joint for joint in turning if 2 * _TURN < largest[joint] <= 360]
        suspects += wound_up if len(wound_up) > 0.7 * len(turning) else []
    for joint in suspects:
        unit, short = ("millimetres", "mm") if joint.is_prismatic else ("degrees", "deg")
        problem = f"joint '{joint.name}' reaches {largest[joint]:.4g}, which looks like {unit}"
        cure = f"Use m and rad, or name the unit in joints.csv's header: '{joint.name} [{short}]'."
        raise InputError(recording.source, problem, cure)
    return recording


def without_contested(recording: Recording, config: Config, robot: Robot) -> Recording:
    """Refuse a joint with two publishers if it moves a sensor or target; else leave it out, with a note."""
    contested = list(recording.contested)
    if recording.samples is None:
        contested += [name for name, own in recording.positions.items() if alternates(own.t, own.values)]
    if not contested:
        return recording
    needed = _carrying_joints(recording, config, robot)
    problem = "jump back and forth, as when two publishers send one joint"
    if harmful := [name for name in contested if name in needed]:
        cure = (
            "Stop the second publisher (see 'ros2 topic info -v'), or correct 'joint_topics'. Record again."
        )
        raise InputError(recording.source, f"the readings of {listed(harmful)} {problem}", cure)
    return replace(
        recording,
        positions={name: own for name, own in recording.positions.items() if name not in contested},
        notes=(*recording.notes, f"The readings of {listed(contested)} {problem}, and were left out."),
    )


def _carrying_joints(recording: Recording, config: Config, robot: Robot) -> set[str]:
    needed = set(config.base.wheels if config.base else ())
    for item in config.mounted.values():
        frame = item.frame
        for _ in recording.static_transforms:
            if frame not in robot.links and frame in recording.static_transforms:
                frame = recording.static_transforms[frame][0]
        if frame in robot.links:
            needed |= {joint.mimic.driver if joint.mimic else joint.name for joint in robot.joints_to(frame)}
        elif frame not in (FREE, *config.mounted):
            return set(robot.joints)
    return needed


def _respell(series: Mapping[str, Series], robot: Robot) -> dict[str, Series]:
    spellings: dict[str, list[str]] = {}
    for joint in robot.joints:
        spellings.setdefault(_letters(joint), []).append(joint)
    respelled = {}
    for name, own in series.items():
        alike = spellings.get(_letters(name), [])
        respelled[alike[0] if len(alike) == 1 and alike[0] not in series else name] = own
    return respelled


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


def _is_far_past_limits(joint: Joint, value: float) -> bool:
    reach = max(abs(joint.lower), abs(joint.upper))
    if joint.lower >= joint.upper or math.isinf(reach):
        return False
    if joint.is_prismatic:
        return max(10 * reach, 2) < value <= 1200 * reach
    return reach + _TURN < value <= 1.2 * math.degrees(reach)

"""Importing robot_calibration's capture and calibrate files, for ROS 2 and for ROS 1."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from autocalib.config.loading import validate
from autocalib.errors import InputError
from autocalib.exchange.draft import Draft, Foreign, origin_keys
from autocalib.geometry import Array, transform_from_origin

Entry = TypeVar("Entry", bound=Foreign)

_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
_LENS_TERMS = ("fx", "fy", "cx", "cy")
_LOOSE = {"position": 0.02, "rotation": 0.05}  # robot_calibration's frames have no prior
_POINT_BLOCKS = ("chain3d_to_chain3d", "chain3d_to_camera2d", "camera3d_to_arm")


class _Chain(Foreign):
    topic: str
    joints: list[str]
    planning_group: str = ""


class Finder(Foreign):
    """What finds features in one sensor's data."""

    type: str
    topic: str = ""
    camera_info_topic: str = ""
    camera_sensor_name: str = "camera"
    chain_sensor_name: str = "arm"
    frame_id: str = "checkerboard"
    points_x: PositiveInt = 5
    points_y: PositiveInt = 4
    size: PositiveFloat = 0.0245

    @property
    def is_checkerboard(self) -> bool:
        return "CheckerboardFinder" in self.type

    @property
    def looks_at_the_arm(self) -> bool:
        return self.is_checkerboard or "LedFinder" in self.type

    @property
    def T_corner_board(self) -> Array:
        """Our board frame (at the middle, z at the viewer) in theirs (at the first corner, z away)."""
        middle = (np.array([self.points_x, self.points_y, 1]) - 1) * self.size / 2
        return transform_from_origin(middle, (np.pi, 0, 0))


class ChainModel(Foreign):
    """A camera, or an arm up to its link `frame`."""

    type: Literal["chain", "chain3d", "camera2d", "camera3d"]
    frame: str
    param_name: str = ""

    @property
    def is_camera(self) -> bool:
        return self.type.startswith("camera")


class _Axes(Foreign):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0

    @property
    def values(self) -> list[float]:
        return [getattr(self, axis) for axis in _AXES]


class _Block(Foreign):
    type: str
    model_a: str = ""
    model_b: str = ""
    model_2d: str = ""
    model_3d: str = ""
    camera: str = ""

    model_config = Foreign.model_config | {"protected_namespaces": ()}


class _Names(Foreign):
    names: list[str]


@dataclass
class Setup:
    """What the two files say, with all calibration steps joined."""

    chains: dict[str, _Chain] = field(default_factory=dict)
    finders: dict[str, Finder] = field(default_factory=dict)
    models: dict[str, ChainModel] = field(default_factory=dict)
    free_params: list[str] = field(default_factory=list)
    free_frames: dict[str, _Axes] = field(default_factory=dict)
    initial_values: dict[str, _Axes] = field(default_factory=dict)
    blocks: dict[str, _Block] = field(default_factory=dict)

    def camera_name(self, model: str) -> str:
        """Several models may be one physical camera."""
        return self.models[model].param_name or model

    def read_capture(self, content: dict[str, Any], path: Path) -> None:
        self.chains |= _entries(_Chain, content, "chains", path)
        self.finders |= _entries(Finder, content, "features", path)

    def read_calibrate(self, content: dict[str, Any], path: Path) -> None:
        key = "cal_steps" if "cal_steps" in content else "calibration_steps"
        for step in _listed(content, key, path).values() if key in content else [content]:
            self.models |= _entries(ChainModel, step, "models", path)
            self.free_params += validate(_Names, {"names": step.get("free_params") or []}, path).names
            self.free_frames |= _entries(_Axes, step, "free_frames", path)
            self.initial_values |= _entries(
                _Axes, step, "free_frames_initial_values", path, "_initial_values"
            )
            self.blocks |= _entries(_Block, step, "error_blocks", path)


def parameters_of(content: dict[str, Any]) -> dict[str, Any]:
    """Return what stands below `<node>: ros__parameters:`; a ROS 1 file has no such wrapping."""
    for section in content.values():
        if isinstance(section, dict) and isinstance(section.get("ros__parameters"), dict):
            return dict(section["ros__parameters"])
    return content


def _listed(parent: dict[str, Any], key: str, path: Path, suffix: str = "") -> dict[str, dict[str, Any]]:
    """ROS 2 lists names whose entries stand beside the list, and ROS 1 the entries themselves."""
    listed = parent.get(key) or []
    if isinstance(listed, dict):
        entries = {str(name): entry for name, entry in listed.items()}
    elif isinstance(listed, list):
        entries = {}
        for index, item in enumerate(listed):
            name = str(item.get("name", index) if isinstance(item, dict) else item)
            entries[name] = item if isinstance(item, dict) else parent.get(name + suffix)
    else:
        raise InputError(path, f"'{key}' is not a list", "Write one name a line, each after a '-'.")
    for name, entry in entries.items():
        if not isinstance(entry, dict):
            raise InputError(path, f"'{key}' lists '{name}', which has no entry", f"Add '{name}{suffix}:'.")
    return entries


def _entries(
    kind: type[Entry], parent: dict[str, Any], key: str, path: Path, suffix: str = ""
) -> dict[str, Entry]:
    entries = _listed(parent, key, path, suffix)
    return {name: validate(kind, entry, Path(f"{path}, '{name}'")) for name, entry in entries.items()}


def add_setup(draft: Draft, setup: Setup) -> None:
    """Add the controllers, the cameras, the boards and what to estimate."""
    for name, chain in setup.chains.items():
        draft.entry("controllers", name).update(action=chain.topic, joints=chain.joints)
        if chain.planning_group:
            draft.notes.append(f"{name}: MoveIt is not used; paths are checked against the URDF's shapes.")
    compared = set()
    for name, block in setup.blocks.items():
        if block.type in _POINT_BLOCKS:
            compared |= {block.model_a, block.model_b, block.model_2d, block.model_3d, block.camera}
        else:
            instead = "; every value has a prior instead" if block.type == "outrageous" else ""
            draft.notes.append(f"The error block '{name}' ({block.type}) does not carry over{instead}.")
    for name, model in setup.models.items():
        if model.is_camera and name in compared:
            draft.entry("cameras", setup.camera_name(name))["frame"] = model.frame
    for name, finder in setup.finders.items():
        _add_finder(draft, setup, name, finder)
    for name in dict.fromkeys(setup.free_params):
        _add_free_param(draft, setup, name)


def add_free_frames(draft: Draft, setup: Setup) -> None:
    """Add the frames that are not targets', once all targets are known."""
    for name, axes in setup.free_frames.items():
        terms = [axis for axis, is_free in zip(_AXES, axes.values, strict=True) if is_free]
        if name in draft.sections.get("targets", {}) or not terms:
            continue
        if name not in draft.robot.joints if draft.robot else name == Finder.model_fields["frame_id"].default:
            draft.notes.append(f"The free frame '{name}' is neither a joint nor a finder's board: left out.")
        elif camera := _camera_carried_by(draft, name):
            draft.estimate("cameras", camera, "pose")
        else:
            draft.estimate("joints", name, *(["origin"] if len(terms) == len(_AXES) else terms))
            draft.entry("joints", name)["priors"] = _LOOSE
        if name in setup.initial_values:
            draft.notes.append(f"The initial values of '{name}' do not carry over; the URDF's are used.")


def place_target(draft: Draft, setup: Setup, name: str, chain: str, T_named_target: Array) -> None:
    """Hang a target on an arm, where the initial values of the frame `name` say."""
    entry = draft.entry("targets", name)
    entry["frame"] = setup.models[chain].frame
    initial = setup.initial_values.get(name, _Axes()).values
    if name in setup.initial_values or name not in setup.free_frames:
        T_link_target = transform_from_origin(initial[:3], initial[3:]) @ T_named_target
        entry |= {} if np.allclose(T_link_target, np.eye(4)) else origin_keys(T_link_target)
    else:
        draft.notes.append(f"targets.{name} has no first guess: a live run needs its 'xyz' and 'rpy'.")
    if name in setup.free_frames:
        entry["estimate"] = ["pose"]


def _add_finder(draft: Draft, setup: Setup, name: str, finder: Finder) -> None:
    if not finder.is_checkerboard:
        instead = ": for a live run, put a marker on the wrist and add it under 'targets'"
        kind = finder.type.replace("/", "::").rpartition("::")[2]
        draft.notes.append(f"'{name}' ({kind}) does not carry over{instead * finder.looks_at_the_arm}.")
    if not finder.looks_at_the_arm:
        return
    if not {finder.camera_sensor_name, finder.chain_sensor_name} <= setup.models.keys():
        draft.notes.append(f"'{name}' was left out: give the calibrate.yaml that has its two models.")
        return
    camera_name = setup.camera_name(finder.camera_sensor_name)
    camera = draft.entry("cameras", camera_name)
    camera["frame"] = setup.models[finder.camera_sensor_name].frame
    if finder.type.endswith("2d") and finder.topic:
        camera |= {"topic": finder.topic} | (
            {"info_topic": finder.camera_info_topic} if finder.camera_info_topic else {}
        )
    else:
        draft.notes.append(
            f"Point clouds are not used: give cameras.{camera_name}.topic the raw image's topic."
        )
    if finder.is_checkerboard:
        keys = {
            "type": "checkerboard",
            "corners": [finder.points_x, finder.points_y],
            "square_size": finder.size,
        }
        draft.entry("targets", finder.frame_id).update(keys)
        place_target(draft, setup, finder.frame_id, finder.chain_sensor_name, finder.T_corner_board)


def _add_free_param(draft: Draft, setup: Setup, name: str) -> None:
    cameras = {setup.camera_name(own) for own, model in setup.models.items() if model.is_camera}
    owner, _, term = name.removesuffix("_offset").removesuffix("_scaling").rpartition("_")
    if term in _LENS_TERMS and owner in draft.sections.get("cameras", {}):
        draft.estimate("cameras", owner, term)
    elif name in draft.robot.actuated if draft.robot else owner not in cameras or term == "joint":
        draft.estimate("joints", name, "offset")
    else:
        draft.notes.append(f"The free parameter '{name}' does not carry over.")


def _camera_carried_by(draft: Draft, joint: str) -> str | None:
    """Return the camera that a fixed joint alone holds in place."""
    robot = draft.robot
    for name, camera in draft.sections.get("cameras", {}).items() if robot else ():
        if robot and camera["frame"] in robot.links:
            for above in reversed(robot.joints_to(camera["frame"])):
                if above.type != "fixed":
                    break
                if above.name == joint:
                    return name
    return None

"""Importing robot_calibration's capture and calibrate files, for ROS 2 and for ROS 1."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import PositiveFloat, PositiveInt, model_validator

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
    sensor_name: str = "laser"
    transform_frame: str = "base_link"
    frame_id: str = "checkerboard"
    points_x: PositiveInt = 5
    points_y: PositiveInt = 4
    size: PositiveFloat = 0.0245

    @property
    def is_checkerboard(self) -> bool:
        return "CheckerboardFinder" in self.type

    @property
    def plane_sensor(self) -> str | None:
        """The model that gets its points, if it finds planes."""
        if "ScanFinder" in self.type:
            return self.sensor_name
        return self.camera_sensor_name if "PlaneFinder" in self.type or "RobotFinder" in self.type else None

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
    model: str = ""
    a: float = 0.0
    b: float = 0.0
    c: float = 1.0
    d: float = 0.0

    model_config = Foreign.model_config | {"protected_namespaces": ()}

    @property
    def plane_models(self) -> tuple[str, ...]:
        """The models whose points lie on this block's plane; none for another kind of block."""
        by_type = {"chain3d_to_plane": (self.model,), "plane_to_plane": (self.model_a, self.model_b)}
        return by_type.get(self.type, ())

    @property
    def T_base_plane(self) -> Array:
        """A frame whose z = 0 is a x + b y + c z + d = 0."""
        length = float(np.linalg.norm([self.a, self.b, self.c]))
        normal = np.array([self.a, self.b, self.c]) / length
        tilt = (-np.arcsin(normal[1]), np.arctan2(normal[0], normal[2]), 0.0)
        return transform_from_origin(-self.d / length * normal, tilt)

    @model_validator(mode="after")
    def _check_normal(self) -> _Block:
        if not (self.a or self.b or self.c):
            raise ValueError("a, b and c are all zero. Give the plane's normal.")
        return self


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
    base_link: str = "base_link"

    @property
    def plane_blocks(self) -> dict[str, _Block]:
        """The blocks about planes, of models that are known."""
        planes = {name: block for name, block in self.blocks.items() if block.plane_models}
        return {
            name: block for name, block in planes.items() if self.models.keys() >= set(block.plane_models)
        }

    @property
    def compared(self) -> set[str]:
        """The models whose points are compared one by one."""
        blocks = [block for block in self.blocks.values() if block.type in _POINT_BLOCKS]
        return {name for b in blocks for name in (b.model_a, b.model_b, b.model_2d, b.model_3d, b.camera)}

    @property
    def on_planes(self) -> set[str]:
        """The models whose points lie on planes."""
        return {model for block in self.plane_blocks.values() for model in block.plane_models}

    def carries_over(self, finder: Finder) -> bool:
        """Whether what a finder sees is of use."""
        return finder.looks_at_the_arm or finder.plane_sensor in self.on_planes

    def is_also_a_camera(self, model: str) -> bool:
        """Whether the sensor of a model that sees planes looks at the arm too."""
        finders = [finder for finder in self.finders.values() if finder.looks_at_the_arm]
        others = (self.compared | {finder.camera_sensor_name for finder in finders}) & self.models.keys()
        return self.models[model].is_camera and self.camera_name(model) in map(self.camera_name, others)

    def tracker_name(self, model: str) -> str:
        """Where a sensor sees planes, it is a tracker."""
        name = self.camera_name(model)
        return f"{name}_depth" if self.is_also_a_camera(model) else name

    def camera_name(self, model: str) -> str:
        """Several models may be one physical camera."""
        return self.models[model].param_name or model

    def read_capture(self, content: dict[str, Any], path: Path) -> None:
        self.chains |= _entries(_Chain, content, "chains", path)
        self.finders |= _entries(Finder, content, "features", path)

    def read_calibrate(self, content: dict[str, Any], path: Path) -> None:
        self.base_link = str(content.get("base_link") or self.base_link)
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
    for name, block in setup.blocks.items():
        if block.type not in _POINT_BLOCKS and name not in setup.plane_blocks:
            instead = "; every value has a prior instead" if block.type == "outrageous" else ""
            draft.notes.append(f"The error block '{name}' ({block.type}) does not carry over{instead}.")
    for name, model in setup.models.items():
        if model.is_camera and name in setup.compared:
            draft.entry("cameras", setup.camera_name(name))["frame"] = model.frame
    for name, block in setup.plane_blocks.items():
        _add_plane(draft, setup, name, block)
    for name, finder in setup.finders.items():
        if finder.plane_sensor in setup.on_planes:
            _add_plane_finder(draft, setup, name, finder)
        else:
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
        elif sensor := _sensor_carried_by(draft, name):
            draft.estimate(*sensor, "pose")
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


def _add_plane(draft: Draft, setup: Setup, name: str, block: _Block) -> None:
    place = (
        {"frame": setup.base_link, **origin_keys(block.T_base_plane)} if block.model else {"frame": "free"}
    )
    draft.entry("targets", name).update(type="plane", **place)
    for model in block.plane_models:
        frame = setup.camera_name(model) if setup.is_also_a_camera(model) else setup.models[model].frame
        draft.entry("trackers", setup.tracker_name(model))["frame"] = frame


def _add_plane_finder(draft: Draft, setup: Setup, name: str, finder: Finder) -> None:
    model = finder.plane_sensor or ""
    tracker, is_scan = setup.tracker_name(model), "ScanFinder" in finder.type
    if is_scan and finder.transform_frame != "none":
        draft.notes.append(
            f"'{name}' gave its points in {finder.transform_frame}: "
            f"for a live run, give trackers.{tracker} the scanner's own 'frame' and 'topic'."
        )
    else:
        draft.entry("trackers", tracker)["topic"] = (
            finder.topic or f"{name}/{'scan' if is_scan else 'points'}"
        )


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
    trackers = [key for key in (f"{owner}_depth", owner) if key in draft.sections.get("trackers", {})]
    if term == "z" and trackers:
        draft.estimate(
            "trackers", trackers[0], "depth_scale" if name.endswith("_scaling") else "depth_offset"
        )
    elif term in _LENS_TERMS and owner in draft.sections.get("cameras", {}):
        draft.estimate("cameras", owner, term)
    elif name in draft.robot.actuated if draft.robot else owner not in cameras or term == "joint":
        draft.estimate("joints", name, "offset")
    else:
        draft.notes.append(f"The free parameter '{name}' does not carry over.")


def _sensor_carried_by(draft: Draft, joint: str) -> tuple[str, str] | None:
    """Return the section and name of the camera or tracker that a fixed joint alone holds in place."""
    robot = draft.robot
    for section in ("cameras", "trackers"):
        for name, sensor in draft.sections.get(section, {}).items():
            is_on_a_link = robot is not None and sensor["frame"] in robot.links
            for above in reversed(robot.joints_to(sensor["frame"])) if robot and is_on_a_link else ():
                if above.type != "fixed":
                    break
                if above.name == joint:
                    return section, name
    return None

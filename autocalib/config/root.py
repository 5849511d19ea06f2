"""The config file's top level."""

from __future__ import annotations

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from autocalib.config.base import Base
from autocalib.config.joints import JointSettings
from autocalib.config.live import ApplySettings, Controller, RunSettings, Safety, WatchSettings
from autocalib.config.motion import Motion
from autocalib.config.section import FREE, Mounted, Name, OneOrMany, Section, Vector3
from autocalib.config.sensors import Camera, Imu, Laser, Sensor, Tracker
from autocalib.config.solver import Limits, SolverSettings
from autocalib.config.targets import Target
from autocalib.geometry import GRAVITY

_LARGEST_BOARD = 0.7  # m, on a link; anything larger is a table or a wall


class Config(Section):
    """One robot's calibration: what is on it, what to estimate, and how it moves."""

    version: Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)]
    """The format's version."""
    robot: str | None = None
    """A URDF or xacro file, relative to the config. Default: `/robot_description`, live or recorded."""
    xacro_args: dict[str, str | bool] = Field(default_factory=dict)
    """Arguments for a xacro file."""
    gravity: Vector3 = (0.0, 0.0, -GRAVITY)
    """Gravity in the robot's root link, in m/s²."""
    cameras: dict[Name, Camera] = Field(default_factory=dict)
    imus: dict[Name, Imu] = Field(default_factory=dict)
    trackers: dict[Name, Tracker] = Field(default_factory=dict)
    lasers: dict[Name, Laser] = Field(default_factory=dict)
    base: Base | None = None
    """A wheeled base. A tracker with `frame: free` then stands in the room and watches it drive."""
    targets: dict[Name, Target] = Field(default_factory=dict)
    joints: dict[str, JointSettings] = Field(default_factory=dict)
    """Settings by joint name or glob. A name beats a glob, and a later glob beats an earlier one."""
    joint_topics: Annotated[tuple[str, ...], OneOrMany] = ("joint_states",)
    """JointState topics, in any order and split in any way."""
    effort_topics: Annotated[tuple[str, ...], OneOrMany] = ()
    """JointState topics whose efforts replace those of `joint_topics`."""
    description_topic: str = "robot_description"
    """Where the URDF is published."""
    frame_prefix: str = ""
    """What robot_state_publisher puts before each link's name on TF. Default: as TF shows it."""
    controllers: dict[Name, Controller] = Field(default_factory=dict)
    motion: Motion = Field(default_factory=Motion)
    safety: Safety = Field(default_factory=Safety)
    run: RunSettings = Field(default_factory=RunSettings)
    apply: ApplySettings = Field(default_factory=ApplySettings)
    watch: WatchSettings = Field(default_factory=WatchSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    limits: Limits = Field(default_factory=Limits)

    _path: Path = PrivateAttr(default=Path("config.yaml"))

    @property
    def path(self) -> Path:
        """The file this came from: errors name it, and paths in it are relative to it."""
        return self._path

    def located_at(self, path: Path) -> Config:
        """Return this config as if it had been read from `path`."""
        located = self.model_copy()
        located._path = path
        return located

    def resolve(self, path: str) -> Path:
        """Return where a path that is written in this config points."""
        return self.path.parent / Path(path).expanduser()

    @property
    def sensors(self) -> dict[str, Sensor]:
        """All sensors by name."""
        return {**self.cameras, **self.imus, **self.trackers, **self.lasers}

    @property
    def mounted(self) -> dict[str, Mounted]:
        """All sensors and targets by name."""
        return {**self.sensors, **self.targets}

    @property
    def planes(self) -> dict[str, Target]:
        """The targets of the type `plane`, by name."""
        return {name: target for name, target in self.targets.items() if target.is_plane}

    @property
    def range_sensors(self) -> dict[str, Tracker]:
        """The trackers whose clouds are searched for planes, by name."""
        return {name: tracker for name, tracker in self.trackers.items() if tracker.topic}

    def size_of(self, plane: str) -> tuple[float, float] | None:
        """Return a plane's extent in m: its own, or that of the printed board that it is on."""
        own = self.targets[plane]
        bounds = own.bounds or self.targets.get(own.frame, own).bounds
        return bounds and (2 * bounds[1][0], 2 * bounds[1][1])

    @property
    def landmarks(self) -> str | None:
        """The name of the target of type `landmarks`, if there is one."""
        return next((name for name, target in self.targets.items() if target.type == "landmarks"), None)

    def is_patch(self, plane: str) -> bool:
        """Return whether a plane is a board, which stands free, and not a part of the room."""
        size, frame = self.size_of(plane), self.targets[plane].frame
        return size is not None and (max(size) < _LARGEST_BOARD or frame == FREE or frame in self.targets)

    def joint_settings(self, joint: str) -> JointSettings:
        """Return a joint's settings: those under its name, or else under the last glob that matches it."""
        patterns = [pattern for pattern in self.joints if fnmatchcase(joint, pattern)]
        return self.joints.get(joint) or (self.joints[patterns[-1]] if patterns else JointSettings())

    @model_validator(mode="after")
    def _check_names(self) -> Config:
        names = [*self.cameras, *self.imus, *self.trackers, *self.lasers, *self.targets]
        for name in names:
            if names.count(name) > 1 or name == FREE:
                raise ValueError(f"the name '{name}' is taken. Give each sensor and target its own name.")
        if self.range_sensors and not self.planes:
            name = next(iter(self.range_sensors))
            raise ValueError(
                f"trackers.{name}.topic is for planes. Add a target with 'type: plane', or use 'topics'."
            )
        if self.base and self.base.topic and self.controllers:
            raise ValueError("one run cannot both drive the base and move joints. Give each its own config.")
        return self

"""The `motion` section, and the postures that it lists or points to."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from autocalib.config.section import OneOrMany, Section, Vector3

Names = Annotated[tuple[str, ...], OneOrMany]


class Posture(Section):
    """A place where the robot stops to look at a target."""

    positions: dict[str, float] = Field(min_length=1)
    """Joint positions in rad or m. Joints left out are where they stood when the run began."""
    name: str | None = None
    """A label for messages. Default: its number, from 1."""
    target: str | None = None
    """What to look at. Default: the target that the cameras see best."""
    views: tuple[dict[str, float], ...] = ()
    """The sweep's corners, as changes to `positions`. Default: computed to cover the image."""


class JointLimits(Section):
    """Limits for the joints that a name or glob matches. The URDF's own are never widened."""

    lower: float | None = None
    """Lowest position, in rad or m."""
    upper: float | None = None
    """Highest position, in rad or m."""
    speed: PositiveFloat | None = None
    """Highest speed in every phase, in rad/s or m/s."""
    acceleration: PositiveFloat | None = None
    """Highest acceleration in every phase, in rad/s² or m/s²."""


class KeepOut(Section):
    """A box that no moving part may enter: a table, a wall, a tool that the URDF lacks."""

    size: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    """Its edges along x, y and z, in m."""
    xyz: Vector3 = (0.0, 0.0, 0.0)
    """Its centre in `frame`, in m."""
    rpy: Vector3 = (0.0, 0.0, 0.0)
    """Its rotation in `frame`, in rad."""
    frame: str | None = None
    """The link that carries it. Default: the root link."""


class Motion(Section):
    """How the robot moves while it records."""

    postures: tuple[Posture, ...] = ()
    """Taught postures, visited in this order. With neither these nor a `file`, postures are planned."""
    file: str | None = None
    """A file of postures from `autocalib teach` or `autocalib plan`, relative to the config."""

    mode: Literal["continuous", "stop_and_go"] = "continuous"
    """`stop_and_go` rests at every view, for robots whose clocks are poor."""
    sweep_joints: Names | None = None
    """Names or globs of the joints that sweep. Default: those that move a camera but not its target."""
    views: int = Field(default=4, ge=1, le=64)
    """Between how many places in the image the target is swept at each posture."""
    coverage: float = Field(default=0.9, gt=0, le=1)
    """The share of the image's width and height that the sweeps cover."""
    sweep_speed: PositiveFloat = 0.42
    """Speed of a sweep, in rad/s (24°/s)."""
    dwell: PositiveFloat = 0.5
    """How long the robot rests at a view in `stop_and_go`, or at a posture without a sweep, in s."""

    imu_duration: NonNegativeFloat = 25.0
    """Length of the fast run for the IMUs, in s; 0 leaves it out."""
    imu_speed: PositiveFloat = 1.05
    """Speed of the IMU run, in rad/s (60°/s)."""
    imu_amplitude: PositiveFloat = 0.6
    """How far the IMU run turns each joint either way, in rad."""
    imu_joints: Names | None = None
    """Names or globs of the joints of the IMU run. Default: the last three sweep joints above each IMU."""

    speed: PositiveFloat = 0.8
    """Speed of a turning joint between postures, in rad/s."""
    acceleration: PositiveFloat = 2.0
    """Acceleration of a turning joint, in rad/s²."""
    linear_speed: PositiveFloat = 0.1
    """Speed of a sliding joint, in m/s."""
    linear_acceleration: PositiveFloat = 0.25
    """Acceleration of a sliding joint, in m/s²."""
    limits: dict[str, JointLimits] = Field(default_factory=dict)
    """Tighter limits by joint name or glob; where several match, the tightest holds."""
    segment_duration: float = Field(default=2.5, ge=0.2)
    """The longest motion that is sent to the controllers at once, in s."""
    point_speed: PositiveFloat = 0.25
    """The highest speed of any point of the robot, in m/s."""

    max_turn: PositiveFloat = 1.5708
    """How far a joint may turn from its start, in rad. It grows only if no target can be seen within it."""
    allow_flips: bool = False
    """Whether elbows and wrists may pass through their straight position to the other branch."""
    floor: float | Literal["start", "none"] = "start"
    """The height in the root link that nothing goes below, in m. `start` is the robot's lowest point then."""
    behind_boards: bool = False
    """Whether the robot may go behind a fixed board."""
    camera_body: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (0.16, 0.05, 0.05)
    """Width, height and depth of each camera that the URDF has no shape for, in m; 0 for none."""
    stand_radius: NonNegativeFloat = 0.1
    """The radius of the stand below a fixed camera, in m; 0 for none."""

    plane_clearance: NonNegativeFloat = 0.1
    """How much nearer than its first guess an estimated plane may be, in m."""
    margin: float = Field(default=0.02, ge=0.001)
    """The least distance between shapes, in m."""
    pose_margin: NonNegativeFloat = 0.0
    """What `margin` grows by around cameras and targets, whose poses are only guessed, in m."""
    keep_out: dict[str, KeepOut] = Field(default_factory=dict)
    """Boxes by name."""
    srdf: str | None = None
    """An SRDF file, relative to the config or as `package://`; its `disable_collisions` pairs may touch."""
    may_touch: tuple[tuple[str, str], ...] = ()
    """More pairs that are not checked: names or globs of links, targets and keep-out boxes."""
    link_radius: PositiveFloat | None = None
    """Links without a collision shape get rods of this radius from joint to joint, in m."""

    joints: Names | None = None
    """Names or globs of the joints that planned postures move. Default: those between cameras and targets."""
    criterion: Literal["hand", "d_optimal"] = "hand"
    """What planned postures minimise: the end effector's error, or the volume of all uncertainty."""
    accuracy: PositiveFloat | None = None
    """The wanted RMS error at the end effector, in m: planning looks for the shortest run that reaches it."""
    max_postures: PositiveInt = 27
    """How many postures are planned, unless `accuracy` is reached with fewer."""
    candidates: PositiveInt = 300
    """From how many feasible postures they are chosen."""
    distance: tuple[PositiveFloat, PositiveFloat] = (0.2, 2.0)
    """Least and greatest distance from the camera to a target in a planned posture, in m."""
    max_slant: float = Field(default=0.95, gt=0, lt=1.5708)
    """How far a target may face away from the camera, in rad (54°)."""
    repeatability: NonNegativeFloat = 0.0002
    """σ of a target's position from one posture to the next that no model explains, in m."""
    seed: NonNegativeInt = 0
    """The seed of all that is drawn at random."""

    @field_validator("postures", mode="wrap")
    @classmethod
    def _explain_path(cls, entries: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if isinstance(entries, str):
            raise ValueError(f"must be a list. To name a file, write 'file: {entries}'.")
        return handler(entries)

    @model_validator(mode="after")
    def _check_consistent(self) -> Motion:
        if self.postures and self.file:
            raise ValueError("has both 'postures' and 'file'. Keep one of them.")
        if self.distance[0] >= self.distance[1]:
            raise ValueError("'distance' is an empty range. Give the least distance first.")
        return self


class PostureFile(Section):
    """A file of taught or planned postures."""

    version: Literal[1]
    """The format's version."""
    postures: tuple[Posture, ...] = Field(min_length=1)
    """The postures, in the order of their visits."""

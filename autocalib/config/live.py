"""The sections for a live run."""

from __future__ import annotations

from pydantic import Field, NonNegativeFloat, PositiveFloat

from autocalib.config.section import Section


class Controller(Section):
    """A FollowJointTrajectory action server."""

    action: str
    """The action's name, such as `arm_controller/follow_joint_trajectory`."""
    joints: tuple[str, ...] = Field(min_length=1)
    """All of the controller's joints."""


class Safety(Section):
    """What stops the robot. Angles are in rad; a sliding joint gets a tenth of the figure, in m."""

    tracking_error: PositiveFloat = 0.1
    """How far a joint may stray from its trajectory."""
    tracking_lag: NonNegativeFloat = 0.15
    """How long a joint may trail its trajectory without that counting as an error, in s."""
    min_speed_scale: float = Field(default=0.1, gt=0, le=1)
    """The lowest setting of a pendant's speed slider that is followed; 1 holds the robot to the clock."""
    arrival_error: PositiveFloat = 0.03
    """How far from its goal a joint may come to rest."""
    rest_motion: PositiveFloat = 0.002
    """A joint is at rest once it stays within this for `rest_time`."""
    rest_time: PositiveFloat = 0.1
    """See `rest_motion`, in s."""
    arrival_timeout: PositiveFloat = 3.0
    """How long after a trajectory's end the robot must have arrived and come to rest, in s."""
    joint_timeout: PositiveFloat | None = None
    """The longest gap in a joint's states, in s. Default: 0.15, or three periods of a slower publisher."""
    sensor_timeout: PositiveFloat = 3.0
    """The longest silence of a sensor, or of another of autocalib's nodes, in s."""
    max_efforts: dict[str, PositiveFloat] = Field(default_factory=dict)
    """The highest effort in N·m or N, by joint name or glob. Default: the URDF's limit."""


class RunSettings(Section):
    """What a run records, and where it is kept."""

    output: str | None = None
    """The folder of recordings and results. Default: `autocalib` in ROS_HOME, and in it the namespace."""
    record_images: bool = False
    """Whether the recording holds the images as well as the detections."""
    extra_topics: tuple[str, ...] = ()
    """More topics to record, of any type."""
    startup_timeout: PositiveFloat = 10.0
    """How long preflight waits for a topic, a controller or a node, in s."""
    min_free_space: NonNegativeFloat = 500e6
    """The free disk space that a run needs, in bytes."""
    max_blind_postures: int = Field(default=4, ge=1)
    """The run ends once a target has gone unseen in this many of its postures in a row."""
    duration: PositiveFloat = 60.0
    """With no controllers: how long to record while someone moves the rig by hand, in s."""
    verify_factor: float = Field(default=3.0, gt=1)
    """Verification passes up to this multiple of the foreseen error, unless `limits` sets one."""


class ApplySettings(Section):
    """How a result is put to use."""

    automatic: bool = False
    """Whether to apply every result whose verdict is not `fail`."""
    description: bool = True
    """Whether to set the robot's description."""
    description_node: str | None = None
    """The node with the `robot_description` parameter. Default: the one that publishes the description."""
    camera_info: bool = True
    """Whether to set the info of the cameras whose intrinsics were estimated."""
    camera_services: dict[str, str] = Field(default_factory=dict)
    """SetCameraInfo services by camera. Default: found beside the camera's topic, or on its node."""
    stereo: tuple[tuple[str, str], ...] | None = None
    """Pairs of cameras, left first, to rectify. Default: the two cameras, if they are rectified now."""
    timeout: PositiveFloat = 5.0
    """How long to wait for each change to show on its topic, in s."""


class WatchSettings(Section):
    """How the calibration is tested while the robot works."""

    tolerance: PositiveFloat = 0.001
    """A change counts once it moves a target, as a sensor sees it, by more than this, in m."""
    false_alarm_period: float = Field(default=3.6e6, ge=60)
    """The mean time between false alarms is at least this, in s."""
    views: int = Field(default=120, ge=30, le=1000)
    """How many views are kept."""
    rate: PositiveFloat = 1.0
    """How many images a second are searched for each camera, in Hz."""

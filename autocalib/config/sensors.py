"""The `cameras`, `imus`, `lasers` and `trackers` sections."""

from __future__ import annotations

import math
import re
from typing import Annotated, Literal, get_args

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from autocalib.config.section import Mounted, OneOf, OneOrMany, PoseTerm, Section, Vector3
from autocalib.lenses import LENS_MODELS, lens_terms

_CAMERA_TERMS = ("intrinsics", "time_offset", "readout_time", "disparity")

AUTO = "auto"

LensName = Annotated[str, OneOf(lambda: (*LENS_MODELS, AUTO))]
LensTerm = Annotated[str, OneOf(lens_terms)]
CameraTerm = Annotated[str, OneOf(lambda: (*get_args(PoseTerm), *lens_terms(), *_CAMERA_TERMS))]
ImuTerm = Literal[
    PoseTerm,
    "gyro_bias",
    "gravity",
    "gravity_strength",
    "time_offset",
    "accel_bias",
    "accel_scale",
    "accel_misalignment",
    "gyro_scale",
    "gyro_misalignment",
]
LaserTerm = Literal[PoseTerm, "time_offset"]
TrackerTerm = Literal[LaserTerm, "depth_scale", "depth_offset", "range_offset"]


def names_rectified(topic: str) -> bool:
    """Return whether a topic is named as rectified images are: image_rect, image_rect_raw, rect/image."""
    for part in reversed(topic.lower().split("/")):
        words = set(re.findall("[a-z]+", part))
        if words & {"rect", "rectified", "undistorted"}:
            return True
        if "raw" in words:
            break
    return False


def _info_beside(topic: str | None) -> str | None:
    if not topic:
        return None
    namespace, slash, _ = re.sub("/compressed(Depth)?$", "", topic).rpartition("/")
    return f"{namespace}{slash}camera_info"


class Sensor(Mounted):
    """What all sensors share."""

    time_offset: float = 0.0
    """First guess of true time minus stamp, in s."""
    qos: Literal["auto", "reliable", "best_effort"] = "auto"
    """Reliability of the subscription; `auto` matches the publisher."""


class Disparity(Section):
    """A structured-light camera's raw reading: offset − steps · baseline · f / depth."""

    baseline: float = Field(gt=0, le=2)
    """First guess of the distance from the camera to the projector, in m."""
    offset: float
    """First guess of the reading at infinity."""
    steps: PositiveFloat = 8.0
    """Units of the reading in one pixel of disparity."""
    shift: tuple[float, float] = (0.0, 0.0)
    """What to add to a pixel of the disparity image to get this camera's, in px."""


class Camera(Sensor):
    """A camera; its frame is optical: x right, y down, z forward."""

    model: LensName | None = None
    """The lens model, or `auto` for the one that predicts held-out views best. Default: CameraInfo's."""
    size: tuple[PositiveInt, PositiveInt] | None = None
    """Width and height in px. Default: CameraInfo's."""
    intrinsics: dict[LensTerm, float] = Field(default_factory=dict)
    """First guess of the lens's values. Default: CameraInfo's."""
    skew: float | None = None
    """K[0, 1] in px, which stays fixed. Default: CameraInfo's."""
    rectified: bool | None = None
    """Whether the images are rectified, so that CameraInfo's R and P hold. Default: by the topic's name."""
    readout_time: float = 0.0
    """Rolling shutter: first guess of the time from the first row to the last, in s."""
    estimate: Annotated[tuple[CameraTerm, ...], OneOrMany] = ()
    """What to estimate; the rest stays fixed."""
    noise: PositiveFloat | None = None
    """σ of a pixel coordinate, in px. Default: estimated from the residuals."""
    topic: str | None = None
    """The Image or CompressedImage topic."""
    info_topic: str | None = None
    """The CameraInfo topic. Default: `camera_info` beside `topic`."""
    images: str | None = None
    """A glob for this camera's photographs in the recording's folder, or its video file."""
    disparity: Disparity | None = None
    """For a camera that also measures raw disparity."""

    @model_validator(mode="after")
    def _check_auto(self) -> Camera:
        if self.model == AUTO and "intrinsics" not in self.estimate:
            raise ValueError("'model: auto' chooses among fitted lenses. Add 'intrinsics' to 'estimate'.")
        return self

    @property
    def named_model(self) -> str | None:
        """The lens model, unless that is left to CameraInfo or to the fit."""
        return None if self.model == AUTO else self.model

    def is_rectified(self, topic: str | None = None) -> bool:
        """Return whether its images are rectified; they come on `topic`, by default the configured one."""
        return names_rectified(topic or self.topic or "") if self.rectified is None else self.rectified

    @property
    def camera_info_topic(self) -> str | None:
        """The CameraInfo topic, given or implied."""
        return self.info_topic or _info_beside(self.topic)


class Imu(Sensor):
    """An accelerometer, with or without a gyroscope."""

    estimate: Annotated[tuple[ImuTerm, ...], OneOrMany] = ()
    """What to estimate; the rest stays fixed."""
    accel_bias: Vector3 = (0.0, 0.0, 0.0)
    """First guess of the reading in free fall, in the accelerometer's unit."""
    accel_scale: PositiveFloat = 1.0
    """First guess of the reading for 1 m/s²."""
    level: str | None = None
    """A levelled target: `gravity` is then given in its frame, not in the robot's root link."""
    topic: str | None = None
    """The sensor_msgs/Imu topic."""
    gyroscope_noise_density: PositiveFloat | None = None
    """On a free rig, as in Kalibr's imu.yaml, in rad/s/√Hz. Default: estimated from the residuals."""
    accelerometer_noise_density: PositiveFloat | None = None
    """Likewise, in m/s²/√Hz."""
    gyroscope_random_walk: PositiveFloat | None = None
    """Likewise, in rad/s²/√Hz."""
    accelerometer_random_walk: PositiveFloat | None = None
    """Likewise, in m/s³/√Hz."""


class Laser(Sensor):
    """A planar laser scanner on a wheeled base, or anything else that measures its own motion."""

    estimate: Annotated[tuple[LaserTerm, ...], OneOrMany] = ()
    """What to estimate; the rest stays fixed. Driving reveals `x`, `y`, `yaw` and `time_offset`."""
    topic: str | None = None
    """The sensor_msgs/LaserScan topic."""
    min_range: float = Field(default=0.0, ge=0)
    """Nearer returns come from the robot's own body, and are ignored, in m."""


class Tracker(Sensor):
    """Anything that measures points, poses or distances: motion capture, a depth camera, a lidar, a probe."""

    estimate: Annotated[tuple[TrackerTerm, ...], OneOrMany] = ()
    """What to estimate; the rest stays fixed. Planes reveal a range sensor's own errors: the true depth
    is `depth_scale` · reading, plus `depth_offset` along z or `range_offset` along the ray."""
    topics: dict[str, str] = Field(default_factory=dict)
    """For each target, its PointStamped, PoseStamped, TransformStamped or Odometry topic."""
    table: str | None = None
    """A CSV file in the recording's folder with its poses of one body, read in place of `poses.csv`."""
    topic: str | None = None
    """A range sensor's PointCloud2, LaserScan or depth image, in which the planes are searched for."""
    info_topic: str | None = None
    """The CameraInfo of its depth images. Default: `camera_info` beside `topic`."""
    field_of_view: tuple[Annotated[float, Field(gt=0, le=6.3)], Annotated[float, Field(ge=0, le=3.2)]] = (
        1.0,
        0.75,
    )
    """For planning: how wide and how high a range sensor sees, in rad. A 2D scanner's height is 0."""
    optical: bool | None = None
    """For planning: whether it looks along z, not x. Default: unless its view is flat or over 180°."""

    @property
    def is_optical(self) -> bool:
        """Whether a range sensor looks along z, with y down."""
        width, height = self.field_of_view
        return (width < math.pi and height > 0) if self.optical is None else self.optical

    @property
    def camera_info_topic(self) -> str | None:
        """The CameraInfo topic, given or implied."""
        return self.info_topic or _info_beside(self.topic)

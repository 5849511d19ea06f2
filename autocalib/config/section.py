"""What all sections of the config share."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PositiveFloat, model_validator
from pydantic_core import core_schema

from autocalib.errors import suggest
from autocalib.geometry import Array, transform_from_origin

FREE = "free"

Vector3 = tuple[float, float, float]
PoseTerm = Literal["pose", "position", "rotation", "x", "y", "z", "roll", "pitch", "yaw"]
OneOrMany = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_-]*$")]


class OneOf:
    """Annotates a string that must be among the names that a registry holds when the config is read."""

    def __init__(self, names: Callable[[], Collection[str]]) -> None:
        self._names = names

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.no_info_after_validator_function(self._check, handler(source))

    def __get_pydantic_json_schema__(self, _schema: Any, _handler: Any) -> dict[str, Any]:
        return {"enum": list(self._names()), "type": "string"}

    def _check(self, name: str) -> str:
        if name not in self._names():
            raise ValueError(f"{name!r} is not known. {suggest(name, self._names())}")
        return name


class Section(BaseModel):
    """An immutable group of keys that refuses unknown ones."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        for key in entries:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        # A key with nothing after it, such as a section whose entries are commented out.
        return {key: value for key, value in entries.items() if value is not None}


class DriverFrames(Section):
    """The frames that a sensor's driver publishes. The calibration moves their root."""

    mount: str
    """Their root, such as `camera_link`."""
    xyz: Vector3 = (0.0, 0.0, 0.0)
    """The sensor's position in `mount`, in m."""
    rpy: Vector3 = (0.0, 0.0, 0.0)
    """The sensor's rotation in `mount`, in rad."""
    has_publisher: bool = False
    """Whether some node joins `mount` to the robot, so that the calibrated URDF must not."""


class Mounted(Section):
    """A sensor or target hung on the robot."""

    frame: str
    """A URDF link, the name of another sensor or target, or `free` for an unknown pose in each sample."""
    carried_by: str | None = None
    """Its link, if nothing joins `frame` to the robot yet. `xyz` and `rpy` are then in this link."""
    driver: DriverFrames | None = None
    """The frames that its driver publishes. Default: as TF has them."""
    xyz: Vector3 | None = None
    """First guess of the position in `frame`, in m."""
    rpy: Vector3 | None = None
    """First guess of the rotation in `frame`, in rad."""
    priors: dict[str, PositiveFloat] = Field(default_factory=dict)
    """σ about the first guess, by term or value (`position`, `rotation`, `f`, ...), in its unit."""

    @property
    def has_guess(self) -> bool:
        """Whether `xyz` or `rpy` is given."""
        return self.xyz is not None or self.rpy is not None

    @property
    def T_frame_guess(self) -> Array:
        """The first guess of the pose in `frame`."""
        return transform_from_origin(self.xyz or (0, 0, 0), self.rpy or (0, 0, 0))

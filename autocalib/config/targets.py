"""The `targets` section."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from autocalib.config.markings import Markings
from autocalib.config.section import Mounted, OneOf, OneOrMany, PoseTerm
from autocalib.targets import TARGET_TYPES, TargetType

TypeName = Annotated[str, OneOf(lambda: TARGET_TYPES)]
DictionaryName = Literal[
    "4x4_50", "4x4_100", "4x4_250", "4x4_1000", "5x5_50", "5x5_100", "5x5_250", "5x5_1000",
    "6x6_50", "6x6_100", "6x6_250", "6x6_1000", "7x7_50", "7x7_100", "7x7_250", "7x7_1000",
    "aruco_original", "16h5", "25h9", "36h10", "36h11",
]  # fmt: skip
TargetTerm = Literal[PoseTerm, "scale", "bend", "waves", "shear", "stretch"]
Count = Annotated[int, Field(ge=1, le=200)]
Length = Annotated[float, Field(gt=0)]
Extent = Annotated[float, Field(gt=0, le=50)]

_OTHER_TAG_COUNTS = {"aruco_original": 1024, "16h5": 30, "25h9": 35, "36h10": 2320, "36h11": 587}
_LARGEST = 2.0  # m; a larger square, tag or radius was meant in mm


def _short_name(name: Any) -> Any:
    """Take OpenCV's and AprilTag's spellings too: DICT_6X6_250, DICT_APRILTAG_36h11, tag36h11."""
    return re.sub(r"^(dict_)?(apriltag_|tag|t)?", "", name.lower()) if isinstance(name, str) else name


class Target(Mounted):
    """Something that a camera or tracker sees.

    A printed target's origin is its middle. Seen from the front, x points right, y up and z at the viewer.
    """

    type: TypeName
    """`marker`, `sphere`: one point. `board`: points that the recording lists. `body`: a frame that a
    tracker sees. `plane`: a flat surface, its z = 0. `field`: painted lines. `landmarks`: the still scene.
    The others are printed patterns."""
    estimate: Annotated[tuple[TargetTerm, ...], OneOrMany] = ()
    """What to estimate; the rest stays fixed. `scale` is a printed board's true size over its stated one,
    `bend` its curvature, `waves` its finer unevenness, `shear` the print's skew and `stretch` its aspect."""
    given_by: str | None = None
    """With `frame: free`: the tracker whose poses of this target are taken as exact."""
    radius: PositiveFloat = 0.02
    """A marker's or sphere's radius, in m. A marker faces its frame's +z."""
    corners: tuple[Count, Count] | None = None
    """A checkerboard's inner corners, across and down: one fewer than its squares."""
    squares: tuple[Count, Count] | None = None
    """A ChArUco board's squares, across and down."""
    tags: tuple[Count, Count] | None = None
    """An AprilGrid's tags, across and down."""
    circles: tuple[Count, Count] | None = None
    """A circle grid's circles in one row, and its rows."""
    spacing: Length | None = None
    """The distance between a circle grid's rows, in m."""
    asymmetric: bool = False
    """A circle grid whose every second row is shifted, with its circles twice `spacing` apart along a row."""
    circle_size: Length | None = None
    """The circles' diameter, in m, for printing. Default: half the distance between neighbours."""
    square_size: Length | None = None
    """The side of a square, in m."""
    tag_size: Length | None = None
    """The side of a tag's black square, in m."""
    tag_spacing: Annotated[float, Field(gt=0, le=1)] = 0.3
    """The gap between an AprilGrid's tags, as a fraction of `tag_size`."""
    dictionary: Annotated[DictionaryName | None, BeforeValidator(_short_name)] = None
    """The tags' family. Default for AprilTags: 36h11."""
    id: NonNegativeInt = 0
    """The tag's id, or that of a board's first tag."""
    legacy: bool = False
    """A ChArUco board laid out as before OpenCV 4.6, which differs for an even number of rows."""
    markings: Markings | None = None
    """A field's lines."""
    size: tuple[Extent, Extent] | None = None
    """A plane's extent along its x and y, about its origin, in m. Default: its board's, or else no edge."""

    @property
    def kind(self) -> TargetType:
        """What `type` names."""
        return TARGET_TYPES[self.type]

    @property
    def is_point(self) -> bool:
        """Whether only the position of this target can be seen."""
        return self.kind.is_point

    @property
    def is_plane(self) -> bool:
        """Whether a tracker's points of this target are anywhere on its z = 0."""
        return self.kind.is_plane

    @property
    def is_detectable(self) -> bool:
        """Whether the detector can find this target in an image."""
        return self.kind.detector is not None

    @property
    def family(self) -> str:
        """The tags' dictionary, given or implied."""
        return self.dictionary or "36h11"

    @property
    def tag_ids(self) -> range:
        """The ids of the tags on this target."""
        return range(self.id, self.id + len(self.kind.tag_corners(self)))

    @property
    def bounds(self) -> tuple[tuple[float, float], tuple[float, float]] | None:
        """The lowest and highest (x, y) of the print in m, with the white margin that it needs."""
        half = self.kind.half_extent(self)
        return None if half is None else ((-half[0], -half[1]), half)

    @model_validator(mode="after")
    def _check_pattern(self) -> Target:
        needed, own = self.kind.needs, self.kind.needs + self.kind.takes
        others = {key for kind in TARGET_TYPES.values() for key in kind.needs + kind.takes} - set(own)
        for key in sorted(others):
            if getattr(self, key) != Target.model_fields[key].default:
                cure = f"It takes {', '.join(own)}." if own else "Remove it, or change 'type'."
                raise ValueError(f"type {self.type} has no '{key}'. {cure}")
        for key in needed:
            if getattr(self, key) is None:
                raise ValueError(f"'{key}' is missing. Type {self.type} needs {', '.join(needed)}.")
        for key in ("radius", "square_size", "tag_size", "spacing"):
            if (getattr(self, key) or 0) > _LARGEST:
                raise ValueError(f"'{key}' is over {_LARGEST:g} m. Give it in metres.")
        for term in ("scale", "bend", "waves", "shear", "stretch"):
            if self.is_point and term in self.estimate:
                raise ValueError(
                    f"a {self.type} is one point, and has no '{term}'. Remove it from 'estimate'."
                )
        self.kind.check(self)
        available = _OTHER_TAG_COUNTS.get(self.family) or int(self.family.rpartition("_")[2])
        if self.tag_ids.stop > available:
            problem = f"it needs ids up to {self.tag_ids.stop - 1}, and {self.family} ends at {available - 1}"
            raise ValueError(f"{problem}. Use a larger dictionary, or a lower 'id'.")
        return self

"""The `targets` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import PositiveFloat

from autocalib.config.section import Mounted, OneOrMany, PoseTerm


class Target(Mounted):
    """Something that a camera or tracker sees."""

    type: Literal["marker", "board", "body"]
    """`marker`: one point. `board`: points that the recording lists. `body`: a frame that a tracker sees."""
    estimate: Annotated[tuple[PoseTerm, ...], OneOrMany] = ()
    """What to estimate; the rest stays fixed."""
    given_by: str | None = None
    """With `frame: free`: the tracker whose poses of this target are taken as exact."""
    radius: PositiveFloat = 0.02
    """A marker's radius, in m. It faces its frame's +z."""

    @property
    def is_point(self) -> bool:
        """Whether only the position of this target can be seen."""
        return self.type == "marker"

"""The lines of a target of type `field`."""

from __future__ import annotations

import math
from typing import Annotated

from pydantic import Field, PositiveFloat, model_validator

from autocalib.config.section import Section

Four = tuple[float, float, float, float]


class Markings(Section):
    """The middles of bright lines in the target's xy plane, in m and rad."""

    lines: tuple[Four, ...] = ()
    """Each straight line's ends: x, y, x, y."""
    arcs: tuple[tuple[float, float, PositiveFloat, float, float], ...] = ()
    """Each arc's centre x and y, its radius, and the angles from and to which it runs anticlockwise."""
    width: PositiveFloat = 0.01
    """How wide the lines are painted."""
    corners: dict[str, Annotated[tuple[Four, ...], Field(min_length=4)]]
    """For each camera, four or more points x, y with the pixel u, v where it roughly sees them."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Markings:
        if not self.lines and not self.arcs:
            raise ValueError("there are no lines. Add 'lines' or 'arcs'.")
        if any(line[:2] == line[2:] for line in self.lines):
            raise ValueError("a line has no length. Give two different ends.")
        if any(not 0 < end - start < 2 * math.pi + 0.01 for *_, start, end in self.arcs):
            raise ValueError(
                "an arc's angles do not rise by up to one turn. Give them in rad, the lower first."
            )
        return self

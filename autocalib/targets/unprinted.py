"""Targets that no detector of patterns finds: the recording says what was seen of them."""

from __future__ import annotations

from autocalib.targets.target_type import TargetType


class ListedBoard(TargetType):
    """Any rigid set of points, which the recording lists beside their pixels."""


class Landmarks(TargetType):
    """Whatever still things the cameras see. Their points are unknown."""


class Body(TargetType):
    """A frame that a tracker sees."""


class Field(TargetType):
    """Lines painted on a plane."""

    needs = ("markings",)

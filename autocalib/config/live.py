"""The sections for a live run."""

from __future__ import annotations

from autocalib.config.section import Section


class Controller(Section):
    """A FollowJointTrajectory action server."""

    action: str
    """The action's name."""
    joints: tuple[str, ...]
    """All of the controller's joints."""


class Safety(Section):
    """What stops the robot."""


class RunSettings(Section):
    """What a run records, and where it is kept."""


class ApplySettings(Section):
    """How a result is put to use."""

"""A config while it is being drafted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from autocalib.config.section import FREE
from autocalib.scaffold.survey import Survey

Ask = Callable[[str, str], "str | None"]
"""Puts a question with its default answer to the user; gives None if there is nobody to ask."""


@dataclass
class Outline:
    """`content` is the config so far, and `doubts` says, by key, what was neither seen nor answered.

    `links` gives the URDF link that carries each sensor and target, or None. `camera_link` carries the
    cameras that TF does not join to the robot.
    """

    survey: Survey
    ask: Ask
    namespace: str = ""
    camera_link: str = ""
    content: dict[str, Any] = field(default_factory=lambda: {"version": 1})
    doubts: dict[tuple[str, ...], str] = field(default_factory=dict)
    links: dict[str, str | None] = field(default_factory=dict)

    def relative(self, topic: str) -> str:
        """Return a topic's name as the config has it: relative, if it is in the namespace."""
        return topic.removeprefix(f"/{self.namespace.strip('/')}/".replace("//", "/"))

    def mount(self, section: str, name: str, keys: dict[str, Any]) -> str:
        """Add a sensor or target, and return its name, which is changed if it is taken."""
        robot = self.survey.robot
        while name in (FREE, *self.links, *(robot.links if robot else ())):
            name += f"_{section.removesuffix('s')}"
        self.content.setdefault(section, {})[name] = keys
        self.links[name] = keys.get("carried_by") or self.link_of(keys["frame"])
        return name

    def link_of(self, frame: str) -> str | None:
        """Return the URDF link that carries a frame: by TF, or with a camera of the same driver."""
        own = self.survey.lineage_of(frame)
        if own is None or own.link is not None:
            return own.link if own else None
        for camera in self.content.get("cameras", {}).values():
            other = self.survey.lineage_of(camera["frame"])
            if "carried_by" in camera and other and other.frames[-1] == own.frames[-1]:
                return str(camera["carried_by"])
        return None

    def doubt(self, *key: str, what: str) -> None:
        """Ask the user to check a key."""
        self.doubts[key] = f"{self.doubts.get(key, '')} {what}".strip()

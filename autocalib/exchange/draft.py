"""What an import builds up, and how it reads other tools' YAML."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from autocalib.config.motion import Posture
from autocalib.geometry import Array, rpy_from_rotation
from autocalib.recording.model import Recording
from autocalib.robot.model import Robot


@dataclass
class Draft:
    """A config's sections by name, what goes with it, and `notes` on what does not carry over."""

    robot: Robot | None = None
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    postures: list[Posture] = field(default_factory=list)
    recording: Recording | None = None
    notes: list[str] = field(default_factory=list)

    def entry(self, section: str, name: str) -> dict[str, Any]:
        """Return an entry to fill in, such as one camera's keys."""
        entry: dict[str, Any] = self.sections.setdefault(section, {}).setdefault(name, {})
        return entry

    def estimate(self, section: str, name: str, *terms: str) -> None:
        """Add terms to what is estimated for an entry."""
        entry = self.entry(section, name)
        entry["estimate"] = list(dict.fromkeys([*entry.get("estimate", ()), *terms]))


class Foreign(BaseModel):
    """A group of keys in another tool's file. Those that are not needed are ignored."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_keys(cls, entries: Any) -> Any:
        return {k: v for k, v in entries.items() if v is not None} if isinstance(entries, dict) else entries


def origin_keys(T: Array) -> dict[str, list[float]]:
    """Return a transform as the keys `xyz` and `rpy`."""
    parts = {"xyz": T[:3, 3], "rpy": rpy_from_rotation(T[:3, :3])}
    return {key: (np.round(values, 12) + 0.0).tolist() for key, values in parts.items()}

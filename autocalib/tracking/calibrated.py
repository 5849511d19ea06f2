"""The calibration that tracking uses: a result's, or a config's own values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from autocalib.config import Config, load_config
from autocalib.errors import InputError
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import Array
from autocalib.model.rig import Rig, build_rig
from autocalib.recording.model import Recording
from autocalib.result import Result, load_result
from autocalib.robot.description import robot_for


@dataclass(frozen=True, eq=False)
class CalibratedRig:
    """A rig, and the `values` (P,) of its parameters."""

    rig: Rig
    values: Array
    torque_sources: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Result | Config, recording: Recording | None = None) -> CalibratedRig:
        """Take a result, or a config, whose gaps a recording's URDF, CameraInfo and TF may fill."""
        if isinstance(source, Result):
            return cls(source.rig, source.values, source.torque_sources)
        recording = recording or Recording(source.path)
        robot = robot_for(source, recording.robot_description)
        rig = build_rig(source, robot, recording.camera_info, recording.static_transforms)
        return cls(rig, rig.parameters.vector({}))

    def value(self, name: str, default: float = 0.0) -> float:
        """Return a parameter by its name in calibration.yaml."""
        place = self.rig.parameters.index.get(name)
        return default if place is None else float(self.values[place])

    def vector(self, prefix: str, suffixes: tuple[str, ...] = ("x", "y", "z")) -> Array:
        return np.array([self.value(f"{prefix}_{suffix}") for suffix in suffixes])

    def true_time(self, sensor: str, stamp: float) -> float:
        """Return a sensor's stamp on the joints' clock."""
        return stamp + self.value(f"{sensor}.time_offset")


def load_result_or_config(path: Path) -> Result | Config:
    """Read a result folder, its calibration.yaml, or a config. A calibration that failed is refused."""
    if not path.exists():
        raise InputError(path, "does not exist", "Give a result folder or a config.")
    if path.is_file():
        content = read_yaml(path)
        if not isinstance(content, dict) or "verdict" not in content:
            return load_config(path)
    result = load_result(path)
    if result.verdict == "fail":
        raise InputError(path, "is a calibration that failed", "Calibrate again.")
    return result

"""Telling the person who waves a rig which turns it still needs."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from autocalib.config.section import FREE
from autocalib.diagnosis.free_rig import TURNS
from autocalib.model.rig import Rig

_BRISK = 0.4  # rad/s
_ENOUGH = 2.0  # s of brisk turning about each axis, as the variance of its rate


class WavingCoach:
    """Follows an IMU's rates, in the axes of the first camera as the config places it."""

    def __init__(self, rig: Rig, imu: str) -> None:
        self.imu = imu
        at_zero, camera = dict.fromkeys(rig.robot.actuated, 0.0), next(iter(rig.config.cameras))
        self._R_camera_imu = rig.relative_pose(rig.parameters.initial, at_zero, camera, imu)[:3, :3]
        self._moments = 1e-9 * np.eye(3)

    @classmethod
    def for_rig(cls, rig: Rig) -> WavingCoach | None:
        """Return a coach if the config asks for what only waving shows: an IMU's time offset."""
        config = rig.config
        if not config.cameras or any(target.frame != FREE for target in config.targets.values()):
            return None
        timed = (name for name, imu in config.imus.items() if imu.topic and "time_offset" in imu.estimate)
        return next((cls(rig, name) for name in timed if rig.mounts[name].link is not None), None)

    def add(self, samples: Collection[tuple[float, ...]], duration: float) -> None:
        """Take readings (wx, wy, wz, ...) that stand for the last `duration` s."""
        if samples:
            rates = np.nan_to_num(np.array(list(samples))[:, :3]) @ self._R_camera_imu.T
            self._moments += rates.T @ rates * duration / len(rates)

    @property
    def needed(self) -> list[str]:
        # Turning about one slanted axis shows on all three, so count only what the other two do not explain.
        own = 1 / np.linalg.inv(self._moments).diagonal()
        return [words for words, done in zip(TURNS, own, strict=True) if done < _ENOUGH * _BRISK**2]

    @property
    def message(self) -> str:
        if self.needed:
            return f"Recording: keep the target still and in view, and briskly {', '.join(self.needed)}"
        return "Recording: all turns are done. Keep turning it, and move it along all three axes"

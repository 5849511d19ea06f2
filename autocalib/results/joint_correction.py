"""The joint errors that a URDF cannot hold, applied to readings and undone for commands."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from autocalib.geometry import Array
from autocalib.model.rig import Rig
from autocalib.model.trajectories import model_efforts
from autocalib.robot.joint_errors import JOINT_TERMS, LOAD_TERMS, feature

ByJoint = Mapping[str, float]


class JointCorrection:
    """Compliance, gear, eccentricity, backlash and play. Offsets are not here: they are in the URDF."""

    def __init__(self, rig: Rig, values: Array, torque_sources: Mapping[str, str]) -> None:
        self._rig, self._torque_sources = rig, torque_sources
        self.terms = [
            (p, float(value))
            for p, value in zip(rig.parameters.items, values, strict=True)
            if p.of_joint and p.term in JOINT_TERMS and p.term != "offset" and value
        ]

    def correct(self, positions: ByJoint, efforts: ByJoint, directions: ByJoint) -> dict[str, float]:
        """Return readings corrected, with any mimic follower that has errors of its own."""
        joints = self._rig.robot.joints
        readings = dict(positions)
        directions = dict(directions)
        for p, _ in self.terms:
            mimic = joints[p.owner].mimic
            if mimic is not None and mimic.driver in positions:
                readings.setdefault(p.owner, mimic.multiplier * positions[mimic.driver] + mimic.offset)
                directions.setdefault(p.owner, np.sign(mimic.multiplier) * directions.get(mimic.driver, 0.0))
        loads = self._loads(readings, efforts)
        own = dict.fromkeys(readings, 0.0)
        for p, value in self.terms:
            if p.owner in readings:
                state = readings[p.owner], loads.get(p.owner, 0.0), directions.get(p.owner, 0.0)
                own[p.owner] += value * float(feature(p.label, *map(np.asarray, state)))
        corrected = {}
        for name, reading in readings.items():
            mimic = joints[name].mimic if name in joints else None
            corrected[name] = (
                reading + own[name] + (mimic.multiplier * own.get(mimic.driver, 0.0) if mimic else 0.0)
            )
        return corrected

    def compensate(self, wanted: ByJoint, efforts: ByJoint, directions: ByJoint) -> dict[str, float]:
        """Return the commands that `correct` maps onto the wanted positions."""
        commands = dict(wanted)
        for _ in range(50):  # the errors change far more slowly than the positions, so this contracts
            reached = self.correct(commands, efforts, directions)
            commands = {name: command + wanted[name] - reached[name] for name, command in commands.items()}
            if all(abs(wanted[name] - reached[name]) < 1e-12 for name in wanted):
                break
        return commands

    def _loads(self, readings: ByJoint, efforts: ByJoint) -> dict[str, float]:
        loaded = {p.owner for p, _ in self.terms if p.term in LOAD_TERMS}
        loads = {
            name: efforts[name] * self._rig.joint_settings[name].effort_scale
            for name in loaded
            if self._torque_sources.get(name) == "effort" and np.isfinite(efforts.get(name, np.nan))
        }
        if len(loads) < len(loaded):
            modelled = model_efforts(self._rig, {name: np.asarray(q) for name, q in readings.items()})
            loads = {name: loads.get(name, float(modelled[name])) for name in loaded}
        return loads

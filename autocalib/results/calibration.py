"""A calibration in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from autocalib.config import Config
from autocalib.diagnosis.verdict import Verdict
from autocalib.estimation.accuracy import EndEffectorAccuracy
from autocalib.estimation.assessment import Assessment
from autocalib.estimation.observability import Estimate
from autocalib.estimation.terms import TermGain
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.lenses import Lens
from autocalib.model.rig import Rig
from autocalib.results.belief import Belief
from autocalib.results.frames import Frame, calibrated_frames, calibrated_urdf
from autocalib.results.joint_correction import ByJoint, JointCorrection
from autocalib.robot.model import Robot


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibration and how far to trust it.

    `errors` maps `before`, `fitted`, `held_out`, `held_out_all_rows`, `held_out_region` and `expected_region`
    to figures such as `pixel_rms`. `repeatability` is each joint's σ from posture to posture, in rad or m.
    `assessment` has every residual, and is None for a result that was read from a folder.
    `belief` is what watching and verifying test it by; a free rig's result and older ones have none.
    """

    verdict: Verdict
    reasons: tuple[str, ...]
    parameters: Mapping[str, Estimate]
    rig: Rig = field(repr=False)
    notes: tuple[str, ...] = ()
    errors: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    hands: tuple[EndEffectorAccuracy, ...] = ()
    projection_sigma: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    terms: tuple[TermGain, ...] = ()
    torque_sources: Mapping[str, str] = field(default_factory=dict)
    timing: Mapping[str, float] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    assessment: Assessment | None = field(default=None, repr=False)
    repeatability: Mapping[str, float] = field(default_factory=dict)
    belief: Belief | None = field(default=None, repr=False)

    @property
    def config(self) -> Config:
        """The config that was solved, with what CameraInfo and TF supplied filled in."""
        return self.rig.config

    @property
    def robot(self) -> Robot:
        """The robot as it was before calibration."""
        return self.rig.robot

    @cached_property
    def values(self) -> Array:
        """All values (P,), in the order of `rig.parameters`."""
        return self.rig.parameters.vector(
            {name: estimate.value for name, estimate in self.parameters.items()}
        )

    @cached_property
    def lenses(self) -> dict[str, Lens]:
        """Each camera's calibrated lens."""
        return {name: self.rig.lens(name, self.values) for name in self.config.cameras}

    @cached_property
    def frames(self) -> dict[str, Frame]:
        """The calibrated pose of each sensor and target that hangs on a link."""
        return calibrated_frames(self.rig, self.values)

    @cached_property
    def urdf(self) -> str:
        """The calibrated URDF's text."""
        return calibrated_urdf(self.rig, self.values)

    @cached_property
    def _joint_correction(self) -> JointCorrection:
        return JointCorrection(self.rig, self.values, self.torque_sources)

    @property
    def needs_joint_correction(self) -> bool:
        """Whether there are joint errors that the calibrated URDF cannot hold."""
        return bool(self._joint_correction.terms)

    def correct_joints(
        self, positions: ByJoint, efforts: ByJoint | None = None, directions: ByJoint | None = None
    ) -> dict[str, float]:
        """Return the joint positions to give the calibrated URDF, for raw readings in rad or m.

        `efforts` are as the robot reports them; where absent, the URDF's masses give the load.
        `directions` are ±1 as each joint last moved; where absent, backlash is taken as centred.
        """
        return self._joint_correction.correct(positions, efforts or {}, directions or {})

    def compensate(
        self, wanted: ByJoint, efforts: ByJoint | None = None, directions: ByJoint | None = None
    ) -> dict[str, float]:
        """Return the commands that bring the joints to positions of the calibrated URDF.

        This inverts `correct_joints`, and takes the same arguments.
        """
        return self._joint_correction.compensate(wanted, efforts or {}, directions or {})

"""What every check is given."""

from __future__ import annotations

from dataclasses import dataclass

from autocalib.estimation.assessment import Assessment
from autocalib.estimation.problem import Problem
from autocalib.estimation.solver import Solution
from autocalib.model.rig import Rig
from autocalib.recording.model import Recording


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """A recording, its fit, and the fit's validation."""

    recording: Recording
    solution: Solution
    assessment: Assessment

    @property
    def problem(self) -> Problem:
        """The measurements that were fitted."""
        return self.solution.problem

    @property
    def rig(self) -> Rig:
        """The config, bound to its robot."""
        return self.solution.problem.rig

"""What every check is given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.assessment import Assessment
from autocalib.estimation.problem import Problem
from autocalib.estimation.solver import Solution
from autocalib.estimation.wide_model import WideModel
from autocalib.geometry import Array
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
    def wide(self) -> WideModel:
        """The model with all terms. Hypotheses are tested against it, so a poor config accuses nothing."""
        return self.solution.wide

    @property
    def rig(self) -> Rig:
        """The config, bound to its robot."""
        return self.solution.problem.rig


def misfit_of(problem: Problem, residuals: Sequence[Array]) -> float:
    """Return the largest median of the measurements' residuals (N, D), as a multiple of its tolerance."""
    return max(
        float(np.median(np.linalg.norm(residual[:, axes], axis=1))) / quantity.tolerance + 1e-12
        for m, residual in zip(problem.measurements, residuals, strict=True)
        for quantity, axes in m.axes()
    )

"""Fitting again with another reading of the inputs, for checks that no linearisation reaches."""

from __future__ import annotations

import numpy as np

from autocalib.config import Config
from autocalib.diagnosis.evidence import Evidence
from autocalib.errors import InputError
from autocalib.estimation.problem import Problem
from autocalib.estimation.solver import fit_asked_values
from autocalib.geometry import Array
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording

_ITERATIONS = 30


def tried(evidence: Evidence, config: Config, recording: Recording) -> tuple[Problem, list[Array]] | None:
    """Return the problem and its fitted residuals (N, D), without posture effects; None if it has no fit."""
    config = config.model_copy(
        update={"solver": config.solver.model_copy(update={"max_iterations": _ITERATIONS})}
    )
    try:
        problem = build_problem(build_rig(config, evidence.rig.robot), recording)
        with np.errstate(all="ignore"):
            fit = fit_asked_values(problem)
    except (InputError, np.linalg.LinAlgError):
        return None
    return problem, [found.residual for found in fit.evaluations]

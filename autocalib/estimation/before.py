"""The robot as it was: the values that "before" is measured with."""

from __future__ import annotations

import numpy as np

from autocalib.estimation.optimiser import FitOptions, optimise
from autocalib.estimation.problem import subsampled
from autocalib.estimation.solver import Solution
from autocalib.geometry import Array
from autocalib.model.parameters import Values

_NO_GUESS = (0.2, 0.5)  # m and rad from which a first guess was none


def values_before(solution: Solution) -> Array:
    """Return the first guess (P,), with those sensors and targets placed whose poses nobody knew."""
    problem, fitted = solution.problem, solution.values
    rig, shared = problem.rig, problem.rig.parameters.initial.copy()
    unknown = [mount.correction.places for name, mount in rig.mounts.items() if _was_unknown(solution, name)]
    free = np.intersect1d(np.concatenate([np.zeros(0, int), *unknown]), solution.fit.free)
    if not len(free):
        return shared
    shared[free] = fitted.shared[free]
    options = FitOptions(free, tolerance=1.0, max_iterations=10)
    return optimise(subsampled(problem), Values(shared, fitted.nuisance), options).values.shared


def _was_unknown(solution: Solution, name: str) -> bool:
    rig = solution.problem.rig
    item = rig.config.mounted[name]
    is_in_the_room = name in rig.config.trackers and not rig.config.planes
    if is_in_the_room or (name in rig.config.targets and not item.has_guess):
        return True
    correction = solution.values.shared[rig.mounts[name].correction.places]
    return bool((np.linalg.norm(correction.reshape(2, 3), axis=1) > _NO_GUESS).any())

"""A joint that is reversed, or two targets that are swapped, between the robot and its config.

Each mix-up is undone in turn, and judged by what a plain fit then leaves: of poses, focal lengths and
offsets, from closed forms. So the config's guesses count for nothing, and no gear error can stand in.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from autocalib.diagnosis.evidence import Evidence, misfit_of
from autocalib.diagnosis.plausibility import is_impossible
from autocalib.estimation.first_guess import first_guess
from autocalib.estimation.optimiser import FitOptions, optimise
from autocalib.estimation.problem import Problem, subsampled
from autocalib.estimation.wide_model import WideModel
from autocalib.finding import Finding
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.model.chain import Chain

_FAR_BETTER = 3.0  # times less error
_ITERATIONS = 8
_PLAIN_FAMILIES = ("position", "rotation", "focal_length", "offset")

_Rewiring = Mapping[Measurement, Chain]


def check(evidence: Evidence) -> Iterator[Finding]:
    if not _is_spoilt(evidence.wide):
        return
    problem = subsampled(evidence.problem)
    views = [m for m in problem.measurements if isinstance(m, Observation)]
    rewirings = list(_rewirings([m for m in views if not len(m.chain.nuisance_columns)]))
    if not rewirings:
        return
    as_wired, gains = _plain_errors(problem, {}), []
    for finding, chains in rewirings:
        errors = _plain_errors(problem, chains)
        gains.append((min(as_wired[m] / errors[m] for m in chains), finding))
    gain, finding = max(gains, key=lambda pair: pair[0])
    if gain > _FAR_BETTER:
        yield replace(finding, figures={"gain": gain})


def _is_spoilt(wide: WideModel) -> bool:
    """Return whether the model with all terms fits poorly, or only with terms that no robot has."""
    items, linear = wide.problem.rig.parameters.items, wide.linear
    departures = zip((items[i] for i in wide.free), wide.estimate, strict=True)
    is_bent = any(p.of_joint and is_impossible(p, p.initial + departure) for p, departure in departures)
    return is_bent or misfit_of(wide.problem, linear.plain_residuals()) > 1


def _rewirings(observations: list[Observation]) -> Iterator[tuple[Finding, _Rewiring]]:
    """Yield each simple mix-up, with the chains that the measurements would have without it."""
    joints = (name for m in observations for name in m.chain.inputs if name in m.rig.robot.joints)
    for joint in dict.fromkeys(joints):
        yield (
            Finding(
                code="joint_reversed",
                severity="fail",
                problem=f"Joint '{joint}' seems to move the other way.",
                cure="Check its <axis>, and the sign of its readings.",
                subjects=(joint,),
            ),
            {m: _reversed(m.chain, joint) for m in observations if joint in m.chain.inputs},
        )
    for one, other in combinations(observations, 2):
        if one.stream[:2] == other.stream[:2]:
            a, b = one.stream.target, other.stream.target
            yield (
                Finding(
                    code="targets_swapped",
                    severity="fail",
                    problem=f"The targets '{a}' and '{b}' are in each other's places.",
                    cure="Swap their names or frames.",
                    subjects=(a, b),
                ),
                {one: other.chain, other: one.chain},
            )


def _reversed(chain: Chain, joint: str) -> Chain:
    changed = copy.copy(chain)
    changed.readings = list(chain.readings)
    changed.readings[chain.inputs.index(joint)] = -chain.trajectories.readings[joint]
    return changed


def _plain_errors(problem: Problem, chains: _Rewiring) -> dict[Measurement, float]:
    """Return each measurement's median error after a plain fit, with some of them on other chains."""
    measurements = tuple(m.on(chains[m]) if m in chains else m for m in problem.measurements)
    rewired = replace(problem, measurements=measurements)
    free = np.flatnonzero([p.estimated and p.family in _PLAIN_FAMILIES for p in problem.rig.parameters.items])
    with np.errstate(all="ignore"):
        start = first_guess(rewired, rewired.initial_values())
        fit = optimise(rewired, start, FitOptions(free, tolerance=3.0, max_iterations=_ITERATIONS))
    return {
        m: float(np.median(np.linalg.norm(found.residual, axis=1))) + 1e-12
        for m, found in zip(problem.measurements, fit.evaluations, strict=True)
    }

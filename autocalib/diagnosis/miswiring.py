"""A joint that is reversed, or two targets that are swapped, between the robot and its config."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding
from autocalib.measurements.measurement import Measurement, Observation
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values

_FAR_BETTER = 3.0  # times less error at the first guess


def check(evidence: Evidence) -> Iterator[Finding]:
    problem = evidence.problem
    spoilt = [
        m
        for i, m in enumerate(problem.measurements)
        if isinstance(m, Observation) and not len(m.nuisance_columns) and evidence.typical_misfit(i) > 1
    ]
    start = problem.initial_values()
    gains = [(_gain(chains, start), finding) for finding, chains in _rewirings(spoilt)]
    if gains:
        gain, finding = max(gains, key=lambda pair: pair[0])
        if gain > _FAR_BETTER:
            yield replace(finding, figures={"gain": gain})


def _rewirings(observations: list[Observation]) -> Iterator[tuple[Finding, dict[Measurement, Chain]]]:
    """Yield each simple mix-up, with the chains that the measurements would have without it."""
    for joint in dict.fromkeys(name for m in observations for name in m.chain.inputs):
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
    changed.table = chain.table.copy()
    changed.table[:, chain.inputs.index(joint)] *= -1
    return changed


def _gain(chains: Mapping[Measurement, Chain], values: Values) -> float:
    """Return by how many times other chains lower the typical error of the stream that gains least."""

    def error(measurement: Measurement, chain: Chain) -> float:
        rewired = copy.copy(measurement)
        rewired.chain = chain
        return float(np.median(np.linalg.norm(rewired.evaluate(values).residual, axis=1))) + 1e-12

    return min(error(m, m.chain) / error(m, chain) for m, chain in chains.items())

"""Naming what is swapped or reversed between the robot and its config."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from autocalib.estimation.solver import Solution
from autocalib.geometry import Array
from autocalib.sensors.accelerometer import imu_columns
from autocalib.sensors.chain import Chain
from autocalib.sensors.measurement import Measurement, Sighting
from autocalib.sensors.parameters import Values

_FAR_BETTER = 3.0  # times less error at the first guess


def miswirings(solution: Solution) -> Iterator[str]:
    """Yield a message for each mix-up that the fit or the first guess shows."""
    yield from _swapped_cameras(solution)
    yield from _reversed_gravity(solution)
    problem, fit = solution.problem, solution.fit
    spoilt = [
        m
        for m, noise in zip(problem.measurements, fit.noises, strict=True)
        if isinstance(m, Sighting) and not len(m.local_columns) and noise.sigma[0] > m.quantities[0].tolerance
    ]
    start = problem.initial_values()
    gains = {message: _gain(chains, start) for message, chains in _rewirings(spoilt)}
    if gains and max(gains.values()) > _FAR_BETTER:
        yield max(gains, key=gains.__getitem__)


def _swapped_cameras(solution: Solution) -> Iterator[str]:
    rig, values = solution.problem.rig, solution.fit.values.shared
    mounted = [name for name in rig.config.cameras if rig.mounts[name].link is not None]
    for a, b in combinations(mounted, 2):
        guess, found = (rig.relative_pose(at, {}, a, b)[:3, 3] for at in (rig.parameters.initial, values))
        if np.linalg.norm(guess) > 0.01 and _is_opposite(found, guess):
            yield f"The cameras '{a}' and '{b}' are in each other's places. Swap their topics."


def _reversed_gravity(solution: Solution) -> Iterator[str]:
    """An accelerometer of the other sign fits perfectly, with gravity and its own position mirrored."""
    rig = solution.problem.rig
    for imu in rig.config.imus:
        columns = imu_columns(rig, imu, "gravity")
        if _is_opposite(solution.fit.values.shared[columns], rig.parameters.initial[columns]):
            yield (
                f"IMU '{imu}' feels gravity the wrong way round: at rest it must read +g upward. "
                "Correct its sign in the driver or, if the robot hangs upside down, set 'gravity'."
            )


def _is_opposite(found: Array, guess: Array) -> bool:
    return bool(np.linalg.norm(found + guess) < 0.5 * np.linalg.norm(guess))


def _rewirings(sightings: list[Sighting]) -> Iterator[tuple[str, dict[Measurement, Chain]]]:
    """Yield each simple mix-up, with the chains that the measurements would have without it."""
    for joint in dict.fromkeys(name for m in sightings for name in m.chain.inputs):
        yield (
            f"Joint '{joint}' seems to move the other way. Check its <axis>, and the sign of its readings.",
            {m: _reversed(m.chain, joint) for m in sightings if joint in m.chain.inputs},
        )
    for one, other in combinations(sightings, 2):
        if one.stream[:2] == other.stream[:2]:
            a, b = one.stream.target, other.stream.target
            yield (
                f"The targets '{a}' and '{b}' are in each other's places. Swap their names or frames.",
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

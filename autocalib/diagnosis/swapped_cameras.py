"""Two cameras whose baseline came out reversed."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    rig, values = evidence.rig, evidence.solution.values.shared
    mounted = [name for name in rig.config.cameras if rig.mounts[name].link is not None]
    for a, b in combinations(mounted, 2):
        guess = rig.relative_pose(rig.parameters.initial, {}, a, b)[:3, 3]
        found = rig.relative_pose(values, {}, a, b)[:3, 3]
        baseline = np.linalg.norm(guess)
        if baseline > 0.01 and np.linalg.norm(found + guess) < 0.5 * baseline:
            yield Finding(
                code="cameras_swapped",
                severity="fail",
                problem=f"The cameras '{a}' and '{b}' are in each other's places.",
                cure="Swap their topics.",
                subjects=(a, b),
            )

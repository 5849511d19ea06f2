"""A board that the robot's own motion shows to be larger or smaller than stated."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.hypotheses import is_significant
from autocalib.distributions import student_tails
from autocalib.finding import Finding

_SMALLEST, _GRAVE = 0.01, 0.02
_USUAL = 0.0025  # by which a sound print is off


def check(evidence: Evidence) -> Iterator[Finding]:
    wide = evidence.wide
    items = [wide.problem.rig.parameters.items[i] for i in wide.free]
    scales = [at for at, p in enumerate(items) if p.term == "scale" and p.optional]
    for at in scales:
        error, sigma = float(wide.estimate[at]), float(np.sqrt(wide.covariance[at, at]))
        score = abs(error) / np.hypot(sigma, _USUAL)
        p_value = student_tails(max(evidence.problem.posture_count - 1, 1), score)
        if abs(error) > _SMALLEST and is_significant(p_value, len(scales)):
            yield Finding(
                code="board_scale",
                severity="fail" if abs(error) > _GRAVE else "warn",
                problem=f"By the robot's motion, '{items[at].owner}' is {abs(error):.1%} ± {sigma:.1%} "
                f"{'larger' if error > 0 else 'smaller'} than stated, as if printed at another scale.",
                cure="Measure its squares and correct their size, or add 'scale' to its estimate.",
                subjects=(items[at].owner,),
                figures={"scale": 1 + error, "sigma": sigma},
            )

"""One joint whose zero is far further off than the other joints' are.

A joint's zero error is its offset plus the mean of its other terms over the recording, which the data fix far
better than the offset alone. It is compared with the others' spread by Student's t.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.hypotheses import is_significant
from autocalib.distributions import student_tails
from autocalib.estimation.wide_model import WideModel
from autocalib.finding import Finding
from autocalib.geometry import Array

_SMALLEST = 0.05  # rad
_USUAL, _USUAL_WEIGHT = 0.012, 20  # rad of a sound joint's zero error, and as how many joints that counts


def check(evidence: Evidence) -> Iterator[Finding]:
    wide = evidence.wide
    rows = _zero_errors(wide)
    if not rows:
        return
    J = np.array(list(rows.values()))
    errors, variances = J @ wide.estimate, np.sum(J @ wide.covariance * J, axis=1)
    freedom = len(J) - 1 + _USUAL_WEIGHT
    spreads = (np.sum(errors**2) - errors**2 + _USUAL_WEIGHT * _USUAL**2) / freedom
    scores = np.abs(errors) / np.sqrt(spreads + variances)
    worst = int(scores.argmax())
    name, error, sigma = list(rows)[worst], float(errors[worst]), float(np.sqrt(variances[worst]))
    if abs(error) > _SMALLEST and is_significant(student_tails(freedom, scores[worst]), len(J)):
        is_corrected = evidence.rig.parameters.index.get(f"{name}.offset") in evidence.solution.fit.free
        remedy = "This result corrects it" if is_corrected else "Add 'offset' to its estimate"
        yield Finding(
            code="offset_stands_out",
            severity="warn",
            problem=f"The zero of '{name}' is off by {np.degrees(error):.1f}° ± {np.degrees(sigma):.2f}°, "
            "far more than the other joints'.",
            cure=f"{remedy}, but check its homing and its encoder's coupling.",
            subjects=(name,),
            figures={"offset": error, "sigma": sigma},
        )


def _zero_errors(wide: WideModel) -> dict[str, Array]:
    """Return for each turning joint whose offset can be seen the row (W,) that gives its zero error."""
    parameters, rows = wide.problem.rig.parameters, {}
    for m in wide.problem.measurements:
        chain = m.chain
        if m.is_signal or not len(chain.error_columns):
            continue
        features = chain.trajectories.values_at(chain.features, m.instants)
        means = np.zeros(len(parameters))
        means[chain.error_columns] = features.mean(axis=0)
        owners = np.array([parameters.items[i].owner for i in wide.free])
        for p in (parameters.items[i] for i in np.intersect1d(chain.error_columns, wide.free)):
            if p.term == "offset" and p.unit == "rad":
                rows[p.owner] = means[wide.free] * (owners == p.owner)
    return rows

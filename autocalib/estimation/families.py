"""Which families of optional joint terms a robot has.

With a family's estimates x, their covariance C and their priors' σ, the log of the evidence for having it is
the Savage-Dickey ratio, less what its learnt scale s is implausible:

    ½ xᵀ C⁻¹ x + ½ log det C − Σ log σ + log(2 s / (1 + s²))

It is about 0 where the data say nothing, and far below where they would have shown a family of usual size.
"""

from __future__ import annotations

import numpy as np

from autocalib.estimation.linear import inverse_root
from autocalib.estimation.scales import Scales
from autocalib.geometry import Array
from autocalib.model.parameters import Parameters


def evidence_by_family(
    parameters: Parameters, free: Array, departure: Array, covariance: Array, scales: Scales
) -> dict[str, float]:
    """Return each family with its log evidence, the weakest first; each is judged without those before it.

    The `free` values (F,) lie `departure` (F,) from their priors' means, and have the `covariance` (F, F).
    """
    learnt = np.flatnonzero([parameters.items[i].optional for i in free])
    items, sigma = free[learnt], scales.sigma[free[learnt]]
    families = np.array([parameters.items[i].family for i in items], str)
    x, C = departure[learnt] / sigma, covariance[np.ix_(learnt, learnt)] / sigma / sigma[:, None]
    ranked: dict[str, float] = {}
    while len(items):
        roots = {name: inverse_root(C[np.ix_(families == name, families == name)]) for name in set(families)}
        evidence = {}
        for name, root in sorted(roots.items()):
            ratio = np.sum((x[families == name] @ root) ** 2) / 2 - np.log(np.diag(root)).sum()
            evidence[str(name)] = float(ratio) + scales.log_plausibility(items[families == name])
        weakest = min(evidence, key=lambda name: evidence[name])
        ranked[weakest] = evidence[weakest]
        # Condition the others on its being zero.
        gone, root = families == weakest, roots[weakest]
        gain = C[np.ix_(~gone, gone)] @ root
        x = x[~gone] - gain @ (x[gone] @ root)
        C = C[np.ix_(~gone, ~gone)] - gain @ gain.T
        items, families = items[~gone], families[~gone]
    return ranked

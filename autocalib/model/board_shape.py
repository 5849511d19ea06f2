"""How a real board departs from its drawing. Each value moves the point (x, y) in proportion to itself.

    bend, waves:  z += Σ value · xⁱ yʲ / (i! j!),  with i + j = 2 for the bend, and 3 or 4 for the waves
    shear:        (x, y) += shear · (y, x)
    stretch:      (x, y) += stretch · (x, −y)

So the first two are the height's derivatives at the origin. The others keep the area, which is `scale`'s.
"""

from __future__ import annotations

from collections.abc import Collection
from math import factorial

import numpy as np

from autocalib.geometry import Array
from autocalib.model.parameters import Parameter, Parameters

SHAPE_TERMS = ("bend", "waves", "shear", "stretch")

# By degree: the term, its labels' stem, the unit, and a prior σ that lifts a point 0.1 m out by some 5 mm.
_HEIGHTS = {
    2: ("bend", "bend", "1/m", 1.0),
    3: ("waves", "wave", "1/m²", 30.0),
    4: ("waves", "wave", "1/m³", 1e3),
}
PAPER_FEED = 3e-3  # a printer's is off by about so much
_FITTED_TO_PAGE = 0.05  # the stretch of a pattern that was scaled to fill its sheet


def shape_parameters(board: str, terms: Collection[str]) -> list[Parameter]:
    """Return the values of those `SHAPE_TERMS` that are among `terms`."""
    found = [
        Parameter(board, f"{stem}_{'x' * (degree - j)}{'y' * j}", term, unit, 0.0, prior, estimated=True)
        for degree, (term, stem, unit, prior) in _HEIGHTS.items()
        for j in range(degree + 1)
    ]
    found += [
        Parameter(board, "shear", "shear", "", 0.0, PAPER_FEED, estimated=True, loose=False),
        Parameter(board, "stretch", "stretch", "", 0.0, _FITTED_TO_PAGE, estimated=True, loose=False),
    ]
    return [parameter for parameter in found if parameter.term in terms]


def shape_terms_in(parameters: Parameters, board: str) -> list[str]:
    """Return those `SHAPE_TERMS` of a board that have values among the `parameters`."""
    return [term for term in SHAPE_TERMS if shape_parameters(board, [term])[0].name in parameters.index]


def shape_modes(points: Array, terms: Collection[str]) -> tuple[list[str], Array]:
    """Return the labels of `shape_parameters`, and how far (N, 3, k) each moves `points` (N, 3), in m."""
    labels = [parameter.label for parameter in shape_parameters("", terms)]
    x, y, _ = points.T
    in_plane = {"shear": (y, x), "stretch": (x, -y)}
    modes = np.zeros((len(points), 3, len(labels)))
    for column, label in enumerate(labels):
        if label in in_plane:
            modes[:, 0, column], modes[:, 1, column] = in_plane[label]
        else:
            _, _, axes = label.partition("_")
            i, j = axes.count("x"), axes.count("y")
            modes[:, 2, column] = x**i * y**j / (factorial(i) * factorial(j))
    return labels, modes

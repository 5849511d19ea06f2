"""Which X-junctions are the centre of a four-quadrant disc, and those discs' outlines.

The marker's centre is the same as any checkerboard corner. The difference is where the quadrants
end, and as the marker has no border, its rim shows only where the surround happens to differ. A
small network, trained on rendered scenes by tools/train_marker.py, reads a polar patch in the frame
of a guessed outline, and answers with a better outline and the odds of a marker. It never places
the centre: that is left to geometry.

An outline is `axes` (2, 2), which maps the unit circle to the rim, in px. Its columns lie along the
two edges, with a bright quadrant between them.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey

WEIGHTS_FILE = Path(__file__).with_name("disc_weights.json")
WEIGHTS_VERSION = 1
ROUNDS = 4
HOPELESS = -5.0
"""Log odds below which a junction is not looked at again."""

RAYS = 8  # in each quadrant
RADII = np.array([0.1, 0.2, 0.3, 0.4, *np.arange(0.5, 1.25, 0.1), 1.33, 1.5, 1.7, 2.0, 2.4])
_ANGLES = (np.arange(4 * RAYS) + 0.5) * np.pi / (2 * RAYS)
# Radius is the slow index, so that differences along a ray run over whole rows.
_GRID = np.array(
    [np.outer(RADII, np.cos(_ANGLES)), np.outer(RADII, np.sin(_ANGLES)), np.outer(RADII, _ANGLES) ** 0],
    np.float32,
)
_GRID = _GRID.reshape(3, len(RADII), 4, RAYS).swapaxes(1, 2).reshape(3, -1)
_INNER = (np.hypot(_GRID[0], _GRID[1]) < 0.75).astype(np.float32)
_INNER /= _INNER.sum()
_COLOUR = np.sign(_GRID[0] * _GRID[1])

Weights = Mapping[str, Floats]


def fit_discs(image: Grey, centres: Floats, axes: Floats, enough: float = np.inf) -> tuple[Floats, Floats]:
    """Return better `axes` (n, 2, 2) around `centres` (n, 2) of a `smooth`ed image, and log odds (n,).

    It stops early once the odds of one junction are `enough`.
    """
    axes, odds = axes.copy(), np.zeros(len(centres))
    alive = np.arange(len(centres))
    for _ in range(ROUNDS):
        if not len(alive) or odds.max() > enough:
            break
        guess = axes[alive]
        answer = layers(_weights(), features(patches(image, centres[alive], guess)), guess)[-1]
        odds[alive], axes[alive] = answer[:, 0], corrected(guess, answer[:, 1:])
        alive = alive[answer[:, 0] > HOPELESS]
    return axes, odds


def patches(image: Grey, centres: Floats, axes: Floats) -> Grey:
    """Polar patches (n, quadrant × radius × ray) in the frames `axes`."""
    frames = np.concatenate([axes, centres[:, :, None]], axis=2).astype(np.float32)
    u, v = frames[:, 0] @ _GRID, frames[:, 1] @ _GRID
    return cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def features(polar: Grey) -> Floats:
    """(n, 4, k) of each quadrant: its depth of colour, free of exposure, and its radial edges."""
    values = polar.astype(np.float32)
    values -= (values @ _INNER)[:, None]
    values *= _COLOUR
    values /= (np.abs(values) @ _INNER + np.float32(0.5))[:, None]
    depth = values.clip(-3, 3, out=values).reshape(len(polar), 4, -1)
    edges = np.minimum(np.abs(depth[:, :, RAYS:] - depth[:, :, :-RAYS]), np.float32(1))
    return np.concatenate([depth, 2 * edges], axis=2)


def layers(weights: Weights, quadrants: Floats, axes: Floats) -> list[Floats]:
    """Each layer's input, then the answer (n, 5): log odds, and the argument of `corrected`."""
    count = len(quadrants)
    rows = quadrants.reshape(4 * count, -1)
    encoded = np.maximum(rows @ weights["w0"] + weights["b0"], 0).reshape(count, -1)
    # The outline's size and skew tell how much blur to expect, and in which direction.
    lengths = np.hypot(axes[:, 0], axes[:, 1])
    skew = (axes[:, :, 0] * axes[:, :, 1]).sum(axis=1) / (lengths[:, 0] * lengths[:, 1])
    shape = np.concatenate([np.log(lengths / 16), 2 * skew[:, None]], axis=1)
    joined = np.concatenate([encoded, shape], axis=1, dtype=np.float32)
    hidden = np.maximum(joined @ weights["w1"] + weights["b1"], 0)
    deeper = np.maximum(hidden @ weights["w2"] + weights["b2"], 0)
    return [rows, joined, hidden, deeper, deeper @ weights["w3"] + weights["b3"]]


def corrected(axes: Floats, change: Floats) -> Floats:
    """`axes` after `change` (n, 4), a matrix: log stretches on the diagonal, shears off it."""
    change = change.clip(-0.8, 0.8)
    stretch = np.exp(change[:, ::3])
    change[:, ::3] = 1
    return np.asarray(axes @ (change.reshape(-1, 2, 2) * stretch[:, None]))


@functools.cache
def _weights() -> Weights:
    stored = json.loads(WEIGHTS_FILE.read_text(encoding="ascii"))
    return {
        name: np.array(values, np.float32) / np.float32(stored["unit"])
        for name, values in stored["weights"].items()
    }

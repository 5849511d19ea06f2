"""Train the network of autocalib/detection/disc.py on rendered scenes, and write its weights.

    python -m tools.train_marker
    python -m tools.train_marker --resume --seed 1

No photograph is used. The network corrects its own guesses, so it is trained on them: each new
scene is searched with the weights so far, and the patches that it looked at join the examples.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass

import cv2
import numpy as np

from autocalib.detection import disc
from autocalib.detection.saddles import find_saddles
from autocalib.detection.sampling import Floats, Grey, smooth
from autocalib.files.text import write_text
from tools.marker_scenes import Random, scene

_ENCODED, _HIDDEN, _DEEPER = 48, 128, 64
_BATCH, _STEPS_PER_SCENE, _CAPACITY = 256, 8, 500_000
_UNIT = 1000
_QUARTER_TURN = np.array([[0, -1], [1, 0]])


@dataclass(frozen=True)
class Examples:
    """Patches, the axes that they were taken in, and the true axes (NaN if not a marker)."""

    patches: Grey
    axes: Floats
    truth: Floats


def main() -> None:
    """Train, printing the running losses, and overwrite the packaged weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--resume", action="store_true", help="start from the packaged weights")
    args = parser.parse_args()
    scenes = args.scenes
    cv2.setNumThreads(1)
    rng = np.random.default_rng(args.seed)
    weights = dict(disc.packaged_weights()) if args.resume else _initial_weights(rng)
    moments = {name: np.zeros((2, *value.shape), np.float32) for name, value in weights.items()}
    store = Examples(
        np.zeros((_CAPACITY, 4 * disc.RAYS * len(disc.RADII)), np.uint8),
        np.zeros((_CAPACITY, 2, 2)),
        np.zeros((_CAPACITY, 2, 2)),
    )
    stored, losses = 0, []
    for index in range(scenes):
        for new in _search(rng, weights, 0 if args.resume else 1 - index / 300):
            rows = (stored + np.arange(len(new.axes))) % _CAPACITY
            store.patches[rows], store.axes[rows] = new.patches, new.axes
            store.truth[rows] = new.truth
            stored += len(rows)
        rate = (1e-3 if args.resume else 2e-3) * min(index / 100, 1 - index / scenes)
        for _ in range(_STEPS_PER_SCENE):
            batch = _mirrored(rng, store, rng.integers(0, min(stored, _CAPACITY), _BATCH))
            gradients, loss = _gradients(weights, batch)
            losses.append(loss)
            for name, gradient in gradients.items():  # Adam, with weight decay
                mean, square = moments[name]
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 - square)
                weights[name] -= rate * (mean / (np.sqrt(square) + 1e-7) + 0.05 * weights[name])
        if index % 500 == 499:
            print(index + 1, "scenes; odds and outline loss", np.mean(losses, axis=0), flush=True)
            losses = []
            _save(weights)
    _save(weights)


def _save(weights: disc.Weights) -> None:
    rounded = {name: np.rint(w * _UNIT).astype(int).tolist() for name, w in weights.items()}
    content = {"version": disc.WEIGHTS_VERSION, "unit": _UNIT, "weights": rounded}
    write_text(disc.WEIGHTS_FILE, json.dumps(content, separators=(",", ":")) + "\n")


def _initial_weights(rng: Random) -> dict[str, Floats]:
    inputs = disc.RAYS * (2 * len(disc.RADII) - 1)
    shapes = [(inputs, _ENCODED), (4 * _ENCODED + 3, _HIDDEN), (_HIDDEN, _DEEPER), (_DEEPER, 5)]
    weights = {}
    for layer, shape in enumerate(shapes):
        weights[f"w{layer}"] = rng.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
        weights[f"b{layer}"] = np.zeros(shape[1], np.float32)
    return weights


def _search(rng: Random, weights: disc.Weights, guidance: float) -> list[Examples]:
    """What each round looks at in a new scene. The share `guidance` of the markers is led by the truth."""
    image, true_centres, true_axes = scene(rng)
    image = smooth(image)
    centres, axes = find_saddles(image, count=200)
    truth = np.full_like(axes, np.nan)
    usable = np.ones(len(centres), bool)
    for centre, outline in zip(true_centres, true_axes, strict=True):
        offset = np.linalg.norm(np.linalg.solve(outline, (centres - centre).T), axis=0)
        truth[offset < 0.25] = outline
        usable &= (offset < 0.25) | (offset > 0.45)
    centres, axes, truth = centres[usable], axes[usable], truth[usable]
    examples = []
    for _ in range(disc.ROUNDS):
        if not len(centres):
            break
        patches = disc.patches(image, centres, axes)
        answer = disc.layers(weights, disc.features(patches), axes)[-1]
        marker = np.isfinite(truth[:, 0, 0])
        # Most clutter is dismissed at a glance, and teaches little.
        keep = marker | (rng.random(len(centres)) < 0.05 + 4 / (1 + np.exp(-answer[:, 0].clip(-30))))
        examples.append(Examples(patches[keep], axes[keep], truth[keep]))
        change = answer[:, 1:]
        taught = marker & (rng.random(len(centres)) < guidance)
        change[taught] = _change(axes[taught], truth[taught])
        axes = disc.corrected(axes, change + rng.normal(0, 0.035, change.shape))
        alive = marker | (answer[:, 0] > disc.HOPELESS)
        centres, axes, truth = centres[alive], axes[alive], truth[alive]
    return examples


def _change(axes: Floats, truth: Floats) -> Floats:
    """The inverse of `disc.corrected`, towards the nearer of the truth's two half turns."""
    matrix = np.linalg.solve(axes, truth)
    matrix *= np.sign(np.trace(matrix, axis1=1, axis2=2))[:, None, None]
    stretch = np.maximum(matrix[:, [0, 1], [0, 1]], 0.1)
    matrix /= stretch[:, None]
    matrix[:, [0, 1], [0, 1]] = np.log(stretch)
    return np.clip(matrix.reshape(-1, 4), -0.8, 0.8)


def _mirrored(rng: Random, store: Examples, rows: Floats) -> Examples:
    """Those examples under one of the marker's eight symmetries."""
    patches = store.patches[rows].reshape(len(rows), 4, -1, disc.RAYS)
    turns = int(rng.integers(4))
    patches = np.roll(255 - patches if turns % 2 else patches, -turns, axis=1)
    turn = np.linalg.matrix_power(_QUARTER_TURN, turns)
    axes, truth = store.axes[rows] @ turn, store.truth[rows] @ turn
    if rng.random() < 0.5:
        patches = patches[:, [0, 3, 2, 1], :, ::-1]
        axes, truth = axes[:, ::-1, ::-1], truth[:, ::-1, ::-1]
    return Examples(patches.reshape(len(rows), -1), axes, truth)


def _gradients(weights: disc.Weights, batch: Examples) -> tuple[dict[str, Floats], list[float]]:
    """Of the cross entropy of the odds, and the Huber loss of the markers' outlines."""
    *inputs, answer = disc.layers(weights, disc.features(batch.patches), batch.axes)
    marker = np.isfinite(batch.truth[:, 0, 0])
    miss = answer[marker, 1:] - _change(batch.axes[marker], batch.truth[marker])
    slope = np.zeros_like(answer)
    slope[:, 0] = 0.5 + 0.5 * np.tanh(answer[:, 0] / 2) - marker
    slope[marker, 1:] = np.clip(miss / 0.05, -1, 1)
    slope /= len(answer)
    gradients = {}
    for layer in (3, 2, 1, 0):
        gradients[f"w{layer}"], gradients[f"b{layer}"] = inputs[layer].T @ slope, slope.sum(axis=0)
        if layer:
            slope = (slope @ weights[f"w{layer}"].T) * (inputs[layer] > 0)
        if layer == 1:
            slope = slope[:, : 4 * _ENCODED].reshape(-1, _ENCODED)
    entropy = np.logaddexp(0, np.where(marker, -answer[:, 0], answer[:, 0])).mean()
    return gradients, [float(entropy), float(np.abs(miss).sum() / max(miss.size, 1))]


if __name__ == "__main__":
    main()

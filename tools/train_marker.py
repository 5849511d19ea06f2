"""Train the network of autocalib/detection/disc.py on rendered scenes, and write its weights.

    python -m tools.train_marker

No photograph is used. The network corrects its own guesses, so it is trained on them: each new
scene is searched with the weights so far, and the patches that it looked at join the examples.
"""

from __future__ import annotations

import argparse
import json
import pickle
import signal
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from autocalib.detection.marker import disc
from autocalib.detection.marker.saddles import find_saddles
from autocalib.detection.sampling import Floats, Grey, smooth
from autocalib.files.text import write_text
from tools.marker_scenes import Random, scene

_ENCODED, _HIDDEN, _DEEPER = 64, 192, 96
_BATCH, _STEPS_PER_SCENE, _CAPACITY = 256, 8, 300_000
_UNIT = 1000
_QUARTER_TURN = np.array([[0, -1], [1, 0]])


@dataclass(frozen=True)
class Examples:
    """Patches, the axes that they were taken in, and the true axes (NaN if not a marker)."""

    patches: Grey
    axes: Floats
    truth: Floats


class Training:
    """The weights, Adam's moments, and a ring of the latest examples."""

    def __init__(self, scenes: int) -> None:
        self.scenes, self.done, self.stored = scenes, 0, 0
        self.rng = np.random.default_rng(0)
        self.weights = _initial_weights(self.rng)
        self.moments = {name: np.zeros((2, *w.shape), np.float32) for name, w in self.weights.items()}
        patches = np.zeros((_CAPACITY, 4 * disc.RAYS * len(disc.RADII)), np.uint8)
        self.store = Examples(patches, np.zeros((_CAPACITY, 2, 2)), np.zeros((_CAPACITY, 2, 2)))
        self.losses = np.zeros(2)

    def learn_from_new_scene(self) -> None:
        rng, store, weights = self.rng, self.store, self.weights
        for new in _search(rng, weights, 1 - self.done / 300):
            rows = (self.stored + np.arange(len(new.axes))) % _CAPACITY
            store.patches[rows], store.axes[rows], store.truth[rows] = new.patches, new.axes, new.truth
            self.stored += len(rows)
        self.done += 1
        rate = 2e-3 * min(self.done / 100, 1 - self.done / self.scenes)
        for _ in range(_STEPS_PER_SCENE):
            batch = _mirrored(rng, store, rng.integers(0, min(self.stored, _CAPACITY), _BATCH))
            gradients, losses = _gradients(weights, batch)
            self.losses += 0.002 * (np.array(losses) - self.losses)
            for name, gradient in gradients.items():  # Adam, with weight decay
                mean, square = self.moments[name]
                # The small constants keep a dead unit's moments out of the slow denormal range.
                mean += 0.1 * (gradient + 1e-20 - mean)
                square += 0.01 * (gradient**2 + 1e-20 - square)
                weights[name] -= rate * (mean / (np.sqrt(square) + 1e-7) + 0.05 * weights[name])


def main() -> int:
    """Train, printing the running losses, and overwrite the packaged weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=12000)
    parser.add_argument(
        "--checkpoint", type=Path, help="where a run that gets SIGTERM is kept, to go on from"
    )
    args = parser.parse_args()
    cv2.setNumThreads(1)
    stop = threading.Event()
    if args.checkpoint:
        signal.signal(signal.SIGTERM, lambda *_: stop.set())
    is_resumed = args.checkpoint and args.checkpoint.exists()
    training = pickle.loads(args.checkpoint.read_bytes()) if is_resumed else Training(args.scenes)
    while training.done < training.scenes:
        if stop.is_set():
            args.checkpoint.write_bytes(pickle.dumps(training))
            return 1
        training.learn_from_new_scene()
        if training.done % 250 == 0:
            print(training.done, "scenes; odds and outline loss", training.losses, flush=True)
    _save(training.weights)
    return 0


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
    centres, axes = find_saddles(image)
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
    sys.exit(main())

"""Planes and distances on simulated robots: how well the sensor is found, and whether its σ is true."""

from __future__ import annotations

import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

import autocalib
from benchmarks.plane_bags import depth_bag, lidar_bag
from benchmarks.plane_scenes import Scene, ball_bar, fingertip, hand_sensor, lidar_and_camera

Solved = tuple[Scene, autocalib.Result]
_UNKNOWN = {name: {"xyz": None, "rpy": None} for name in ("floor", "wall")}


def from_rows(scene: Scene, **changes: object) -> Solved:
    planes = {name: keys for name, keys in _UNKNOWN.items() if name in scene.content["targets"]}
    return scene, scene.solve(targets=planes, **changes)


def from_depth_images(seed: int) -> Solved:
    scene = hand_sensor(seed)
    with tempfile.TemporaryDirectory() as folder:
        config = scene.config(trackers={"sensor": {"topic": "/depth/image_raw"}}, targets=_UNKNOWN)
        return scene, autocalib.solve(config, depth_bag(Path(folder, "bag"), scene, seed))


def from_sweeps(seed: int) -> Solved:
    scene = lidar_and_camera(seed, whole_clouds=True)
    with tempfile.TemporaryDirectory() as folder:
        config = scene.config(trackers={"sensor": {"topic": "/points"}})
        return scene, autocalib.solve(config, lidar_bag(Path(folder, "bag"), scene))


CASES: dict[str, Callable[[int], Solved]] = {
    "depth camera, rows": lambda seed: from_rows(hand_sensor(seed, outliers=0.05, along_rays=bool(seed % 2))),
    "depth camera, images": from_depth_images,
    "depth camera, rough arm": lambda seed: from_rows(hand_sensor(seed, rough=True)),
    "the same, joints: auto": lambda seed: from_rows(
        hand_sensor(seed, rough=True), joints={"j*": {"estimate": "auto"}}
    ),
    "2D scanner, rough arm": lambda seed: from_rows(hand_sensor(seed, scanner=True, noise=0.01, rough=True)),
    "lidar and camera, clouds": from_sweeps,
    "fingertip, rough arm": lambda seed: from_rows(fingertip(seed, rough=True)),
    "ball bar, rough arm": lambda seed: from_rows(ball_bar(seed, rough=True)),
}


def main(seeds: int = 10) -> None:
    print(f"{'':26}  RMS mm   RMS °  worst mm  worst °  error/σ  verdicts")
    for name, case in CASES.items():
        solved = [case(seed) for seed in range(seeds)]
        errors = np.array([scene.errors(result) for scene, result in solved])
        scores = np.concatenate([scene.scores(result) for scene, result in solved])
        figures = (*np.sqrt(np.mean(errors**2, axis=0)), *errors.max(axis=0), np.sqrt(np.mean(scores**2)))
        verdicts = Counter(result.verdict for _, result in solved)
        codes = Counter(f.code for _, result in solved for f in result.findings if f.severity != "note")
        print(
            f"{name:26}", *(f"{figure:8.3f}" for figure in figures), dict(verdicts), dict(codes), flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
